"""Heart beats in ECG and PPG, found by NeuroKit2's detectors."""

from __future__ import annotations

import warnings

import numpy as np

from .filters import band_filter, bridge_gaps

SHORTEST_SIGNAL_S = 1.5
LOWEST_RATE_HZ = {"ecg": 40.0, "ppg": 10.0}


def find_beats(values: np.ndarray, rate_hz: float, type: str) -> np.ndarray:
    """Times in seconds of the R-peaks of an `ecg` or the systolic peaks of a `ppg`.

    An inverted ECG lead gives the same beats. A flat, short or missing signal gives none.
    """
    import neurokit2

    known = np.isfinite(values)
    if known.sum() < SHORTEST_SIGNAL_S * rate_hz or np.ptp(values[known]) == 0:
        return np.empty(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            if type == "ecg":
                clean = _upright(band_filter(bridge_gaps(values), rate_hz, 0.5, 40.0), rate_hz)
                found = neurokit2.ecg_findpeaks(clean, sampling_rate=rate_hz)["ECG_R_Peaks"]
            else:
                clean = band_filter(bridge_gaps(values), rate_hz, 0.5, 8.0)
                found = neurokit2.ppg_findpeaks(clean, sampling_rate=rate_hz)["PPG_Peaks"]
        except (IndexError, ValueError):  # how NeuroKit2 reports that there is no peak
            return np.empty(0)
    peaks = np.asarray(found, dtype=np.intp)
    peaks = peaks[(peaks > 0) & (peaks < len(values) - 1) & known[peaks]]
    return _between_samples(clean, peaks) / rate_hz


def _upright(ecg: np.ndarray, rate_hz: float) -> np.ndarray:
    """The lead with its larger deflection pointing up, judged over stretches that hold a beat."""
    stretch = round(SHORTEST_SIGNAL_S * rate_hz)
    parts = ecg[: max(len(ecg) // stretch, 1) * stretch].reshape(max(len(ecg) // stretch, 1), -1)
    return ecg if np.median(parts.max(axis=1) + parts.min(axis=1)) >= 0 else -ecg


def _between_samples(signal: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The vertex of a parabola through each peak: one sample at 64 Hz is half a typical RMSSD."""
    before, at, after = signal[peaks - 1], signal[peaks], signal[peaks + 1]
    curvature = before - 2 * at + after
    shift = np.divide(before - after, 2 * curvature, out=np.zeros(len(peaks)), where=curvature < 0)
    return peaks + shift.clip(-0.5, 0.5)
