"""Recognise a table whose rows are heartbeats, and give each beat its time.

The intervals themselves are the clock. Stamps, which a phone adds as packets arrive, only show
where beats are missing.
"""

import logging
from typing import NamedTuple

import numpy as np

from ..beat_intervals import RATE_HZ, beat_places
from .base import check_size
from .clock import check_jumps
from .rate_fitting import STAMP_UNITS_S

log = logging.getLogger(__name__)

NAMED_ROWS, UNNAMED_ROWS = 32, 256  # so many rows decide whether a table lists beats
USUAL_MS, POSSIBLE_MS = (300, 2000), (200, 3000)
LEAST_CHANGE_SHARE = 0.003  # a heart changes more from beat to beat, and a sampled signal less
SMOOTH = 0.7  # the correlation of successive changes above which values trace a sampled wave
EXACT_S, EXACT_GAP_S, LOOSE_GAP_S = 0.003, 0.2, 2.5
AHEAD_ROWS = 16  # in which a late packet may be made up for


class Beats(NamedTuple):
    """Some intervals, and the sample at which each ends."""

    places: np.ndarray
    intervals_ms: np.ndarray


def interval_unit_ms(values: np.ndarray) -> float | None:
    """Return 1 or 1000 if the values are of the size of beat intervals in ms or in s."""
    usual = np.median(values[values > 0]) if (values > 0).any() else 0
    return next((size for size in (1, 1000) if USUAL_MS[0] <= usual * size <= USUAL_MS[1]), None)


def vary_like_beats(values: np.ndarray) -> bool:
    """Tell whether numbers with no name look like beat intervals, and not like a sampled signal."""
    values = values[np.isfinite(values)]
    if len(values) < 16 or not (size := interval_unit_ms(values)) or values.min() < 0:
        return False
    possible = (values * size >= POSSIBLE_MS[0]) & (values * size <= POSSIBLE_MS[1])
    changes = np.diff(values)
    is_lively = np.median(np.abs(changes)) >= LEAST_CHANGE_SHARE * np.median(values)
    return bool(possible.mean() >= 0.95 and is_lively and not is_smooth(values))


def is_smooth(values: np.ndarray) -> bool:
    """Tell whether values trace a curve, or are held, as intervals that were resampled are."""
    changes = np.diff(values[np.isfinite(values)])
    is_held = len(changes) and (changes == 0).mean() > 0.6
    return bool(is_held or changes[1:] @ changes[:-1] > SMOOTH * changes @ changes)


def beat_stamp_unit(
    stamps: np.ndarray, values: np.ndarray, unit_s: float | None, is_named: bool
) -> float | None:
    """Return the stamps' unit in seconds if they advance by one interval in each row."""
    known = np.isfinite(stamps) & (values > 0)
    if known.sum() < 3 or not (size := interval_unit_ms(values)):
        return None
    intervals_s = values[known][1:] * size / 1000
    for unit in [unit_s] if unit_s else STAMP_UNITS_S.values():
        steps_s = np.diff(stamps[known]) * unit
        is_even, ratio = np.ptp(steps_s) <= 0.02 * steps_s.max(), steps_s.sum() / intervals_s.sum()
        if not is_even and _are_exact(steps_s, intervals_s):
            return unit
        if is_named and (0.9 < ratio < 1.1 if is_even else 0.6 < ratio < (1e9 if unit_s else 100)):
            return unit
    return None


def _are_exact(steps_s: np.ndarray, intervals_s: np.ndarray) -> bool:
    return bool((np.abs(steps_s - intervals_s) < EXACT_S).sum() > len(steps_s) / 2)


class BeatTimer:
    """Places rows of (stamp in seconds, interval in ms). The stamps of a bare list are NaN."""

    def __init__(self, name: str, opening: np.ndarray) -> None:
        self.name = name
        steps_s, intervals_s = np.diff(opening[:, 0]), opening[:, 1] / 1000
        marks_ends, self.marks_starts = (
            _are_exact(steps_s, own) for own in (intervals_s[1:], intervals_s[:-1])
        )
        self.marks_starts &= not marks_ends
        is_loose = np.isfinite(steps_s).any() and not (marks_ends or self.marks_starts)
        self.least_gap_s, self.ahead = (LOOSE_GAP_S, AHEAD_ROWS) if is_loose else (EXACT_GAP_S, 1)
        self.waiting = np.empty((0, 2))
        self.sum_s = self.gaps_s = 0.0
        self.stamp_s = self.lateness_s = np.nan
        self.place, self.rows, self.skipped = -1, 0, 0

    def add(self, rows: np.ndarray, final: bool) -> Beats:
        """Take the next rows, and return the beats whose time is now settled."""
        stamps_s = np.append(self.stamp_s, rows[:, 0])
        check_jumps(self.name, np.diff(stamps_s), self.rows)
        self.stamp_s, self.rows = stamps_s[-1], self.rows + len(rows)
        self.skipped += int((~(rows[:, 1] > 0)).sum())
        if final and self.skipped:
            log.warning(f"{self.name}: {self.skipped:,} rows hold no interval, and are left out.")
        rows = np.concatenate([self.waiting, rows[rows[:, 1] > 0]])
        count = len(rows) if final else max(len(rows) - self.ahead + 1, 0)
        self.waiting = rows[count:]
        if not count:
            return Beats(np.empty(0, np.int64), np.empty(0))
        sums_s = np.cumsum(np.append(self.sum_s, rows[:, 1] / 1000))[1:]
        ends_s = rows[:, 0] + self.marks_starts * rows[:, 1] / 1000
        late_s = np.append(ends_s - sums_s, np.full(self.ahead, np.nan))
        late_s = np.fmin.reduce([late_s[first : first + count] for first in range(self.ahead)])
        jumps_s = np.diff(late_s, prepend=self.lateness_s)
        gaps_s = np.cumsum(np.append(self.gaps_s, np.where(jumps_s > self.least_gap_s, jumps_s, 0)))
        self.sum_s, self.gaps_s, self.lateness_s = sums_s[count - 1], gaps_s[-1], late_s[-1]
        check_size(self.name, int(min(self.sum_s + self.gaps_s, 1e12) * RATE_HZ), RATE_HZ)
        places = beat_places(sums_s[:count] + gaps_s[1:], self.place)
        self.place = int(places[-1])
        return Beats(places, rows[:count, 1])
