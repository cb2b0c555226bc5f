"""The personal baseline: a subject's values relative to the start of their kept time.

Training (`Windows`) and scoring a recording (`Scanner`) both take it from here.
"""

import warnings
from typing import NamedTuple

import numpy as np

from .views.cutting import TOLERANCE_S


class Baseline(NamedTuple):
    """A centre and a scale for each channel of signals, or for each feature."""

    centre: np.ndarray
    scale: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return `values` minus the centre and over the scale, as float32."""
        return ((values - self.centre) / self.scale).astype(np.float32)


def measure_baseline(values: np.ndarray, scaled: bool) -> Baseline:
    """Measure the baseline that a detector's input is made relative to.

    Args:
        values: The baseline's signals (windows, channels, time) or features (windows, features).
        scaled: Take the standard deviation as the scale. Otherwise the scale is 1.
    """
    axes = (0, 2) if values.ndim == 3 else (0,)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a feature that no window has stays NaN
        centre = np.nanmean(values, axis=axes, keepdims=True, dtype=np.float64)
        deviation = np.nanstd(values, axis=axes, keepdims=True, dtype=np.float64)
    usable = scaled & (deviation > 1e-6 * np.abs(centre))
    return Baseline(np.asarray(centre), np.where(usable, deviation, 1.0))


def defines_baseline(kept_s: np.ndarray, length_s: np.ndarray, baseline_s: float) -> np.ndarray:
    """Mark the windows that lie inside the baseline. `kept_s` is the kept time before each."""
    return kept_s + length_s <= baseline_s + 10 * TOLERANCE_S


def touches_baseline(kept_s: np.ndarray, baseline_s: float) -> np.ndarray:
    """Mark the windows that share time with the baseline, and so are not tested."""
    return kept_s < baseline_s - 10 * TOLERANCE_S
