"""Beats in several ECG leads at once, or in a PPG, over minutes of signal.

Each lead's envelope is divided by the height of its own beats, so gain and polarity do not matter.
The envelopes are averaged with weights that follow each lead's contrast from second to second, so
a noisy or lost lead neither adds beats nor hides them.
"""

from typing import NamedTuple

import numba
import numpy as np

from .beat_segments import RATE_HZ, bridge_short_gaps
from .beat_waves import TINY, interpolate, zero_gaps
from .cascade_qrs import band_pass

BANDS_HZ = {"ecg": (0.8, 35.0), "ppg": (0.6, 8.0)}
QRS_BAND_HZ = (5.0, 22.0)
ENVELOPE_S = 0.1
REFRACTORY_S = {"ecg": 0.2, "ppg": 0.28}
FLAT_S = 1.0
FRAME_S = 0.25  # heights and weights are measured this often
CLEAN_CONTRAST = 5.0  # leads that reach it count alike
# Shares of the usual height: a clear peak is a beat, a small one if it stands alone, and a faint
# one only where a beat is missing.
CLEAR, SMALL, FAINT = 0.42, 0.25, 0.15
T_WAVE_S = 0.55  # the latest that one follows its beat


class Beats(NamedTuple):
    """The beats of some leads."""

    times_s: np.ndarray  # (beats,) from the first sample
    contrast: np.ndarray  # (beats, leads): beat height over the level between beats; 0 if lost


def clean_lead(
    values: np.ndarray, rate_hz: float, type: str, first_s: float, count: int
) -> np.ndarray:
    """Band-pass an `ecg` or `ppg`, (time,), and return `count` samples at `RATE_HZ`.

    They begin `first_s` after its first sample. Gaps and flat lines are NaN.
    """
    values = np.array(bridge_short_gaps(values, rate_hz) if len(values) else values, dtype=float)
    _blank_flat_lines(values, round(FLAT_S * rate_hz))
    filtered = band_pass(values, rate_hz, *BANDS_HZ[type])
    even = interpolate(filtered, (first_s + np.arange(count) / RATE_HZ) * rate_hz)
    # At this rate, a second pass leaves next to nothing of mains hum.
    return band_pass(even, RATE_HZ, 0.3, BANDS_HZ["ecg"][1])


def find_beats_in_leads(leads: np.ndarray, type: str) -> Beats:
    """Find the beats in `leads`, (leads, time), from `clean_lead`."""
    frame = round(FRAME_S * RATE_HZ)
    frames = np.arange(-(-leads.shape[1] // frame)) * frame + frame / 2
    envelopes = np.stack([_envelope(lead, type) for lead in leads])
    heights, contrasts = np.stack([_height_and_contrast(item, frame) for item in envelopes], axis=1)
    weights = np.minimum(contrasts, CLEAN_CONTRAST) ** 4
    weights /= np.maximum(weights.sum(axis=0), TINY)
    joint = np.sqrt(_weighted_sum(zero_gaps(envelopes**2), weights / heights**2, frame))
    times_s = _pick_peaks(joint, REFRACTORY_S[type])
    contrast = [np.interp(times_s * RATE_HZ, frames, item) for item in contrasts]
    return Beats(times_s, np.stack(contrast, axis=1))


@numba.njit(cache=True)
def _blank_flat_lines(values: np.ndarray, shortest: int) -> None:
    first = 0
    for index in range(1, len(values) + 1):
        if index == len(values) or values[index] != values[first]:
            if index - first >= shortest:
                values[first:index] = np.nan
            first = index


def _envelope(lead: np.ndarray, type: str) -> np.ndarray:
    """The root mean square of the QRS band, or of a pulse's upstroke. NaN in gaps."""
    from scipy.ndimage import uniform_filter1d

    if type == "ecg":
        sharp = zero_gaps(band_pass(lead, RATE_HZ, *QRS_BAND_HZ))
    else:
        slope = zero_gaps(np.gradient(lead))
        # A pulse rises faster than it falls, whichever way up it was recorded.
        low, high = np.percentile(slope, [4, 96])
        sharp = np.maximum(slope if high >= -low else -slope, 0)
    width = round(ENVELOPE_S * RATE_HZ) | 1
    power = uniform_filter1d(uniform_filter1d(sharp**2, width), width // 2 | 1)
    return np.where(np.isfinite(lead), np.sqrt(np.maximum(power, 0)), np.nan)


def _height_and_contrast(envelope: np.ndarray, frame: int) -> np.ndarray:
    """Return (2, frames): the usual height of a beat, and how far beats stand out just now."""
    from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

    parts = np.pad(envelope, (0, -len(envelope) % frame), mode="edge").reshape(-1, frame)
    present = np.isfinite(parts).all(axis=1)
    result = np.stack([np.ones(len(parts)), np.zeros(len(parts))])
    if not present.any() or not parts[present].any():
        return result
    parts = parts[present]
    tallest = maximum_filter1d(parts.max(axis=1), 7)
    height = median_filter(tallest, 41, mode="reflect")
    # Without a floor, the noise of a long pause would be scaled up into beats.
    height = np.maximum(height, max(0.3 * np.percentile(tallest, 70), 1e-6 * tallest.max()))
    between = uniform_filter1d(minimum_filter1d(parts.mean(axis=1), 3), 3)
    contrast = np.minimum(height, maximum_filter1d(tallest, 5)) / (between + 0.05 * height)
    result[:, present] = height, contrast
    result[0] = np.interp(np.arange(len(present)), np.flatnonzero(present), height)
    result[1] *= np.where(minimum_filter1d(present, 3), 1.0, 0.05)
    return result


@numba.njit(cache=True)
def _weighted_sum(envelopes: np.ndarray, weights: np.ndarray, frame: int) -> np.ndarray:
    """Sum (leads, time) with weights, (leads, frames), that change linearly between frames."""
    total, last = np.zeros(envelopes.shape[1]), weights.shape[1] - 1
    for lead in range(len(envelopes)):
        for index in range(len(total)):
            position = max(index / frame - 0.5, 0.0)
            left = int(position)
            low, high = weights[lead, left], weights[lead, min(left + 1, last)]
            total[index] += envelopes[lead, index] * (low + (position - left) * (high - low))
    return total


def _pick_peaks(envelope: np.ndarray, refractory_s: float) -> np.ndarray:
    """Return the times of the beats in an envelope whose usual beat has height 1."""
    from scipy.ndimage import rank_filter
    from scipy.signal import find_peaks

    peaks = find_peaks(envelope, height=FAINT, distance=refractory_s * RATE_HZ)[0]
    heights = envelope[peaks]
    since_s = np.diff(peaks, prepend=-np.inf) / RATE_HZ
    until_s = np.diff(peaks, append=np.inf) / RATE_HZ
    of_last = heights / np.roll(heights, 1)
    # A P or T wave lies close to a taller peak. A tall T wave still has diastole after it.
    p_wave = (until_s < 0.28) & (heights < 0.7 * np.minimum(np.roll(heights, -1), 1.2))
    t_wave = (since_s < 0.38) & (of_last < 0.4) & (heights < 0.8)
    doubtful = (since_s < 0.38) & (of_last < 0.55) & (heights < 0.8)
    doubtful |= (since_s < 0.32) & (of_last < 0.85) & (until_s > 1.5 * since_s)
    kept = ~p_wave & ~t_wave
    peaks, chosen = peaks[kept], ((heights > CLEAR) & ~doubtful)[kept]
    floor = rank_filter(envelope[::8], 9, 25)[peaks // 8]  # the quieter part of 1.6 s
    while chosen.sum() > 2 and len(more := _search_back(envelope, peaks, chosen, floor)):
        chosen[more] = True
    # The centre of a complex is steadier than its top, which may have two humps.
    around = np.clip(peaks[chosen, None] + np.arange(-7, 8), 0, len(envelope) - 1)
    weights = np.maximum(envelope[around] - 0.6 * envelope[peaks[chosen], None], 0)
    return (weights * around).sum(axis=1) / weights.sum(axis=1) / RATE_HZ


def _search_back(
    envelope: np.ndarray, peaks: np.ndarray, chosen: np.ndarray, floor: np.ndarray
) -> np.ndarray:
    """Return which of the lesser peaks are beats too: at most one between two chosen ones."""
    from scipy.ndimage import median_filter

    beats = peaks[chosen]
    lesser = np.flatnonzero(~chosen & (peaks > beats[0]) & (peaks < beats[-1]))
    gap, heights = np.searchsorted(beats, peaks[lesser]) - 1, envelope[peaks[lesser]]
    since, until = peaks[lesser] - beats[gap], beats[gap + 1] - peaks[lesser]
    # What follows the other beats at the same delay is their T wave.
    others = beats[np.clip(gap[:, None] + np.arange(-5, 6), 0, len(beats) - 1)]
    echo = np.median(envelope[np.minimum(others + since[:, None], len(envelope) - 1)], axis=1)
    floor = np.maximum(floor[lesser], 0.5 * echo * (since < T_WAVE_S * RATE_HZ))
    missing = np.minimum(since, until) > 0.7 * median_filter(np.diff(beats), 17)[gap]
    likely = heights > np.where(missing, 2 * floor, np.maximum(SMALL, 3 * floor))
    order = np.argsort(-heights[likely])
    return lesser[likely][order][np.unique(gap[likely][order], return_index=True)[1]]
