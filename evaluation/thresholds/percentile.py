"""Thresholds that need no labels: percentiles of the scores."""

from dataclasses import dataclass

import numpy as np

from ...errors import ConfigError
from .base import Boundary, Calibration, Threshold


@dataclass(frozen=True, kw_only=True)
class Percentile(Threshold):
    """Flag scores above a percentile (0 to 100) of the calibration scores."""

    percentile: float = 95.0
    lower_percentile: float | None = None  # also flag what scores below this

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= (self.lower_percentile or 0) < self.percentile <= 100:
            raise ConfigError(
                "threshold.percentile must be at most 100, and above threshold.lower_percentile."
            )

    def fit(self, calibration: Calibration) -> Boundary:
        upper = float(np.percentile(calibration.scores, self.percentile))
        if self.lower_percentile is None:
            return Boundary(upper)
        return Boundary(upper, float(np.percentile(calibration.scores, self.lower_percentile)))
