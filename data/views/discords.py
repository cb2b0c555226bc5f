"""The `discords` view: short rows of any signal, with evidence of how unlike the rest each is.

Lengths are reckoned in samples and cycles, never in seconds, so that a file whose rate is unknown
gives the same result at any rate. docs/discords.md describes the method.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...errors import ConfigError, DataError
from ...signals.discords import KINDS, discord_evidence
from ...signals.period import FEWEST_CYCLES, SHORTEST_PERIOD, find_period
from ..layout import Layout
from ..quantities import Quantity
from ..recording import Channel, Recording
from ..samples import finite
from .base import Block, Excerpt, Piece, View, require_positive
from .raw import RawView

log = logging.getLogger(__name__)

THRESHOLD = 8.0  # for the norm of the evidence
# A block is judged within a span of half as much again. Long cycles get fewer, to bound memory.
BLOCK_CYCLES, FEWEST_BLOCK_CYCLES, BLOCK_SAMPLES, SPAN_BLOCKS = 512, 32, 400_000, 1.5
SHORTEST_ROW, LONGEST_ROW = 4, 32  # in samples; between them, a quarter of a cycle
STRETCHES, STRETCH_SAMPLES = 4, 1 << 16  # what `bind` reads of a long recording
PERIOD_WITHOUT_CYCLE = 64  # in samples
QUANTITIES = {
    "shape": Quantity("difference from the most similar cycles", "{unit}", high="unusual shape"),
    "rhythm": Quantity("distance from the most similar run of cycles", high="unusual rhythm"),
    "roughness": Quantity("roughness", "{unit}", "smooth or flat stretch", "noisy stretch"),
    "spike": Quantity("sharpest bend", "{unit}", high="spike or step"),
    "amplitude": Quantity("amplitude", "{unit}", "low amplitude", "high amplitude"),
    "level": Quantity("level", "{unit}", "low level", "high level"),
}


@dataclass(frozen=True, kw_only=True)
class DiscordsView(View):
    """Cuts signals into short rows, and measures each against the most similar cycles around it.

    For each channel and each of `KINDS`, the context holds `CHANNEL KIND_z` (the evidence),
    `CHANNEL KIND` (the value behind it) and `CHANNEL KIND_usual`.

    Attributes:
        period_s: The length of a cycle, or a list with each channel's. None has `bind` find them.
        channels: The names or types of the channels to use. None takes every channel.
        rate_hz: The fastest channel's rate. Set by `bind`.
        types: Each channel's type. Set by `bind`.
        units: Each channel's unit. Set by `bind`.
    """

    physical_units = False  # a row is part of a cycle, so its own level and spread say nothing

    period_s: float | Sequence[float] | None = None
    channels: Sequence[str] | None = None
    rate_hz: float | None = None
    types: Sequence[str] = ()
    units: Sequence[str] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        for period_s in self._periods_s:
            require_positive(period_s=period_s)
        if self.baseline_s:
            raise ConfigError("view.baseline_s does not apply to discords, which find their own.")

    def bind(self, recording: Recording) -> Self:
        if self.types:
            return self
        # Any rate will do for finding the channels.
        raw = RawView(channels=self.channels, rate_hz=1.0).bind(recording)
        channels = raw.select(recording)
        periods_s = self._periods_s or [_period_s(channel) for channel in channels]
        if len(periods_s) == 1:
            periods_s = periods_s * len(channels)
        if len(periods_s) != len(channels):
            raise ConfigError(
                f"view.period_s has {len(periods_s)} values for {len(channels)} channels. "
                "Give one, or one for each."
            )
        _require_cycles(recording.name, channels, periods_s)
        return replace(
            self,
            period_s=periods_s,
            channels=raw.channels,
            rate_hz=float(max(channel.rate_hz for channel in channels)),
            types=raw.types,
            units=raw.units,
        )

    def layout(self) -> Layout:
        raw = self._raw.layout()
        period = _period(min(self._periods_s), raw.rate_hz)
        context = tuple(
            f"{channel} {kind}{suffix}"
            for channel in raw.channels
            for kind in KINDS
            for suffix in ("_z", "", "_usual")
        )
        length = min(max(period // 4, SHORTEST_ROW), LONGEST_ROW)
        return replace(raw, length=length, context=context)

    @property
    def internal_context(self) -> tuple[str, ...]:  # type: ignore[override]
        """Everything but each channel's amplitude and level, which are worth a plot."""
        names = self.layout().context
        return tuple(name for name in names if not name.endswith((" amplitude", " level")))

    def context_quantities(self) -> dict[str, Quantity]:
        return {
            f"{channel} {kind}_z": quantity._replace(
                value=f"{channel} {kind}", usual=f"{channel} {kind}_usual"
            )
            for channel in self.layout().channels
            for kind, quantity in QUANTITIES.items()
        }

    def select(self, recording: Recording) -> list[Channel]:
        return self._raw.select(recording)

    @property
    def block_s(self) -> float:
        return self._block_rows * self.shortest_s

    @property
    def margins_s(self) -> tuple[float, float]:
        # The first block takes all of its span from ahead, and the last from behind.
        return SPAN_BLOCKS * self.block_s, (SPAN_BLOCKS - 1) * self.block_s

    @property
    def shortest_s(self) -> float:
        layout = self.layout()
        return layout.length / layout.rate_hz

    def cut(self, block: Block, state: dict[str, Any]) -> Piece | None:
        layout, row_s = self.layout(), self.shortest_s
        end_s = max(item.end_s for item in block.excerpts)
        count = min(self._block_rows, math.ceil((end_s - block.start_s) / row_s))
        if count <= 0:
            return None
        start_s = block.start_s + row_s * np.arange(count)
        times_s = start_s[:, None] + np.arange(layout.length) / layout.rate_hz
        signals, measured = [], []
        for excerpt, period_s in zip(block.excerpts, self._periods_s, strict=True):
            index = np.rint(times_s * excerpt.rate_hz).astype(int) - excerpt.first
            signals.append(np.append(excerpt.values, np.nan)[index.clip(max=len(excerpt.values))])
            measured.append(_measure(excerpt, period_s, start_s, row_s))
        rows = np.stack(signals, axis=1)
        # A channel that is lost has no evidence, and must not keep the others from being scored.
        lost = np.isnan(rows).mean(axis=2) > self.max_missing_share
        rows[lost & ~lost.all(axis=1, keepdims=True)] = 0
        evidence = np.stack(measured, axis=1)  # (rows, channels, KINDS, 3)
        # The norm is made that of the worst channel, so that one threshold suits any number.
        squares = np.nansum(evidence[..., 0] ** 2, axis=2) + 1e-12
        evidence[..., 0] *= np.sqrt(squares.max(axis=1) / squares.sum(axis=1))[:, None, None]
        return Piece(rows, start_s, start_s + row_s, evidence.reshape(count, -1))

    @cached_property
    def _raw(self) -> RawView:
        """A view of single samples, which finds and converts the channels for this one."""
        found = {key: getattr(self, key) for key in ("channels", "rate_hz", "types", "units")}
        return RawView(seconds=1 / (self.rate_hz or 1), **found)

    @property
    def _periods_s(self) -> list[float]:
        if self.period_s is None:
            return []
        return list(self.period_s) if isinstance(self.period_s, Sequence) else [self.period_s]

    @property
    def _block_rows(self) -> int:
        layout = self.layout()
        return _block_samples(_period(max(self._periods_s), layout.rate_hz)) // layout.length


def _period_s(channel: Channel) -> float:
    """Find a channel's period from a few stretches of it, rounded to whole samples."""
    count = len(channel.samples)
    length = count if count <= STRETCHES * STRETCH_SAMPLES else STRETCH_SAMPLES
    starts = np.unique(np.linspace(0, count - length, STRETCHES).astype(int))
    period = find_period([finite(channel.samples[start : start + length]) for start in starts])
    if period is None:
        period = max(min(PERIOD_WITHOUT_CYCLE, count // FEWEST_BLOCK_CYCLES), SHORTEST_PERIOD)
        log.info("%s has no cycle, so stretches of %d samples are compared.", channel.name, period)
    return round(period) / channel.rate_hz


def _require_cycles(name: str, channels: Sequence[Channel], periods_s: Sequence[float]) -> None:
    """Refuse a recording in which no channel has enough cycles to compare."""
    for channel, period_s in zip(channels, periods_s, strict=True):
        needed = FEWEST_CYCLES * _period(period_s, channel.rate_hz)
        if len(channel.samples) >= needed:
            return
    raise DataError(
        f"{name}: {channel.name} has {len(channel.samples):,} samples, and finding discords needs "
        f"{FEWEST_CYCLES} cycles, or {needed:,} samples. Give a longer recording."
    )


def _period(period_s: float, rate_hz: float) -> int:
    """Return a period in samples. A very short one is replaced by a multiple."""
    period = max(round(period_s * rate_hz), 1)
    return period * math.ceil(SHORTEST_PERIOD / period)


def _block_samples(period: int) -> int:
    return max(min(BLOCK_CYCLES * period, BLOCK_SAMPLES), FEWEST_BLOCK_CYCLES * period)


def _measure(excerpt: Excerpt, period_s: float, start_s: np.ndarray, row_s: float) -> np.ndarray:
    """Return one channel's evidence for the rows that begin at `start_s`: (rows, KINDS, 3).

    A channel with a shorter cycle than the others is taken in several parts.
    """
    values, first, rate_hz, _ = excerpt
    period, step = _period(period_s, rate_hz), math.ceil(row_s * rate_hz - 1e-6)
    middles = np.floor((start_s + row_s / 2) * rate_hz + 1e-3).astype(int) - first
    origin = round(start_s[0] * rate_hz) - first
    part = max(_block_samples(period) // step, 1) * step
    margin = int((SPAN_BLOCKS - 1) / 2 * part / step) * step
    evidence = np.full((len(start_s), len(KINDS), 3), np.nan)
    for start in range(origin, min(middles[-1] + 1, len(values)), part):
        # The span is centred on the part, and moved inwards by whole rows at either end.
        beyond = max(start + part + margin - len(values), 0)
        low = max(start - margin - beyond // step * step, start % step)
        found = discord_evidence(finite(values[low : low + part + 2 * margin]), period, step)
        rows = (middles - low) // step
        inside = (middles >= start) & (middles < start + part) & (rows < len(found))
        evidence[inside] = found[rows[inside]]
    return evidence
