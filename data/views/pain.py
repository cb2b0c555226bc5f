"""The `pain` view: the preprocessing of the pain thesis (Sections 5.2.2 and 5.2.3).

EDA is smoothed. ECG is band-passed and loses its fifth-degree trend. EMG is band-passed and, for
the autoencoders, rectified and smoothed. Then each window is resampled and loses its start.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import ConfigError
from ...signals.filters import band_filter
from ..layout import Layout
from .base import Block, Piece, require_positive
from .raw import RawView
from .trials import cut_trial

FILTER_ORDERS = {"ecg": 3, "emg": 4}
TREND_DEGREE = 5


@dataclass(frozen=True, kw_only=True)
class PainView(RawView):
    """Windows that are each filtered by themselves, as trials. Other settings are `RawView`'s."""

    seconds: float = 5.5
    filters: Mapping[str, Sequence[float | None]] = field(
        default_factory=lambda: {"ecg": [0.1, 250], "emg": [20, 250]}
    )
    smoothing_s: float = 0.05  # the Gaussian's deviation, which the thesis does not give
    envelope: bool = False  # of EMG
    trim_s: float = 0.0  # dropped from the start of each window

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(smoothing_s=self.smoothing_s, trim_s=self.trim_s or None)
        kept_s = self.seconds - self.trim_s
        if kept_s <= 0 or kept_s * (self.rate_hz or np.inf) < 1:
            raise ConfigError(f"view.trim_s leaves nothing of view.seconds={self.seconds:g}.")

    def layout(self) -> Layout:
        full = super().layout()
        return replace(full, length=max(full.length - round(self.trim_s * full.rate_hz), 1))

    @property
    def block_s(self) -> float:
        return self.stride_s

    @property
    def margins_s(self) -> tuple[float, float]:
        return 0.0, max(self.seconds - self.stride_s, 0.0)

    def cut(self, block: Block, state: dict[str, Any]) -> Piece:
        layout, start_s = self.layout(), np.array([block.start_s])
        window = []
        for excerpt, kind in zip(block.excerpts, self.types, strict=True):
            prepare = partial(self._prepared, rate_hz=excerpt.rate_hz, kind=kind)
            trial = cut_trial(excerpt, block.start_s, self.seconds, layout.rate_hz, prepare)
            window.append(trial[-layout.length :])
        # The row is the whole trial, so that runs with different trims can be paired.
        return Piece(np.array([window]), start_s, start_s + self.seconds)

    def _prepared(self, values: np.ndarray, rate_hz: float, kind: str) -> np.ndarray:
        from scipy.ndimage import gaussian_filter1d

        low_hz, high_hz = self.filters.get(kind, (None, None))
        values = band_filter(values, rate_hz, low_hz, high_hz, FILTER_ORDERS.get(kind, 2))
        if kind == "ecg" and len(values) > TREND_DEGREE:
            time = np.arange(len(values))
            return values - np.polynomial.Legendre.fit(time, values, TREND_DEGREE)(time)
        if kind == "emg" and self.envelope:
            return gaussian_filter1d(np.abs(values), self.smoothing_s * rate_hz)
        return gaussian_filter1d(values, self.smoothing_s * rate_hz) if kind == "eda" else values
