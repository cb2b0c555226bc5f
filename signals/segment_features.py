"""Features for phasic-to-tonic transfer: 74 of any signal, with 8 more for EDA or ECG.

The paper does not list its 412. These are the usual families of pain recognition (amplitude,
variability, shape, stationarity, entropy, frequency), taken from the signal and its first two
derivatives. Counts are given per second and positions as shares of the window, so that 4 s and a
whole tonic stimulus can be compared. A feature that a window does not have is 0.
"""

from functools import cache

import numpy as np

from . import statistics
from .entropy import entropy_bits, shannon_entropy
from .pain_ecg_waves import find_ecg_waves
from .pain_features import Columns, tonic_and_phasic

PARTS = 8
BAND_EDGES_HZ = (4, 25, 100)


def segment_features(windows: np.ndarray, rate_hz: float, kind: str) -> Columns:
    """Compute named features, each (windows,), of one channel of type `kind`, (windows, time)."""
    first = np.diff(windows, axis=1) * rate_hz
    second = np.diff(first, axis=1) * rate_hz
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = _spectrum(windows, rate_hz)
        for prefix, rows in (("", windows), ("d1_", first), ("d2_", second)):
            columns |= {prefix + name: value for name, value in _time_domain(rows, rate_hz).items()}
        columns["mobility"] = columns["d1_std"] / columns["std"]
        columns["complexity"] = columns["d2_std"] / columns["d1_std"] / columns["mobility"]
    if kind == "eda":
        columns |= _electrodermal(windows, rate_hz)
    if kind == "ecg":
        found = zip(windows, find_ecg_waves(windows, rate_hz, waves=False), strict=True)
        beats = [_cardiac(window, own.r_peaks, rate_hz) for window, own in found]
        columns |= {name: np.array([row[name] for row in beats]) for name in beats[0]}
    return {name: np.where(np.isfinite(value), value, 0.0) for name, value in columns.items()}


@cache
def segment_feature_names(kind: str) -> tuple[str, ...]:
    """Return the names that `segment_features` gives for a channel of type `kind`, in order."""
    return tuple(segment_features(np.zeros((1, 64)), 16.0, kind))


def _time_domain(rows: np.ndarray, rate_hz: float) -> Columns:
    length, duration_s = rows.shape[1], rows.shape[1] / rate_hz
    low, lower, median, upper, high = np.percentile(rows, [0, 25, 50, 75, 100], axis=1)
    centred = rows - rows.mean(axis=1, keepdims=True)
    time_s = (np.arange(length) - (length - 1) / 2) / rate_hz
    skew, kurtosis = statistics.skew_and_kurtosis(rows)
    part_means = [part.mean(axis=1) for part in np.array_split(rows, PARTS, axis=1)]
    return {
        "mean": rows.mean(axis=1),
        "median": median,
        "min": low,
        "max": high,
        "mav": np.abs(rows).mean(axis=1),
        "rms": np.sqrt((rows * rows).mean(axis=1)),
        "std": centred.std(axis=1),
        "range": high - low,
        "iqr": upper - lower,
        "mean_deviation": np.abs(centred).mean(axis=1),
        "skew": skew,
        "kurtosis": kurtosis,
        "argmin": rows.argmin(axis=1) / length,
        "argmax": rows.argmax(axis=1) / length,
        "slope": centred @ time_s / (time_s @ time_s),
        "rise": part_means[-1] - part_means[0],
        "crossing_rate": statistics.zero_crossings(centred) / duration_s,
        "std_of_means": np.std(part_means, axis=0),
        "std_of_stds": statistics.part_deviations(rows, PARTS).std(axis=1),
        "entropy": shannon_entropy(rows),
    }


def _spectrum(rows: np.ndarray, rate_hz: float) -> Columns:
    from scipy.signal import welch

    # Stretches of one second give every window the same resolution, whatever its length.
    stretch = min(rows.shape[1], max(round(rate_hz), 16))
    frequencies, power = welch(rows, rate_hz, nperseg=stretch, axis=1)
    shares = power / power.sum(axis=1, keepdims=True)
    centre = shares @ frequencies
    lower, median, upper = (
        frequencies[np.argmax(shares.cumsum(axis=1) >= share, axis=1)]
        for share in (0.25, 0.5, 0.75)
    )
    bands = np.split(shares, np.searchsorted(frequencies, BAND_EDGES_HZ), axis=1)
    return {
        "mean_frequency": centre,
        "median_frequency": median,
        "peak_frequency": frequencies[power.argmax(axis=1)],
        "bandwidth": np.sqrt((shares * (frequencies - centre[:, None]) ** 2).sum(axis=1)),
        "frequency_iqr": upper - lower,
        "peak_share": shares.max(axis=1),
        "spectral_entropy": entropy_bits(power),
        "spectral_flatness": np.exp(np.log(power).mean(axis=1)) / power.mean(axis=1),
    } | {f"band{number}_share": band.sum(axis=1) for number, band in enumerate(bands, 1)}


def _electrodermal(rows: np.ndarray, rate_hz: float) -> Columns:
    columns: dict[str, np.ndarray] = {}
    for name, part in zip(("tonic", "phasic"), tonic_and_phasic(rows, rate_hz), strict=True):
        columns |= {
            f"{name}_mean": part.mean(axis=1),
            f"{name}_std": part.std(axis=1),
            f"{name}_min": part.min(axis=1),
            f"{name}_max": part.max(axis=1),
        }
    return columns


def _cardiac(ecg: np.ndarray, r_peaks: np.ndarray, rate_hz: float) -> dict[str, float]:
    intervals_s = np.diff(r_peaks) / rate_hz
    return {
        "beat_rate": len(r_peaks) * rate_hz / len(ecg),
        "rr_mean": statistics.mean(intervals_s),
        "rr_std": statistics.deviation(intervals_s),
        "rr_range": statistics.spread(intervals_s),
        "rr_rmssd": statistics.rmssd(intervals_s),
        "rr_slope": statistics.slope(intervals_s),
        "r_mean": statistics.mean(ecg[r_peaks]),
        "r_std": statistics.deviation(ecg[r_peaks]),
    }
