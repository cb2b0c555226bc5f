"""The `segments` view: a stimulus as the features of its 4 s segments, for transfer.

A window's channels are features, named `signal:feature`, and its time steps are the segments. A
stimulus with fewer segments, such as a phasic one, repeats its last. The context holds the number
of segments, then the features of the whole stimulus. Longer time is cut into 60 s windows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...errors import ConfigError
from ...signals.filters import band_filter, bridge_gaps
from ...signals.segment_features import segment_feature_names, segment_features
from ..layout import Layout
from .base import Block, Piece
from .raw import RawView
from .trials import cut_trial

FILTER_ORDER = 3
FEWEST_SAMPLES = 12  # in a segment


@dataclass(frozen=True, kw_only=True)
class SegmentView(RawView):
    """Windows of shape (features, segments), one for each stimulus."""

    seconds: float = 4.0  # of one segment
    segments: int = 14
    filters: Mapping[str, Sequence[float | None]] = field(
        default_factory=lambda: {"ecg": [0.1, 25], "emg": [20, 250]}
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.segments, int) and self.segments > 0):
            raise ConfigError(
                f"view.segments must be a positive whole number, not {self.segments}."
            )
        if self.step_s is not None:
            raise ConfigError("view=segments makes one window of each stimulus. Unset view.step_s.")
        if self.rate_hz and self.seconds * self.rate_hz < FEWEST_SAMPLES:
            raise ConfigError(f"A segment needs {FEWEST_SAMPLES} samples. Raise view.rate_hz.")

    def layout(self) -> Layout:
        signals = super().layout()
        features = [
            (f"{channel}:{name}", kind)
            for channel, kind in zip(signals.channels, signals.types, strict=True)
            for name in segment_feature_names(kind)
        ]
        names, types = zip(*features, strict=True)
        units = ("",) * len(names)
        return Layout(names, types, units, 1 / self.seconds, self.segments, ("segments", *names))

    @property
    def block_s(self) -> float:
        return (self.segments + 1) * self.seconds  # the extra time counts in the context only

    @property
    def margins_s(self) -> tuple[float, float]:
        return 0.0, 0.0

    def cut(self, block: Block, state: dict[str, Any]) -> Piece | None:
        recorded_s = max(item.end_s for item in block.excerpts)
        length_s = min(block.end_s, block.limit_s, recorded_s) - block.start_s
        count = min(int(length_s / self.seconds + 1e-6), self.segments)
        if count == 0:
            return None
        starts_s = block.start_s + self.seconds * np.arange(count)
        parts = self._features(block, starts_s, self.seconds)
        overall = parts[:, 0] if count == 1 else self._features(block, starts_s[:1], length_s)[:, 0]
        return Piece(
            parts[None, :, np.arange(self.segments).clip(max=count - 1)],
            starts_s[:1],
            starts_s[:1] + length_s,
            np.array([[count, *np.nan_to_num(overall)]]),
        )

    def _features(self, block: Block, starts_s: np.ndarray, seconds: float) -> np.ndarray:
        """Return (features, starts) for spans of `seconds`; NaN where too much is missing."""
        rate_hz, found = super().layout().rate_hz, []
        for excerpt, kind in zip(block.excerpts, self.types, strict=True):
            low_hz, high_hz = self.filters.get(kind, (None, None))
            band = partial(
                band_filter,
                rate_hz=excerpt.rate_hz,
                low_hz=low_hz,
                high_hz=high_hz,
                order=FILTER_ORDER,
            )
            rows = np.array([cut_trial(excerpt, at_s, seconds, rate_hz, band) for at_s in starts_s])
            features = np.array(list(segment_features(bridge_gaps(rows), rate_hz, kind).values()))
            usable = np.isnan(rows).mean(axis=1) <= self.max_missing_share
            found.append(np.where(usable, features, np.nan))
        return np.concatenate(found)
