"""The interval that each beat should have had, from the normal intervals before it.

Intervals are logarithms of seconds here, so that a difference is a share. Interval i ends at beat
i, and is NaN where it is not known.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .beat_shapes import running_quantile

RECENT = 5  # normal intervals that set the expectation
EARLY_SPREADS = 2.4
LONGEST_RUN_S = 120.0  # after which a run is the new normal
FAST_S = 0.6  # 100 beats a minute
LEAST_STEP = 0.09  # by which a run of premature beats begins and ends
TAKEOVER_STEP = 0.3  # the sinus node does not speed up this much in one beat
HALF_TOLERANCE = 0.08
NEARBY, SLOW_SHARE = 61, 0.06  # beats, and the share of them that makes a pattern


class Timing(NamedTuple):
    """Each array is (beats,)."""

    expected: np.ndarray  # the interval of a normal beat
    early: np.ndarray  # True for a premature beat


def interval_spread(intervals: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the SD of the change between `known` intervals, leaving out what ectopic beats add.

    A low quantile ignores scattered ones, and the best of three lags ignores bigeminy and trigeminy.
    """
    spreads = []
    for lag in (1, 2, 3):
        change, pairs = np.abs(intervals - np.roll(intervals, lag)), known & np.roll(known, lag)
        pairs[:lag] = False
        spreads.append(running_quantile(change, pairs, NEARBY, 0.3) / 0.385)
    return np.nan_to_num(np.fmin.reduce(spreads))


def expected_intervals(
    intervals: np.ndarray, odd: np.ndarray, other_p: np.ndarray, spread: np.ndarray, least: np.ndarray
) -> Timing:
    """Follow the normal rhythm through premature beats, bigeminy and runs.

    `odd` marks beats of unusual shape. The normal interval is known to be at least `least`.
    """
    count = len(intervals)
    expected, early = np.empty(count), np.zeros(count, dtype=bool)
    values, is_odd, margins = intervals.tolist(), odd.tolist(), (EARLY_SPREADS * spread).tolist()
    is_other = other_p.tolist()
    recent = deque([_first_guess(intervals, odd)] * RECENT, maxlen=RECENT)
    common = float(np.median(intervals[known])) if (known := np.isfinite(intervals)).any() else 0.0
    index, after_ectopic = 0, False
    while index < count:
        value, margin = values[index], margins[index]
        middle = sorted(recent)[RECENT // 2]
        # The last interval counts too, since breathing moves the rate from beat to beat.
        usual = middle + 0.5 * min(max(recent[-1] - middle, -margin), margin)
        usual = expected[index] = max(usual, least[index])
        if math.isnan(value):
            after_ectopic = is_odd[index]
        elif is_odd[index]:
            early[index], after_ectopic = value < usual - margin, True
        elif value < usual - margin and index and is_odd[index - 1]:
            after_ectopic = False  # an interpolated beat splits one normal interval in two
        elif value < usual - (margin / 2 if is_other[index] else margin):
            end = _end_of_run(values, is_odd, is_other, index, usual, common, max(margin, LEAST_STEP))
            if end is None:
                recent.extend([value] * 2)
                after_ectopic = False
            else:
                expected[index:end], early[index:end] = usual, True
                if end == count or not values[end] > usual - margin:  # the old rate is not back
                    recent.extend(values[index:end][-RECENT:])
                index, after_ectopic = end - 1, True
        elif after_ectopic:
            # A ventricular beat leaves the sinus node's rhythm alone, and an atrial one resets it.
            share = 0.5 if is_odd[index - 1] else 0.2
            shortest = math.log((1 - share) * math.exp(value) + share * math.exp(values[index - 1]))
            recent.append(min(max(usual, shortest), value))
            after_ectopic = False
        else:
            recent.append(value)
        index += 1
    return Timing(expected, early)


def _first_guess(intervals: np.ndarray, odd: np.ndarray) -> float:
    known = np.isfinite(intervals)
    normal = known & ~odd & ~np.roll(odd, 1)
    if normal[:30].sum() >= 3:
        return float(np.median(intervals[normal][:15]))
    return math.log(np.exp(intervals[known][:16]).mean()) if known.any() else 0.0


def _end_of_run(
    values: list[float], odd: list[bool], other_p: list[bool], first: int, usual: float, common: float, step: float
) -> int | None:
    """Return the beat after the premature ones from `first`, or None if the rate merely rose.

    An ectopic run stops at once, whereas the sinus node slows down by degrees.
    """
    elapsed_s, end, stopped = 0.0, first + 1, False
    while end < len(values) and elapsed_s < LONGEST_RUN_S and not math.isnan(values[end]):
        back = values[end] > usual - (0.2 if other_p[end] else 0.6) * step
        if odd[end] or back or values[end] - values[end - 1] > 3 * step:
            stopped = True
            break
        elapsed_s += math.exp(values[end])
        end += 1
    if end == first + 1:
        return end
    typical = sorted(values[first:end])[(end - first) // 2]
    depth, fast = usual - typical, typical < math.log(FAST_S)
    if not fast and end - first > 3 and abs(depth - math.log(2)) < HALF_TOLERANCE:
        return None  # every other beat had been blocked, or missed
    if end - first > NEARBY / 2 and typical > common - step:
        return None  # the rate is back to what it mostly is
    if stopped and not odd[end]:
        sudden = values[end] - values[end - 1] > max(0.7 * step, 0.4 * depth)
        if sudden or (sum(other_p[first:end]) > (end - first) / 2 and not other_p[end]):
            return end
    return end if fast and min(depth, usual - values[first]) > TAKEOVER_STEP else None


def slow_beats(intervals: np.ndarray, known: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Mark beats that come suddenly late, though not after an early one, where many do so.

    Where ectopic runs hold most of the beats, these are the few that the sinus node gets in.
    """
    from scipy.ndimage import uniform_filter1d

    late = intervals - running_quantile(intervals, known, NEARBY)
    before = np.roll(late, 1)
    slow = known & (late > np.maximum(LEAST_STEP, 3 * spread)) & (before > -0.5 * late)
    slow &= before < 0.3 * late
    return slow & (uniform_filter1d(slow * 1.0, NEARBY) > SLOW_SHARE)
