"""Recognise a table whose rows are heartbeats, and give each beat its time.

The intervals themselves are the clock. Stamps, which a phone adds as packets arrive, only show
where beats are missing.
"""

import logging
from typing import NamedTuple

import numpy as np

from ..beat_intervals import RATE_HZ, beat_places
from .base import check_size
from .clock import MAX_REPEAT_S, check_jumps
from .rate_fitting import STAMP_UNITS_S, unix_unit

log = logging.getLogger(__name__)

NAMED_ROWS, UNNAMED_ROWS = 32, 1024  # so many rows decide whether a table lists beats
USUAL_MS, POSSIBLE_MS = (300, 2000), (200, 3000)
LEAST_CHANGE_SHARE = 0.003  # a heart changes more from beat to beat, and a sampled signal less
SMOOTH = 0.7  # the correlation of successive changes above which values trace a sampled wave
MOST_CHANGE_PER_S = 0.5  # as a share, of intervals that were resampled
EXACT_S = 0.003
# The least gap that stamps can show: exact ones, those of packets, and those of long batches.
EXACT_GAP_S, LOOSE_GAP_S, BATCH_GAP_S = 0.2, 2.5, 65.0
AHEAD_ROWS, BATCH_ROWS = 16, 10  # the first is those in which a late packet may be made up for


class Beats(NamedTuple):
    """Some intervals, and the sample at which each ends."""

    places: np.ndarray
    intervals_ms: np.ndarray


def interval_unit_ms(values: np.ndarray, unit: str = "") -> float | None:
    """Return 1 or 1000 if the values are beat intervals in ms or s, by their size or their unit."""
    usual = np.median(values[values > 0]) if (values > 0).any() else 0
    fitting = (size for size in (1, 1000) if USUAL_MS[0] <= usual * size <= USUAL_MS[1])
    return next(fitting, 1 if unit == "ms" and usual > 50 else None)


def vary_like_beats(values: np.ndarray) -> bool:
    """Tell whether numbers with no name look like beat intervals, and not like a sampled signal."""
    known = values[np.isfinite(values) & (values != 0)]  # some apps write 0 for a missed beat
    if len(known) < max(8, 0.8 * len(values)) or known.min() < 0:
        return False
    if not (size := interval_unit_ms(known)):
        return False
    possible = (known * size >= POSSIBLE_MS[0]) & (known * size <= POSSIBLE_MS[1])
    is_lively = _change_share(known) >= LEAST_CHANGE_SHARE
    return bool(
        possible.mean() >= 0.95 and is_lively and not (_is_smooth(known) or _has_spikes(known))
    )


def are_resampled(values: np.ndarray, rate_hz: float) -> bool:
    """Tell whether intervals are a curve that was sampled at this rate, and not a list."""
    known = values[np.isfinite(values)]
    return (
        len(known) > 1 and _is_smooth(known) and _change_share(known) * rate_hz < MOST_CHANGE_PER_S
    )


def _has_spikes(values: np.ndarray) -> bool:
    """Tell whether large changes come in runs of one sign, as on the flanks of a QRS complex.

    Around an early or a missed beat they alternate.
    """
    changes = np.diff(values)
    signs = np.sign(changes) * (np.abs(changes) > 5 * np.median(np.abs(changes)))
    pairs = signs[1:] * signs[:-1]
    return bool((pairs > 0).sum() > max(1, 1.2 * (pairs < 0).sum()))


def _change_share(values: np.ndarray) -> float:
    return float(np.median(np.abs(np.diff(values))) / np.median(np.abs(values[values != 0])))


def _is_smooth(values: np.ndarray) -> bool:
    """Tell whether values trace a curve, or are held, as intervals that were resampled are."""
    changes = np.diff(values)
    is_held = len(changes) and (changes == 0).mean() > 0.6
    return bool(is_held or changes[1:] @ changes[:-1] > SMOOTH * changes @ changes)


def beat_stamp_unit(
    stamps: np.ndarray, intervals_s: np.ndarray, unit_s: float | None, is_named: bool
) -> float | None:
    """Return the stamps' unit in seconds if they advance by one interval in each row."""
    known = np.isfinite(stamps) & (intervals_s > 0)
    if known.sum() < 3:
        return None
    steps, intervals_s = np.diff(stamps[known]), intervals_s[known][1:]
    is_even = steps.min() > 0 and np.ptp(steps) <= 0.02 * steps.max()
    is_batched = (steps == 0).mean() > 0.8 and not _is_smooth(intervals_s)
    unit_s = unit_s or (unix_unit(stamps[known][0]) if is_batched else None)
    for unit in [unit_s] if unit_s else STAMP_UNITS_S.values():
        span_s, sum_s = steps.sum() * unit, intervals_s.sum()
        if is_even:  # whole seconds look even while the heart beats once a second
            is_list = is_named and abs(span_s - sum_s) < min(1.0, 0.1 * sum_s)
        elif is_named:
            is_list = (unit_s and is_batched) or 0.6 < span_s / sum_s < (1e9 if unit_s else 100)
        else:
            is_list = _are_exact(steps * unit, intervals_s)
        if is_list:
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
        late_s = np.nancumsum(steps_s - intervals_s[1:]) * (not self.marks_starts)
        caught_up_s = float(
            (np.maximum.accumulate(np.append(0, late_s))[1:] - late_s).max(initial=0)
        )
        is_exact = (marks_ends or self.marks_starts) and caught_up_s < EXACT_GAP_S
        self.least_gap_s, self.ahead = LOOSE_GAP_S + caught_up_s, AHEAD_ROWS
        if is_exact or np.isnan(steps_s).all():
            self.least_gap_s, self.ahead = EXACT_GAP_S, 1
        elif np.convolve(np.abs(steps_s) < 0.05, np.ones(BATCH_ROWS)).max() >= BATCH_ROWS:
            self.least_gap_s = BATCH_GAP_S
        self.waiting = np.empty((0, 2))
        self.sum_s = self.gaps_s = 0.0
        self.stamp_s = self.lateness_s = np.nan
        self.place, self.rows, self.skipped = -1, 0, 0

    def add(self, rows: np.ndarray, final: bool) -> Beats:
        """Take the next rows, and return the beats whose time is now settled."""
        stamps_s = np.append(self.stamp_s, rows[:, 0])
        steps_s = np.diff(stamps_s)  # a packet may be stamped before the end of the last one
        check_jumps(
            self.name, np.where(steps_s < -2 * MAX_REPEAT_S, steps_s, steps_s.clip(0)), self.rows
        )
        self.stamp_s, self.rows = stamps_s[-1], self.rows + len(rows)
        self.skipped += int((~(rows[:, 1] > 0) & np.isnan(rows[:, 0])).sum())  # stamps show a gap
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
        late_s = np.fmax.accumulate(np.append(self.lateness_s, late_s))  # only a new high is a gap
        jumps_s = np.diff(late_s)
        gaps_s = np.cumsum(np.append(self.gaps_s, np.where(jumps_s > self.least_gap_s, jumps_s, 0)))
        self.sum_s, self.gaps_s, self.lateness_s = sums_s[count - 1], gaps_s[-1], late_s[-1]
        check_size(self.name, int(min(self.sum_s + self.gaps_s, 1e12) * RATE_HZ), RATE_HZ)
        places = beat_places(sums_s[:count] + gaps_s[1:], self.place)
        self.place = int(places[-1])
        return Beats(places, rows[:count, 1])
