"""The interval that each beat should have had, from the normal intervals before it.

Intervals are logarithms of seconds here, so that a difference is a share. Interval i ends at beat
i, and is NaN where it is not known.
"""

import math
from collections import deque
from statistics import NormalDist, median
from typing import NamedTuple

import numpy as np

from .beat_waves import running_quantile, running_share

RECENT, NEARBY = 5, 61  # normal intervals that set the expectation, and the spread
EARLY_SPREADS = 2.4
LEAST_STEP = 0.09  # by which a run of premature beats begins and ends
TAKEOVER_STEP = 0.3  # the sinus node does not speed up this much in one beat
FAST = math.log(0.6)  # 100 beats a minute
LONGEST_RUN_S = 120.0  # after which a run is the new normal
SLOW_SHARE = 0.06  # of the beats nearby, for late ones to make a pattern


class Series(NamedTuple):
    """A value for each beat, in lists, which a loop reads faster than arrays."""

    intervals: list[float]
    odd: list[bool]
    other_p: list[bool]
    common: float  # the median interval


def interval_spread(intervals: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the SD of the change between `known` intervals, without what ectopic beats add.

    A low quantile ignores scattered ones, and the best of three lags bigeminy and trigeminy.
    """
    quantile = 0.3 if known.sum() > NEARBY / 2 else 0.5  # of a few changes, it would be chance
    spreads = []
    for lag in (1, 2, 3):
        change, pairs = np.abs(intervals - np.roll(intervals, lag)), known & np.roll(known, lag)
        pairs[:lag] = False
        spreads.append(running_quantile(change, pairs, NEARBY, quantile))
    return np.nan_to_num(np.fmin.reduce(spreads)) / NormalDist().inv_cdf(0.5 + quantile / 2)


def expected_intervals(
    intervals: np.ndarray,
    odd: np.ndarray,
    other_p: np.ndarray,
    spread: np.ndarray,
    least: np.ndarray,
    has_shapes: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Follow the normal rhythm through premature beats, bigeminy and runs. All are (beats,).

    Args:
        odd: Beats of unusual shape.
        other_p: Beats with an unusual P wave, which need be only half as early.
        spread: The SD of a normal interval.
        least: The normal interval is known to be at least this.
        has_shapes: False if any premature beat may be ventricular, though not marked as `odd`.

    Returns:
        The interval of a normal beat, and whether each beat is premature.
    """
    known = np.isfinite(intervals)
    common = float(np.median(intervals[known])) if known.any() else 0.0
    series = Series(intervals.tolist(), odd.tolist(), other_p.tolist(), common)
    values, margins, floors = series.intervals, (EARLY_SPREADS * spread).tolist(), least.tolist()
    expected, early = np.empty(len(values)), np.zeros(len(values), dtype=bool)
    recent = deque([_first_guess(intervals, odd)] * RECENT, maxlen=RECENT)
    index, after_ectopic = 0, False
    while index < len(values):
        value, margin, after_odd = values[index], margins[index], index and series.odd[index - 1]
        middle = sorted(recent)[RECENT // 2]
        # The last interval counts too, since breathing moves the rate from beat to beat.
        usual = middle + 0.5 * min(max(recent[-1] - middle, -margin), margin)
        usual = expected[index] = max(usual, floors[index])
        ectopic = False
        if math.isnan(value):
            pass
        elif series.odd[index]:
            early[index], ectopic = value < usual - margin, True
        elif after_odd and value < usual - margin:
            pass  # an interpolated beat splits one normal interval in two
        elif value < usual - (margin / 2 if series.other_p[index] else margin):
            if end := _end_of_run(series, index, usual, max(margin, LEAST_STEP)):
                expected[index:end], early[index:end] = usual, True
                if end == len(values) or not values[end] > usual - margin:
                    recent.extend(values[index:end])  # the old rate is not back
                index, ectopic = end - 1, True
            else:
                recent.extend([value] * 2)
        elif after_ectopic:
            # A ventricular beat leaves the sinus node's rhythm alone, and an atrial one resets it.
            share = 0.5 if after_odd or not has_shapes else 0.2
            shortest = math.log((1 - share) * math.exp(value) + share * math.exp(values[index - 1]))
            recent.append(min(max(usual, shortest), value))
        else:
            recent.append(value)
        index, after_ectopic = index + 1, ectopic
    return expected, early


def slow_beats(intervals: np.ndarray, known: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Mark beats that come suddenly late, though not after an early one, where many do so.

    Where ectopic runs hold most of the beats, these are the few that the sinus node gets in.
    """
    late = intervals - running_quantile(intervals, known, NEARBY)
    before = np.roll(late, 1)
    slow = known & (late > np.maximum(LEAST_STEP, 3 * spread))
    slow &= (before > -0.5 * late) & (before < 0.3 * late)
    return slow & (running_share(slow, NEARBY) > SLOW_SHARE)


def slow_intervals(intervals: np.ndarray, slow: np.ndarray) -> np.ndarray:
    """Return the shorter intervals of the `slow` beats near each beat, or minus infinity."""
    near = running_share(slow, 41) > 0.01
    return np.where(near, running_quantile(intervals, slow, 9, 0.25), -np.inf)


def _first_guess(intervals: np.ndarray, odd: np.ndarray) -> float:
    known = np.isfinite(intervals)
    normal = known & ~odd & ~np.roll(odd, 1)
    if normal[:30].sum() >= 3:
        return float(np.median(intervals[normal][:15]))
    return math.log(np.exp(intervals[known][:16]).mean()) if known.any() else 0.0


def _end_of_run(series: Series, first: int, usual: float, step: float) -> int | None:
    """Return the beat after the premature ones from `first`, or None if the rate merely rose.

    An ectopic run stops at once, whereas the sinus node slows down by degrees.
    """
    values, odd, other_p, common = series
    elapsed_s, end, stopped = 0.0, first + 1, False
    while end < len(values) and elapsed_s < LONGEST_RUN_S and not math.isnan(values[end]):
        back = values[end] > usual - (0.2 if other_p[end] else 0.6) * step
        if stopped := odd[end] or back or values[end] - values[end - 1] > 3 * step:
            break
        elapsed_s, end = elapsed_s + math.exp(values[end]), end + 1
    if (length := end - first) == 1:
        return end
    typical = median(values[first:end])
    depth = usual - typical
    if typical > FAST and length > 3 and abs(depth - math.log(2)) < LEAST_STEP:
        return None  # every other beat had been blocked, or missed
    if length > NEARBY / 2 and typical > common - step:
        return None  # the rate is back to what it mostly is
    if stopped and not odd[end]:
        sudden = values[end] - values[end - 1] > max(0.7 * step, 0.4 * depth)
        if sudden or (sum(other_p[first:end]) > length / 2 and not other_p[end]):
            return end
    return end if typical < FAST and min(depth, usual - values[first]) > TAKEOVER_STEP else None
