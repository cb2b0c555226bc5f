"""What the views of the pain papers share: each trial is filtered by itself, at its own rate."""

from collections.abc import Callable

import numpy as np

from ...signals.filters import bridge_gaps, resample_at
from .base import Excerpt


def cut_trial(
    excerpt: Excerpt,
    start_s: float,
    seconds: float,
    rate_hz: float,
    prepare: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Cut `seconds` of a channel, apply `prepare` at its own rate, and resample to `rate_hz`.

    Returns shape (round(seconds * rate_hz),). Gaps stay NaN.
    """
    first = int(np.floor(start_s * excerpt.rate_hz + 1e-6)) - excerpt.first
    values = excerpt.values[first : first + max(round(seconds * excerpt.rate_hz), 1)]
    positions = np.arange(round(seconds * rate_hz)) * excerpt.rate_hz / rate_hz
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(positions), np.nan)
    prepared = np.where(known, prepare(bridge_gaps(values)), np.nan)
    trial = resample_at(prepared[None], excerpt.rate_hz, positions, rate_hz)[0]
    if np.ptp(values[known]) == 0:  # a dead sensor stays flat, without the filters' rounding noise
        trial[np.isfinite(trial)] = prepared[known][0]
    return trial
