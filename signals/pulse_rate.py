"""The pulse rate from a PPG's spectrum, which movement disturbs far less than it does the beats."""

import numpy as np
from scipy import ndimage, signal

from .filters import band_filter, bridge_gaps

SEGMENT_S = 8.0
BAND_HZ = (0.8, 4.0)  # the swing of an arm lies mostly below it
RATES_BPM = np.arange(39.0, 201.0, 0.5)
# The filter weakens a slow pulse, so its second harmonic may be the peak. Then the first and the
# third are there too, with at least these shares of the peak's height.
HARMONIC_SHARES = {0.5: 0.4, 1.5: 0.25}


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
    return np.where(usable, _fundamental_bpm(np.abs(spectra)), np.nan)


def _fundamental_bpm(spectra: np.ndarray) -> np.ndarray:
    """Return the rate of each spectrum's peak, or half of it if the peak is a second harmonic."""
    rates_bpm, rows = RATES_BPM[spectra.argmax(axis=1)], np.arange(len(spectra))
    is_harmonic = (rates_bpm / 2 >= RATES_BPM[0]) & (1.5 * rates_bpm <= RATES_BPM[-1])
    for ratio, share in HARMONIC_SHARES.items():
        place = np.searchsorted(RATES_BPM[:-1], ratio * rates_bpm)
        is_harmonic &= spectra[rows, place] > share * spectra.max(axis=1)
    return np.where(is_harmonic, rates_bpm / 2, rates_bpm)
