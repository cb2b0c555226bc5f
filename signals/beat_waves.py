"""Small array operations on the waves of many beats, and on series with a value for each beat."""

import numba
import numpy as np

from .beat_segments import RATE_HZ

TINY = 1e-300  # keeps a division by the size of a lost lead finite


@numba.njit(cache=True)
def interpolate(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the cubic (Catmull-Rom) interpolation of (time,) at `positions`; NaN outside."""
    result, last = np.full(len(positions), np.nan), len(values) - 1
    for index, position in enumerate(positions):
        if 0 <= position <= last:
            left = int(position)
            part = position - left
            a, b = values[max(left - 1, 0)], values[left]
            c, d = values[min(left + 1, last)], values[min(left + 2, last)]
            curve = 2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a)
            result[index] = b + 0.5 * part * (c - a + part * curve)
    return result


def cut_waves(
    leads: np.ndarray, times_s: np.ndarray, span_s: tuple[float, float], step: int = 1
) -> np.ndarray:
    """Return (beats, leads, time) around each beat, at every `step`th sample. Gaps are NaN.

    `leads` is (leads, time) at `RATE_HZ`, and `span_s` counts from each of `times_s`.
    """
    positions = (times_s[:, None] + offsets_s(span_s, step)) * RATE_HZ
    waves = [interpolate(lead, positions.ravel()).reshape(positions.shape) for lead in leads]
    return np.stack(waves, axis=1)


def offsets_s(span_s: tuple[float, float], step: int = 1) -> np.ndarray:
    """Return the times of the samples of `cut_waves`, from the beat."""
    return np.arange(round(span_s[0] * RATE_HZ), round(span_s[1] * RATE_HZ) + 1, step) / RATE_HZ


def zero_gaps(values: np.ndarray) -> np.ndarray:
    """Return `values` with 0 for NaN, several times faster than `np.nan_to_num` does."""
    missing = np.isnan(values)
    return np.where(missing, 0.0, values) if missing.any() else values


def detrend(waves: np.ndarray) -> np.ndarray:
    """Remove the best straight line, which is baseline wander, along the last axis."""
    ramp = np.arange(waves.shape[-1]) - (waves.shape[-1] - 1) / 2
    line = np.stack([np.ones(len(ramp)) / np.sqrt(len(ramp)), ramp / np.linalg.norm(ramp)])
    return (waves.reshape(-1, len(ramp)) @ (np.eye(len(ramp)) - line.T @ line)).reshape(waves.shape)


def best_lead(shares: np.ndarray) -> np.ndarray:
    """Return the least of (beats, leads) among the leads that are not NaN, or 0 with none."""
    return zero_gaps(np.fmin.reduce(shares, axis=1))


def running_quantile(
    values: np.ndarray, known: np.ndarray, width: int, quantile: float = 0.5
) -> np.ndarray:
    """Return, at every position, a quantile of the nearest `width` known values; NaN if none."""
    from scipy.ndimage import rank_filter

    if not (count := int(known.sum())):
        return np.full(len(values), np.nan)
    if count <= width:
        return np.full(len(values), np.quantile(values[known], quantile))
    smooth = rank_filter(values[known], round(quantile * (width - 1)), width, mode="mirror")
    return np.interp(np.arange(len(values)), np.flatnonzero(known), smooth)


def running_share(mask: np.ndarray, width: int) -> np.ndarray:
    """Return the share of True among the nearest `width` values. Beyond the ends there are none."""
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(mask * 1.0, width, mode="constant")


def long_runs(mask: np.ndarray, length: int) -> np.ndarray:
    """Keep only the runs of at least `length` True values."""
    from scipy.ndimage import binary_opening

    return binary_opening(mask, np.ones(length))
