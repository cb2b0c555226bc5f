"""Tukey's fence: the upper quartile plus a multiple of the interquartile range."""

from dataclasses import dataclass

import numpy as np

from .base import Boundary, Calibration, Threshold


@dataclass(frozen=True, kw_only=True)
class Iqr(Threshold):
    """Flag scores more than `factor` interquartile ranges above the upper quartile."""

    factor: float = 1.5

    def fit(self, calibration: Calibration) -> Boundary:
        lower, upper = np.percentile(calibration.scores, [25, 75])
        return Boundary(float(upper + self.factor * (upper - lower)))
