"""Stretches of rhythm: a fast or slow rate, irregularity like that of fibrillation, and flutter."""

import numpy as np

from .beat_families import cut_waves
from .beat_segments import RATE_HZ
from .beat_shapes import running_quantile

FAST, SLOW = 100.0, 50.0  # beats a minute, as in the clinic
FASTER, SLOWER = 1.25, 0.75  # and this far from the person's usual rate
RATE_BEATS, IRREGULAR_RATE_BEATS = 7, 41
EPISODES_APART_S = 30.0
OSCILLATION_HZ, LEAKAGE = (2.2, 9.0), 0.6


def heart_rate(intervals_s: np.ndarray, irregular: np.ndarray) -> np.ndarray:
    """Return the rate a minute around each beat. Pairs of intervals keep it steady in bigeminy."""
    pairs_s = (intervals_s + np.roll(intervals_s, -1)) / 2
    brief_s, long_s = (
        running_quantile(pairs_s, np.isfinite(pairs_s), width)
        for width in (RATE_BEATS, IRREGULAR_RATE_BEATS)
    )
    return 60 / np.where(irregular, long_s, brief_s)


def rate_excess(rate: np.ndarray, usual: float) -> np.ndarray:
    """Return the logarithm of how far each rate lies past the fast or slow limit, or else 0."""
    fast, slow = max(FAST, FASTER * usual), min(SLOW, SLOWER * usual)
    return np.nan_to_num(np.log(rate / rate.clip(slow, fast)))


def episode_onsets(active: np.ndarray, times_s: np.ndarray, length_s: float) -> np.ndarray:
    """Keep the first `length_s` seconds of each episode in `active`, a mask of the beats."""
    when_s = times_s[active]
    begins = np.diff(when_s, prepend=-np.inf) > EPISODES_APART_S
    kept = active.copy()
    kept[active] = when_s - np.maximum.accumulate(np.where(begins, when_s, -np.inf)) < length_s
    return kept


def oscillating(leads: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """Return (times, leads): whether the 2 s around a time are nearly a sine wave of a few hertz.

    Ventricular flutter and fibrillation are, and noise is not. A sine wave cancels with itself half
    a period later: the leakage of Kuo and Dillman (Computers in Cardiology, 1978).
    """
    waves = np.nan_to_num(cut_waves(leads, times_s, (-1.0, 1.0)))
    half = np.pi * np.abs(waves).sum(axis=2) / (np.abs(np.diff(waves)).sum(axis=2) + 1e-300)
    shortest, longest = RATE_HZ / 2 / OSCILLATION_HZ[1], RATE_HZ / 2 / OSCILLATION_HZ[0]
    steps = np.arange(waves.shape[2] - round(longest) - 1)
    lag = np.rint(half.clip(shortest, longest)).astype(int)
    first, second = waves[..., steps], np.take_along_axis(waves, steps + lag[..., None], axis=2)
    left, whole = np.abs(first + second).sum(axis=2), (np.abs(first) + np.abs(second)).sum(axis=2)
    return (left < LEAKAGE * whole) & (half > shortest) & (half < longest)
