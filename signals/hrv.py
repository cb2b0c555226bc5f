"""Heart rate and its variability from beat times."""

import math

import numpy as np

SHORTEST_INTERVAL_S = 0.3  # 200 beats a minute
LONGEST_INTERVAL_S = 2.0  # 30 beats a minute
# A missed beat doubles an interval and an extra one halves it; sinus rhythm stays well inside.
LARGEST_DEVIATION_SHARE = 0.3
NEIGHBOURS = 11
FEWEST_INTERVALS = 4


def plausible(intervals_s: np.ndarray) -> np.ndarray:
    """Return a mask of the beat intervals within human limits and near their neighbours' median."""
    from scipy.ndimage import median_filter

    keep = (intervals_s >= SHORTEST_INTERVAL_S) & (intervals_s <= LONGEST_INTERVAL_S)
    if keep.any():
        typical_s = median_filter(intervals_s[keep], NEIGHBOURS, mode="mirror")
        keep[keep] = np.abs(intervals_s[keep] - typical_s) <= LARGEST_DEVIATION_SHARE * typical_s
    return keep


def rate_and_rmssd(beats_s: np.ndarray, least_cover_s: float = 0.0) -> tuple[float, float]:
    """Compute `interval_rate_and_rmssd` from the times of consecutive beats."""
    return interval_rate_and_rmssd(np.diff(beats_s), least_cover_s)


def interval_rate_and_rmssd(intervals_s: np.ndarray, least_cover_s: float) -> tuple[float, float]:
    """Compute heart rate in beats a minute and RMSSD in ms, over the plausible intervals.

    A successive difference counts only if both of its intervals are plausible, and NaN marks a gap.
    Either figure is NaN when the intervals are too few, or add up to less than `least_cover_s`.
    """
    keep = plausible(intervals_s)
    if keep.sum() < FEWEST_INTERVALS or intervals_s[keep].sum() < least_cover_s:
        return math.nan, math.nan
    differences_s = np.diff(intervals_s)[keep[1:] & keep[:-1]]
    enough = len(differences_s) >= FEWEST_INTERVALS - 1
    rmssd_ms = 1000 * math.sqrt(np.mean(differences_s**2)) if enough else math.nan
    return 60 / float(intervals_s[keep].mean()), rmssd_ms
