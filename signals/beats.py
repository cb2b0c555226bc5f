"""The package's beat finder for ECG and PPG, built on NeuroKit2's detectors.

Use it for any new measure. Two papers need their own: `cascade_qrs` is fast enough for every block
of a stream, and `pain_ecg_waves` cleans the ECG as the pain thesis does and adds P and T waves.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from .filters import band_filter, bridge_gaps

SHORTEST_SIGNAL_S = 1.5
LOWEST_RATE_HZ = {"ecg": 40.0, "ppg": 10.0}


def find_beats(values: np.ndarray, rate_hz: float, type: str) -> np.ndarray:
    """Return the times in seconds of the R-peaks of an `ecg` or the systolic peaks of a `ppg`.

    `values` is unfiltered, of shape (time,), and may have NaN gaps.

    An inverted ECG lead gives the same beats. A flat, short or missing signal gives none.
    """
    known = np.isfinite(values)
    if known.sum() < SHORTEST_SIGNAL_S * rate_hz or np.ptp(values[known]) == 0:
        return np.empty(0)
    with ignoring_short_signals():
        clean = band_filter(bridge_gaps(values), rate_hz, 0.5, 40.0 if type == "ecg" else 8.0)
        clean = _upright(clean, rate_hz) if type == "ecg" else clean
        peaks = find_peaks(clean, rate_hz, type)
        peaks = peaks[(peaks > 0) & (peaks < len(values) - 1) & known[peaks]]
        return _interpolate_peaks(clean, peaks) / rate_hz
    return np.empty(0)


def find_peaks(clean: np.ndarray, rate_hz: float, type: str) -> np.ndarray:
    """Return the sample numbers of the beats in a filtered `ecg` or `ppg` of shape (time,)."""
    import neurokit2

    found = []
    with ignoring_short_signals():
        if type == "ecg":
            found = neurokit2.ecg_findpeaks(clean, sampling_rate=rate_hz)["ECG_R_Peaks"]
        else:
            found = neurokit2.ppg_findpeaks(clean, sampling_rate=rate_hz)["PPG_Peaks"]
    return np.asarray(found, dtype=np.intp)


@contextmanager
def ignoring_short_signals() -> Iterator[None]:
    """Leave the block quietly on the errors with which NeuroKit2 reports too few beats."""
    with warnings.catch_warnings(), suppress(ValueError, IndexError, TypeError):
        warnings.simplefilter("ignore")
        yield


def _upright(ecg: np.ndarray, rate_hz: float) -> np.ndarray:
    """Flip the lead if its larger deflection points down, in stretches that each hold a beat."""
    stretch = round(SHORTEST_SIGNAL_S * rate_hz)
    parts = ecg[: max(len(ecg) // stretch, 1) * stretch].reshape(max(len(ecg) // stretch, 1), -1)
    return ecg if np.median(parts.max(axis=1) + parts.min(axis=1)) >= 0 else -ecg


def _interpolate_peaks(signal: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Refine each peak to the vertex of a parabola: a sample at 64 Hz is half a typical RMSSD."""
    before, at, after = signal[peaks - 1], signal[peaks], signal[peaks + 1]
    curvature = before - 2 * at + after
    shift = np.divide(before - after, 2 * curvature, out=np.zeros(len(peaks)), where=curvature < 0)
    return peaks + shift.clip(-0.5, 0.5)
