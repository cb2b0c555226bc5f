"""Descriptors of signals without beats: EDA, EMG, EEG and any other.

Each function takes samples of shape (..., time) and returns named arrays of shape (...).

Sizes are logarithms, so that a difference from a baseline is a ratio and a gain cancels.
"""

import numpy as np
from scipy import ndimage, signal, special

EEG_BANDS_HZ = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}
EDA_RESPONSE_US = 0.01  # the smallest change that is usually counted as a response


def log_size(size: np.ndarray) -> np.ndarray:
    """Return the logarithm, floored: a flat signal gets a very low value and never looks normal."""
    return np.log(np.maximum(size, 1e-12))


def eda_measures(values: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    """Compute the tonic level, the summed rises per minute and the largest rise from a trough.

    `values` are in µS. The results are on an arcsinh scale.
    """
    smooth = ndimage.gaussian_filter1d(values, 0.25 * rate_hz, mode="nearest")
    rises = np.diff(smooth).clip(0).sum(axis=-1) * 60 * rate_hz / values.shape[-1]
    largest = (smooth - np.minimum.accumulate(smooth, axis=-1)).max(axis=-1)
    sizes = {"level": values.mean(axis=-1), "responses": rises, "largest_response": largest}
    # A logarithm above the floor, and still defined for recordings that were centred.
    return {name: np.arcsinh(size / (2 * EDA_RESPONSE_US)) for name, size in sizes.items()}


def emg_measures(values: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    """Compute the logs of the envelope's mean, its peak over that mean, and the mean frequency."""
    fast = values - ndimage.uniform_filter1d(values, max(round(0.05 * rate_hz), 3))
    envelope = ndimage.uniform_filter1d(np.abs(fast), max(round(0.25 * rate_hz), 1))
    mean = log_size(envelope.mean(axis=-1))
    return {
        "envelope": mean,
        "burst": log_size(envelope.max(axis=-1)) - mean,
        "frequency": _mean_frequency(*_spectrum(fast, rate_hz, 0.5)),
    }


def eeg_measures(values: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    """Compute line length, amplitude, spectral entropy and relative band powers.

    The spectrum stops at 45 Hz, below mains frequency. `band_power` has shape (..., bands), in the
    order of `EEG_BANDS_HZ`, and is NaN for a band that the spectrum does not reach.
    """
    frequencies_hz, power = _spectrum(values, rate_hz, 2.0)
    kept = frequencies_hz < 45
    frequencies_hz, power = frequencies_hz[kept], power[..., kept]
    total = log_size(power.sum(axis=-1))
    bands = np.array(
        [(frequencies_hz >= a) & (frequencies_hz < b) for a, b in EEG_BANDS_HZ.values()]
    )
    band_power = np.where(bands.any(axis=1), log_size(power @ bands.T) - total[..., None], np.nan)
    # An average over 20 ms removes most mains hum, which would otherwise be the line's length.
    smooth = ndimage.uniform_filter1d(values, max(round(0.02 * rate_hz), 1))
    return {
        "line_length": log_size(np.abs(np.diff(smooth)).mean(axis=-1) * rate_hz),
        "amplitude": total / 2,
        "entropy": _entropy(power),
        "band_power": band_power,
    }


def movement(axes: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return the size of the acceleration, (time,), once gravity is taken from (axes, time)."""
    gravity = ndimage.uniform_filter1d(axes, max(round(2 * rate_hz), 1), mode="nearest")
    return np.linalg.norm(axes - gravity, axis=0)


def generic_measures(values: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    """Compute level, spread, peakedness, mean frequency and spectral entropy of any signal."""
    level = values.mean(axis=-1)
    deviation = np.abs(values - level[..., None])
    spread = log_size(deviation.mean(axis=-1))
    frequencies_hz, power = _spectrum(values, rate_hz, values.shape[-1] / rate_hz)
    return {
        "level": level,
        "spread": spread,
        "peakedness": log_size(deviation.max(axis=-1)) - spread,
        "frequency": _mean_frequency(frequencies_hz, power),
        "entropy": _entropy(power),
    }


def _spectrum(
    values: np.ndarray, rate_hz: float, segment_s: float
) -> tuple[np.ndarray, np.ndarray]:
    length = int(np.clip(round(segment_s * rate_hz), 4, values.shape[-1]))
    frequencies_hz, power = signal.welch(values, rate_hz, nperseg=length)
    return frequencies_hz[1:], power[..., 1:] * 1e12  # clear of log_size's floor, even in volts


def _shares(power: np.ndarray) -> np.ndarray:
    return power / np.maximum(power.sum(axis=-1, keepdims=True), 1e-12)


def _mean_frequency(frequencies_hz: np.ndarray, power: np.ndarray) -> np.ndarray:
    return log_size(_shares(power) @ frequencies_hz)


def _entropy(power: np.ndarray) -> np.ndarray:
    return special.entr(_shares(power)).sum(axis=-1)
