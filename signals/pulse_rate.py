"""The pulse rate from a PPG's spectrum, which movement disturbs far less than it does the beats."""

import numpy as np
from scipy import ndimage, signal

from .filters import band_filter, bridge_gaps

SEGMENT_S = 8.0
BAND_HZ = (0.5, 4.0)
RATES_BPM = np.arange(39.0, 201.0, 0.5)


def spectral_pulse_rates(values: np.ndarray, rate_hz: float, centres_s: np.ndarray) -> np.ndarray:
    """Return the strongest rate in beats a minute in the 8 s around each of `centres_s`.

    `values` is (time,), and the centres count from its first sample. The signal is divided by its
    running size first, so that a brief artefact weighs no more than a pulse. A segment that is
    flat, or that lacks over a quarter of its samples, gives NaN.
    """
    length = round(SEGMENT_S * rate_hz)
    if len(values) < length // 2:
        return np.full(len(centres_s), np.nan)
    index = np.round(centres_s * rate_hz).astype(int)[:, None] + np.arange(length) - length // 2
    bridged = bridge_gaps(values)
    known = (index >= 0) & (index < len(values)) & np.isfinite(values).take(index, mode="clip")
    pulse = band_filter(bridged, rate_hz, *BAND_HZ)
    size = np.sqrt(ndimage.uniform_filter1d(pulse**2, round(1.5 * rate_hz)).clip(1e-60))
    segments = (pulse / size).take(index, mode="clip") * known * signal.get_window("hann", length)
    band_hz = RATES_BPM[[0, -1]] / 60
    spectra = signal.zoom_fft(segments, band_hz, len(RATES_BPM), fs=rate_hz, endpoint=True)
    varies = np.ptp(bridged.take(index, mode="clip"), axis=1) > 0
    usable = varies & (known.mean(axis=1) >= 0.75)
    return np.where(usable, RATES_BPM[np.abs(spectra).argmax(axis=1)], np.nan)
