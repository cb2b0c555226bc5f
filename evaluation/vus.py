"""Volume under the range-aware PR and ROC surfaces (Paparrizos et al. 2022), as in TSB-AD.

For each buffer l from 0 to L, every event is extended by l // 2 samples on each side, and a sample
d steps outside weighs sqrt(1 - d / l). The figures are the means, over the buffers, of the average
precision and the ROC area at 250 thresholds.

TSB-AD passes over the series once for each threshold and buffer. Here each sample is given the
first threshold that flags it, so a cumulative sum serves all thresholds, and each buffer visits
only the samples near an event.
"""

import math
from typing import NamedTuple

import numpy as np

THRESHOLD_COUNT = 250


class Volumes(NamedTuple):
    """VUS-PR and VUS-ROC."""

    pr: float
    roc: float


def volumes(
    labels: np.ndarray, scores: np.ndarray, buffer: int, stretches: np.ndarray | None = None
) -> Volumes:
    """Compute VUS-PR and VUS-ROC of a series of scores.

    Args:
        labels: Shape (samples,), in time order; 1 is anomalous and any other value is normal.
        scores: Shape (samples,); larger is more anomalous. A NaN score ranks last.
        buffer: The longest buffer, in samples. It extends an event by half of that on each side.
        stretches: Shape (samples,); the number of the unbroken stretch of time that each sample is
            in, in rising order. No event and no buffer reaches from one stretch into the next.
            None takes the series as unbroken.

    Returns:
        The volumes `pr` and `roc`; both are NaN unless `labels` holds both classes.
    """
    anomalous = np.asarray(labels) == 1
    if anomalous.all() or not anomalous.any():
        return Volumes(math.nan, math.nan)
    position = np.arange(len(anomalous))
    if stretches is not None:
        position = position + np.asarray(stretches) * (buffer + 1)
    level = _first_threshold(np.asarray(scores, dtype=float))
    flagged, inside = _flagged_by(level), _flagged_by(level[anomalous])

    held = position[anomalous]
    opening = np.flatnonzero(np.diff(held, prepend=-2) > 1)
    starts, ends = held[opening], held[np.append(opening[1:], len(held)) - 1]
    event_level = np.minimum.reduceat(level[anomalous], opening)
    near = _surroundings(position[~anomalous], level[~anomalous], starts, ends, buffer // 2)

    areas, reached = [], 0
    for length in range(buffer + 1):
        half = length // 2
        count = int(np.searchsorted(near.distance, half, side="right"))
        np.minimum.at(event_level, near.event[reached:count], near.level[reached:count])
        reached = count
        apart = np.flatnonzero(np.append(True, starts[1:] - ends[:-1] > 2 * half))
        found = _flagged_by(np.minimum.reduceat(event_level, apart)) / len(apart)

        # No weight is below sqrt(1/2), so any two of them reach the cap of 1.
        weight = np.sqrt(1 - near.distance[:count] / max(length, 1))
        weight[near.second_distance[:count] <= half] = 1
        buffered = _flagged_by(near.level[:count], weight)

        hits, positives = inside + buffered, len(held) + buffered / 2
        recall = np.minimum(hits / positives, 1) * found
        false_rate = (flagged - hits) / (len(anomalous) - positives)
        average_precision = np.diff(recall, prepend=0) @ (hits / flagged)
        roc_area = np.trapezoid(np.r_[0, recall, 1], np.r_[0, false_rate, 1])
        areas.append((average_precision, roc_area))
    return Volumes(*np.mean(areas, axis=0).tolist())


class _Surroundings(NamedTuple):
    """The normal samples that the widest buffer reaches, nearest first."""

    level: np.ndarray
    event: np.ndarray  # the nearest one
    distance: np.ndarray
    second_distance: np.ndarray  # to the next nearest event, on either side


def _surroundings(
    position: np.ndarray, level: np.ndarray, starts: np.ndarray, ends: np.ndarray, reach: int
) -> _Surroundings:
    following = np.searchsorted(starts, position)
    before, after = np.r_[-np.inf, -np.inf, ends], np.r_[starts, np.inf, np.inf]
    back, ahead = position - before[following + 1], after[following] - position
    distance = np.minimum(back, ahead)
    near = np.flatnonzero(distance <= reach)
    near = near[np.argsort(distance[near], kind="stable")]
    position, following, back, ahead = position[near], following[near], back[near], ahead[near]
    beyond = np.minimum(position - before[following], after[following + 1] - position)
    second = np.minimum(np.maximum(back, ahead), beyond)
    return _Surroundings(level[near], following - (back < ahead), distance[near], second)


def _first_threshold(scores: np.ndarray) -> np.ndarray:
    """Return, for each sample, the index of the highest threshold that it reaches."""
    falling = np.where(np.isnan(scores), np.inf, -scores)
    ranks = np.linspace(0, len(scores) - 1, THRESHOLD_COUNT).astype(int)
    return np.searchsorted(np.sort(falling)[ranks], falling)


def _flagged_by(level: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Return the number, or the summed weight, of the samples that each threshold flags."""
    return np.bincount(level, weight, minlength=THRESHOLD_COUNT).cumsum()
