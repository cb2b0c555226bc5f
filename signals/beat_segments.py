"""Heartbeats as segments of one length at 125 Hz, from a signal at any rate."""

import numba
import numpy as np

from .cascade_qrs import band_pass
from .filters import bridge_gaps

RATE_HZ, LENGTH = 125.0, 128
CENTRED_LENGTH = 75
CENTRED_START_S = {"ecg": -0.2, "ppg": 0.1}  # from the R-peak; the pulse arrives later
BANDS_HZ = {"ecg": (0.5, 40.0), "ppg": (0.5, 8.0)}
BRIDGED_S = 0.1


def beat_segments(
    values: np.ndarray,
    rate_hz: float,
    type: str,
    start_s: np.ndarray,
    end_s: np.ndarray,
    centred: bool,
) -> np.ndarray:
    """Cut one band-passed segment at `RATE_HZ` for each beat: (beats, LENGTH), padded with zeros.

    `values` is one `ecg` or `ppg` channel, (time,). `start_s` and `end_s`, (beats,), count from its
    first sample. A segment runs from one to the other, or with `centred` for `CENTRED_LENGTH`
    samples, placed by the R-peak at `start_s`.

    An R-to-R segment is scaled to 0..1, and one that exceeds LENGTH is squeezed to fit, so that
    it keeps its P wave. A centred segment has its mean removed. A beat that meets a gap, or a
    flat PPG, is NaN throughout.
    """
    return _segments(
        np.require(values, float, ["C", "W"]),  # any other kind of array would be compiled for anew
        band_pass(values, rate_hz, *BANDS_HZ[type]),
        start_s * rate_hz,
        end_s * rate_hz,
        rate_hz / RATE_HZ,
        CENTRED_START_S[type] * rate_hz if centred else np.nan,
        0.0 if type == "ecg" else np.nan,
    )


def bridge_short_gaps(values: np.ndarray, rate_hz: float) -> np.ndarray:
    """Interpolate gaps of up to `BRIDGED_S`, such as R-wave tips that a monitor marked invalid."""
    if (finite := np.isfinite(values)).all():
        return values
    bridged = bridge_gaps(values)
    for first, last in np.flatnonzero(np.diff(finite, prepend=True, append=True)).reshape(-1, 2):
        if last - first > BRIDGED_S * rate_hz:
            bridged[first:last] = np.nan
    return bridged


@numba.njit(cache=True)
def _segments(
    values: np.ndarray,
    filtered: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    step: float,
    centred_start: float,
    if_flat: float,
) -> np.ndarray:
    segments = np.zeros((len(starts), LENGTH))
    for row in range(len(starts)):
        first, last = int(starts[row]), min(int(ends[row]) + 1, len(values))
        complete, flat = 0 <= first < last - 1, True
        for index in range(first, last if complete else first):
            complete &= not np.isnan(values[index])
            flat &= values[index] == values[first]
        # A flat line's filtered form is ringing, which must not be scaled up.
        if not complete or flat:
            segments[row] = if_flat if complete else np.nan
            continue
        origin, stride, count = starts[row] + centred_start, step, CENTRED_LENGTH
        if np.isnan(centred_start):
            origin, length = starts[row], ends[row] - starts[row]
            stride, count = max(step, length / LENGTH), min(int(np.ceil(length / step)), LENGTH)
        low, high, total = np.inf, -np.inf, 0.0
        for index in range(count):
            position = min(max(origin + index * stride, 0.0), len(filtered) - 1.001)
            left = int(position)
            value = filtered[left] + (position - left) * (filtered[left + 1] - filtered[left])
            segments[row, index] = value
            low, high, total = min(low, value), max(high, value), total + value
        if np.isnan(total):
            segments[row] = np.nan
        elif np.isnan(centred_start):
            for index in range(count):
                segments[row, index] = (segments[row, index] - low) / max(high - low, 1e-300)
        else:
            for index in range(count):
                segments[row, index] -= total / count
    return segments
