"""Gap bridging, zero-phase filtering and resampling. Time is the last axis."""

from functools import lru_cache

import numpy as np

# Filters stop this far below Nyquist, where their design is still well conditioned.
HIGHEST_CUT_OFF_SHARE = 0.475
ANTI_ALIAS_SHARE = 0.4


def bridge_gaps(values: np.ndarray) -> np.ndarray:
    """Replace non-finite samples by straight lines. A row with no finite sample becomes zero."""
    missing = ~np.isfinite(values)
    if not missing.any():
        return values
    bridged = np.array(values, order="C")
    rows, gaps = bridged.reshape(-1, values.shape[-1]), missing.reshape(-1, values.shape[-1])
    for index in np.flatnonzero(gaps.any(axis=1)):
        row, gap = rows[index], gaps[index]
        known = np.flatnonzero(~gap)
        row[gap] = np.interp(np.flatnonzero(gap), known, row[known]) if len(known) else 0.0
    return bridged


def band_filter(
    values: np.ndarray,
    rate_hz: float,
    low_hz: float | None = None,
    high_hz: float | None = None,
    order: int = 2,
) -> np.ndarray:
    """Apply a zero-phase Butterworth filter to finite samples. A cut-off of None is left out.

    An upper cut-off at or past Nyquist is left out, since the signal holds nothing above it.
    """
    from scipy.signal import sosfiltfilt

    limit_hz = HIGHEST_CUT_OFF_SHARE * rate_hz
    high_hz = high_hz if high_hz and high_hz < limit_hz else None
    low_hz = min(low_hz, limit_hz) if low_hz else None
    if (low_hz is None and high_hz is None) or values.shape[-1] < 2:
        return values
    settling = round(rate_hz / (low_hz or high_hz or rate_hz)) + 6 * order
    sections = _butterworth(order, low_hz, high_hz, rate_hz)
    # Mirroring keeps the level at the ends; the default would pivot on one noisy sample.
    return sosfiltfilt(sections, values, padtype="even", padlen=min(settling, values.shape[-1] - 1))


@lru_cache(maxsize=256)
def _butterworth(
    order: int, low_hz: float | None, high_hz: float | None, rate_hz: float
) -> np.ndarray:
    from scipy.signal import butter

    if low_hz and high_hz:
        return butter(order, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")
    kind = "highpass" if low_hz else "lowpass"
    return butter(order, low_hz or high_hz, kind, fs=rate_hz, output="sos")


def resample_at(
    values: np.ndarray,
    rate_hz: float,
    positions: np.ndarray,
    new_rate_hz: float,
    band_hz: tuple[float | None, float | None] = (None, None),
) -> np.ndarray:
    """Band-limit `values`, (channels, samples), and interpolate them at fractional `positions`.

    `positions` are sample numbers at `rate_hz`. A lower `new_rate_hz` adds an anti-alias filter.

    The result has shape (channels, *positions.shape). It is NaN in gaps and beyond the samples.
    """
    from scipy.ndimage import map_coordinates

    count = values.shape[-1]
    if count == 0:
        return np.full((len(values), *positions.shape), np.nan)
    smooth = band_filter(bridge_gaps(values), rate_hz, *band_hz)
    if new_rate_hz < 0.99 * rate_hz:
        smooth = band_filter(smooth, rate_hz, None, ANTI_ALIAS_SHARE * new_rate_hz, order=6)
    inside = positions.clip(0, count - 1)
    nearest = np.rint(inside).astype(np.intp)
    if np.abs(inside - nearest).max(initial=0.0) < 1e-4:
        result = smooth[:, nearest]
    else:
        result = np.stack([map_coordinates(row, inside[None], mode="nearest") for row in smooth])
    result[~np.isfinite(values)[:, nearest] | (np.abs(positions - inside) > 1)] = np.nan
    return result
