"""R-peaks in a few seconds of ECG, cheaply enough to run on every block of a stream.

The method is the two moving averages of Elgendi (PLoS ONE 8:e73557, 2013): a QRS complex is where
the band-passed energy, averaged over a QRS, exceeds its average over a beat. It ignores polarity,
so it finds ventricular beats that point the other way. Three things differ from the source: the
band starts lower, for wide complexes; a weak complex soon after a strong one is a T wave; and the
energy of earlier beats sets a floor, so that the noise of a pause yields no beats.
"""

import math
from functools import lru_cache

import numba
import numpy as np

QRS_BAND_HZ = (6.0, 22.0)
QRS_S, BEAT_S = 0.097, 0.611
OFFSET = 0.08  # of the mean energy
REFRACTORY_S = 0.2
T_WAVE_S, T_WAVE_ENERGY = 0.36, 0.3
FLOOR = 0.02  # of a typical beat's energy
MATCH_S = 0.15  # the usual tolerance in tests of beat detectors


def find_r_peaks(
    ecg: np.ndarray, rate_hz: float, typical_energy: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the time and the energy of each QRS complex in `ecg`, shape (time,).

    A time is the complex's centre of energy, in seconds from the first sample. `typical_energy`,
    that of earlier beats, sets the floor.

    Complexes within 0.3 s of either end are unreliable.
    """
    centres, energies = _complexes(
        band_pass(ecg, rate_hz, *QRS_BAND_HZ), float(rate_hz), FLOOR * typical_energy
    )
    return centres / rate_hz, energies


def match_beats(found_s: np.ndarray, annotated_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair found and annotated beats that are each other's nearest, within `MATCH_S`.

    Both arrays are sorted times in seconds. Returns the pairs' indices into each.
    """
    if not len(found_s) or not len(annotated_s):
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    nearest = np.searchsorted((annotated_s[1:] + annotated_s[:-1]) / 2, found_s)
    back = np.searchsorted((found_s[1:] + found_s[:-1]) / 2, annotated_s)
    mutual = back[nearest] == np.arange(len(found_s))
    found = np.flatnonzero(mutual & (np.abs(annotated_s[nearest] - found_s) <= MATCH_S))
    return found, nearest[found]


def band_pass(values: np.ndarray, rate_hz: float, low_hz: float, high_hz: float) -> np.ndarray:
    """Apply a zero-phase Butterworth band-pass to `values`, (time,), leaving NaN gaps in place.

    On a block of a few seconds, `scipy.signal.sosfiltfilt` spends most of its time setting up.
    """
    return _filter_both_ways(np.array(values, dtype=float), _sections(rate_hz, low_hz, high_hz))


@lru_cache
def _sections(rate_hz: float, low_hz: float, high_hz: float) -> np.ndarray:
    from scipy.signal import butter

    high_pass = butter(2, low_hz, "highpass", fs=rate_hz, output="sos")
    low_pass = butter(2, min(high_hz, 0.45 * rate_hz), "lowpass", fs=rate_hz, output="sos")
    return np.concatenate([high_pass, low_pass])


@numba.njit(cache=True)
def _filter_both_ways(values: np.ndarray, sections: np.ndarray) -> np.ndarray:
    """Filter in place. Each finite run starts as if its first value had always been there."""
    high, low = sections[0], sections[1]
    for first, stop, step in ((0, len(values), 1), (len(values) - 1, -1, -1)):
        level, high_1, high_2, low_1, low_2 = np.nan, 0.0, 0.0, 0.0, 0.0
        for index in range(first, stop, step):
            if not math.isfinite(values[index]):
                values[index] = level = np.nan
                continue
            if math.isnan(level):
                level, high_1, high_2, low_1, low_2 = values[index], 0.0, 0.0, 0.0, 0.0
            given = values[index] - level
            middle = high[0] * given + high_1
            high_1 = high[1] * given + high_2 - high[4] * middle
            high_2 = high[2] * given - high[5] * middle
            values[index] = passed = low[0] * middle + low_1
            low_1 = low[1] * middle + low_2 - low[4] * passed
            low_2 = low[2] * middle - low[5] * passed
    return values


@numba.njit(cache=True)
def _complexes(filtered: np.ndarray, rate_hz: float, floor: float) -> tuple[np.ndarray, np.ndarray]:
    count = len(filtered)
    total = np.zeros(count + 1)
    for index in range(count):
        value = filtered[index]
        total[index + 1] = total[index] + (0.0 if np.isnan(value) else value * value)
    short, long = max(round(QRS_S * rate_hz / 2), 1), round(BEAT_S * rate_hz / 2)
    short_weight, long_weight = 1 / (2 * short + 1), 1 / (2 * long + 1)
    offset = OFFSET * total[count] / max(count, 1)
    centres, energies = np.empty(count // short + 1), np.empty(count // short + 1)
    found, width, peak, mass, moment = 0, 0, 0.0, 0.0, 0.0
    for index in range(count):
        qrs = (total[min(index + short + 1, count)] - total[max(index - short, 0)]) * short_weight
        beat = (total[min(index + long + 1, count)] - total[max(index - long, 0)]) * long_weight
        if qrs > beat + offset:
            weight = (qrs - beat - offset) ** 2
            width, peak = width + 1, max(peak, qrs)
            mass, moment = mass + weight, moment + weight * index
            continue
        if width > 1.5 * short and peak > floor and mass > 0:
            centre = moment / mass
            since_s = (centre - centres[found - 1]) / rate_hz if found else np.inf
            if since_s < REFRACTORY_S or (
                since_s < T_WAVE_S
                and min(peak, energies[found - 1]) < T_WAVE_ENERGY * max(peak, energies[found - 1])
            ):
                if peak > energies[found - 1]:
                    centres[found - 1], energies[found - 1] = centre, peak
            else:
                centres[found], energies[found] = centre, peak
                found += 1
        width, peak, mass, moment = 0, 0.0, 0.0, 0.0
    return centres[:found], energies[:found]
