"""Table 4.1 of the pain thesis: 23 features of EDA, 12 of ECG and 9 of EMG.

Each function maps (windows, time) to named columns. Times are in seconds, so that a feature means
the same at any rate. docs/papers/pain.md gives the definitions that the thesis leaves open.
"""

import numpy as np

from . import statistics
from .entropy import approximate_entropy, shannon_entropy
from .pain_ecg_waves import EcgWaves, find_ecg_waves

Columns = dict[str, np.ndarray]
NAMES = {
    "eda": (
        *("Max", "Min", "ArgMax", "ArgMin", "Mean", "NormMean", "StD", "NormStD", "Var"),
        *("NormVar", "Range", "DiffStartEnd", "IqR", "MeanPhasic", "StDPhasic", "MinPhasic"),
        *("MeanTonic", "StDTonic", "RangeTonic", "Skew", "Kurtosis", "Max1D", "Min1D"),
    ),
    "ecg": (
        *("NumRPeaks", "MIBIs", "SlopeRR", "MeanRR", "StDRR", "RMSSD", "RyStD", "RyRange"),
        *("PTxStD", "PTxRMSSD", "PTyStD", "PTyRMSSD"),
    ),
    "emg": ("Max", "Var", "IqR", "ZC", "MAV", "RMS", "StDStD", "ApEn", "ShannonEn"),
}
EMG_PARTS = 10
TONIC_HZ = 0.05


def tonic_and_phasic(windows: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Split EDA, (windows, time), into its tonic and phasic parts, as NeuroKit2's `eda_phasic`.

    All windows are filtered at once. Both parts are NaN if the windows are too short for that.
    """
    from neurokit2 import signal_filter

    try:
        tonic = signal_filter(windows, rate_hz, highcut=TONIC_HZ)
        return tonic, signal_filter(windows, rate_hz, lowcut=TONIC_HZ)
    except ValueError:
        return np.full(windows.shape, np.nan), np.full(windows.shape, np.nan)


def eda_features(windows: np.ndarray, rate_hz: float) -> Columns:
    """Compute the features in `NAMES["eda"]`, each of shape (windows,)."""
    low, spread, mean = windows.min(axis=1), np.ptp(windows, axis=1), windows.mean(axis=1)
    deviation, unit = windows.std(axis=1), np.where(spread > 0, spread, np.nan)
    tonic, phasic = tonic_and_phasic(windows, rate_hz)
    skew, kurtosis = statistics.skew_and_kurtosis(windows)
    derivative = np.diff(windows, axis=1) * rate_hz
    return _amplitudes(windows) | {
        "Min": low,
        "ArgMax": windows.argmax(axis=1) / rate_hz,
        "ArgMin": windows.argmin(axis=1) / rate_hz,
        "Mean": mean,
        "NormMean": (mean - low) / unit,
        "StD": deviation,
        "NormStD": deviation / unit,
        "NormVar": (deviation / unit) ** 2,
        "Range": spread,
        "DiffStartEnd": windows[:, -1] - windows[:, 0],
        "MeanPhasic": phasic.mean(axis=1),
        "StDPhasic": phasic.std(axis=1),
        "MinPhasic": phasic.min(axis=1),
        "MeanTonic": tonic.mean(axis=1),
        "StDTonic": tonic.std(axis=1),
        "RangeTonic": np.ptp(tonic, axis=1),
        "Skew": skew,
        "Kurtosis": kurtosis,
        "Max1D": derivative.max(axis=1),
        "Min1D": derivative.min(axis=1),
    }


def ecg_features(windows: np.ndarray, rate_hz: float) -> Columns:
    """Compute the features in `NAMES["ecg"]`, each (windows,); NaN where beats are too few."""
    found = zip(windows, find_ecg_waves(windows, rate_hz), strict=True)
    rows = [_beat_features(window, beats, rate_hz) for window, beats in found]
    return {name: np.array([row[name] for row in rows]) for name in NAMES["ecg"]}


def emg_features(windows: np.ndarray, rate_hz: float) -> Columns:
    """Compute the features in `NAMES["emg"]`, each of shape (windows,)."""
    return _amplitudes(windows) | {
        "ZC": statistics.zero_crossings(windows),
        "MAV": np.abs(windows).mean(axis=1),
        "RMS": np.sqrt((windows * windows).mean(axis=1)),
        "StDStD": statistics.part_deviations(windows, EMG_PARTS).std(axis=1),
        "ApEn": np.array([approximate_entropy(window) for window in windows]),
        "ShannonEn": shannon_entropy(windows),
    }


FEATURES = {"eda": eda_features, "ecg": ecg_features, "emg": emg_features}


def _amplitudes(windows: np.ndarray) -> Columns:
    lower, upper = np.percentile(windows, [25, 75], axis=1)
    return {"Max": windows.max(axis=1), "Var": windows.var(axis=1), "IqR": upper - lower}


def _beat_features(ecg: np.ndarray, beats: EcgWaves, rate_hz: float) -> dict[str, float]:
    intervals_s, heights = np.diff(beats.r_peaks) / rate_hz, ecg[beats.r_peaks]
    durations_s = (beats.t_peaks - beats.p_peaks) / rate_hz
    found = np.isfinite(durations_s)
    rises = np.full(len(found), np.nan)
    rises[found] = ecg[beats.t_peaks[found].astype(int)] - ecg[beats.p_peaks[found].astype(int)]
    return {
        "NumRPeaks": len(beats.r_peaks),
        "MIBIs": statistics.mean(intervals_s),  # the thesis defines this and MeanRR alike
        "SlopeRR": statistics.slope(intervals_s),
        "MeanRR": statistics.mean(intervals_s),
        "StDRR": statistics.deviation(intervals_s),
        "RMSSD": statistics.rmssd(intervals_s),
        "RyStD": statistics.deviation(heights),
        "RyRange": statistics.spread(heights),
        "PTxStD": statistics.deviation(durations_s[found]),
        "PTxRMSSD": statistics.rmssd(durations_s),
        "PTyStD": statistics.deviation(rises[found]),
        "PTyRMSSD": statistics.rmssd(rises),
    }
