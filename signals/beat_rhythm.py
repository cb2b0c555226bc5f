"""Stretches of rhythm: the heart rate, its usual value, and when an episode is new."""

from collections import deque

import numpy as np

from .beat_waves import long_runs, running_quantile

FAST, SLOW = 100.0, 50.0  # beats a minute, as in the clinic
FASTER, SLOWER = 1.25, 0.75  # and this far from the person's usual rate
RATE_BEATS, IRREGULAR_RATE_BEATS = 7, 41
EPISODE_BEATS, EPISODES_APART_S = 5, 30.0
HABIT_STEP_S, HABIT_SAMPLES = 5.0, 20_000  # about a day


class Habits:
    """A person's usual rhythm, from samples of all the stretches that have been judged so far."""

    def __init__(self) -> None:
        self.samples: deque[np.ndarray] = deque()

    def usual(self, times_s: np.ndarray, measures: np.ndarray) -> np.ndarray:
        """Add `measures`, (beats, measures), and return the median of each over time."""
        sampled = measures[
            np.searchsorted(times_s, np.arange(times_s[0], times_s[-1], HABIT_STEP_S))
        ]
        self.samples.append(sampled[np.isfinite(sampled).all(axis=1)])
        if len(known := np.concatenate(self.samples)) > HABIT_SAMPLES:
            self.samples.popleft()
        return np.median(known, axis=0) if len(known) else np.full(measures.shape[1], np.nan)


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
    kept = long_runs(active, EPISODE_BEATS)
    when_s = times_s[kept]
    begins = np.diff(when_s, prepend=-np.inf) > EPISODES_APART_S
    kept[kept] = when_s - np.maximum.accumulate(np.where(begins, when_s, -np.inf)) < length_s
    return kept
