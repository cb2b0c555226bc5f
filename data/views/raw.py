"""The `raw` view: fixed-length windows of the samples, at one rate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ...errors import ConfigError, DataError
from ...signals.filters import resample_at
from .. import beat_intervals
from ..channels import Wanted, match_channels
from ..layout import Layout
from ..recording import Channel, Recording
from .base import Block, Piece, View, require_positive

BLOCK_S = 10.0
LONGEST_MARGIN_S = 60.0
LONGEST_DROPPED_S = 5.0  # at the end of a stretch, with `least_seconds`
LEAST_REPEATED_S, REPEAT_PROBE = 2.5, 8  # seconds and samples by which a copy is recognised
MOST_SAMPLES = 10_000_000  # in one channel of one window


@dataclass(frozen=True, kw_only=True)
class RawView(View):
    """Cuts fixed-length windows of the signals, optionally filtered, at one common rate.

    Windows have the shape (channels, round(seconds * rate_hz)). Their units are those of the
    recording that the view was bound to. A list of beat intervals becomes its tachogram, and counts
    as a channel of 4 Hz. The settings of `View` apply too.

    Attributes:
        seconds: The length of a window.
        step_s: The time from one window's start to the next. None means `seconds`: no overlap.
        least_seconds: Keep a stretch that is shorter than a window but lasts this long, and the
            end of a longer one from 5 s or half a step on. It is repeated to fill the window.
        rate_hz: The rate that all channels are resampled to. None takes the fastest channel's.
        channels: The names or types of the channels to use. None takes every channel.
        filters: Pass bands [low, high] in Hz by channel type, with None for an open end, such as
            {"ecg": [0.5, 40], "eda": [None, 1]}.
        types: Each channel's type. Set by `bind`.
        units: Each channel's unit. Set by `bind`.
    """

    seconds: float = 10.0
    step_s: float | None = None
    least_seconds: float | None = None
    rate_hz: float | None = None
    channels: Sequence[str] | None = None
    filters: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    types: Sequence[str] = ()
    units: Sequence[str] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(seconds=self.seconds, step_s=self.step_s, rate_hz=self.rate_hz)
        require_positive(least_seconds=self.least_seconds)
        if isinstance(self.channels, str):
            object.__setattr__(self, "channels", [self.channels])
        if self.rate_hz and not 1 <= round(self.seconds * self.rate_hz) <= MOST_SAMPLES:
            raise ConfigError(
                f"view.seconds x view.rate_hz must give 1 to {MOST_SAMPLES:,} samples, "
                f"not {self.seconds * self.rate_hz:g}."
            )
        bands = {name: band for name, band in (self.filters or {}).items() if band is not None}
        object.__setattr__(self, "filters", bands)
        for name, band in bands.items():
            is_pair = isinstance(band, list | tuple) and len(band) == 2
            if not is_pair or not 0 <= (band[0] or 0) < (band[1] or np.inf):
                raise ConfigError(f"view.filters.{name} must be [low, high] in Hz, not {band}.")

    def bind(self, recording: Recording) -> Self:
        if self.types:
            return self
        found = list(recording.channels)
        if self.channels is not None:
            found = match_channels(recording, [Wanted(str(name)) for name in self.channels])
        if not found:
            raise DataError(f"{recording.name} has no channels.")
        return replace(
            self,
            rate_hz=float(self.rate_hz or max(map(signal_rate_hz, found))),
            channels=[channel.name for channel in found],
            types=[channel.type for channel in found],
            units=[channel.unit for channel in found],
        )

    def layout(self) -> Layout:
        assert self.channels is not None and self.rate_hz is not None, "bind the view first"
        length = round(self.seconds * self.rate_hz)
        return Layout(
            tuple(self.channels), tuple(self.types), tuple(self.units), self.rate_hz, length
        )

    def select(self, recording: Recording) -> list[Channel]:
        # A subclass's own layout may name features instead of the signals that are read.
        wanted = zip(RawView.layout(self).channels, self.types, self.units, strict=True)
        return match_channels(recording, [Wanted(*fields) for fields in wanted])

    @property
    def stride_s(self) -> float:
        """The time from one window's start to the next."""
        return self.step_s or self.seconds

    @property
    def block_s(self) -> float:
        return self.stride_s * max(1, round(BLOCK_S / self.stride_s))

    @property
    def margins_s(self) -> tuple[float, float]:
        # Long enough for the slowest filter, the anti-alias one included, to settle.
        cut_offs_hz = [edge for band in self.filters.values() for edge in band if edge]
        slowest_hz = min([*cut_offs_hz, self.layout().rate_hz / 10, 3.0])
        settling_s = min(3 / slowest_hz, LONGEST_MARGIN_S)
        settling_s += beat_intervals.LONGEST_S * ("rr" in self.types)
        return settling_s, max(self.seconds - self.stride_s, 0.0) + settling_s

    @property
    def shortest_s(self) -> float:
        return min(self.least_seconds or self.seconds, self.seconds)

    def cut(self, block: Block, state: dict[str, Any]) -> Piece | None:
        layout = self.layout()
        start_s = block.start_s + self.stride_s * np.arange(round(self.block_s / self.stride_s))
        offsets_s = np.arange(layout.length) / layout.rate_hz
        # Channels that are sampled and filtered alike go through the filters together.
        groups: dict[tuple[Any, ...], list[int]] = {}
        tachogram_hz = max(layout.rate_hz, beat_intervals.TACHOGRAM_HZ)
        excerpts = [item.evenly_sampled(tachogram_hz) for item in block.excerpts]
        for index, (excerpt, type) in enumerate(zip(excerpts, self.types, strict=True)):
            band_hz = tuple(self.filters.get(type, (None, None)))
            key = (excerpt.rate_hz, excerpt.first, len(excerpt.values), band_hz)
            groups.setdefault(key, []).append(index)
        signals = np.empty((len(start_s), layout.channel_count, layout.length), np.float32)
        for (rate_hz, first, _, band_hz), members in groups.items():
            # Each window starts on a sample, so a signal at the view's rate is copied exactly.
            positions = np.floor(start_s * rate_hz + 1e-6)[:, None] + offsets_s * rate_hz - first
            values = np.stack([excerpts[index].values for index in members])
            resampled = resample_at(values, rate_hz, positions, layout.rate_hz, band_hz)
            signals[:, members] = resampled.swapaxes(0, 1)
        piece = Piece(signals, start_s, start_s + self.seconds)
        return self._with_short_window(piece, block) if self.least_seconds else piece

    def _with_short_window(self, piece: Piece, block: Block) -> Piece:
        """Shorten the window that first passes the end of the stretch, if enough is left of it."""
        ends_s = (item.end_s for item in block.excerpts)
        limit_s = min(block.limit_s, max(ends_s))
        tail_s = min(self.stride_s / 2, LONGEST_DROPPED_S)
        for index, start_s in enumerate(piece.start_s):
            left_s = limit_s - start_s
            if start_s <= block.origin_s:
                is_kept = left_s >= self.shortest_s - 1e-6
            else:
                is_kept = left_s >= max(self.seconds - self.stride_s + tail_s, self.shortest_s)
            if is_kept and left_s < self.seconds - 1e-6:
                count = max(math.floor(left_s * self.layout().rate_hz + 1e-6), 1)
                window = piece.signals[index]
                window[:] = window[:, np.arange(window.shape[1]) % count]
                piece.end_s[index] = limit_s
        return piece


def signal_rate_hz(channel: Channel) -> float:
    """Return a channel's rate, or for a list of beat intervals that of its tachogram."""
    return beat_intervals.TACHOGRAM_HZ if channel.type == "rr" else channel.rate_hz


def without_repeats(window: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return a window, (channels, time), without the copies that `least_seconds` filled it with."""
    least, size = math.ceil(LEAST_REPEATED_S * rate_hz), window.itemsize
    if least < REPEAT_PROBE:
        return window
    row = window[0].tobytes()
    count, rest = divmod(row.find(row[: REPEAT_PROBE * size], least * size), size)
    is_repeated = count > 0 and not rest and np.array_equal(window[:, count:], window[:, :-count])
    return window[:, :count] if is_repeated else window
