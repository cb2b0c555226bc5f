"""Metrics ("figures") of labelled, scored windows. An undefined metric is NaN, never zero.

The arithmetic is written out, with scikit-learn as its oracle in the tests, so that a bootstrap
can reweight one sorted array instead of sorting again for each resample.
"""

from typing import NamedTuple

import numpy as np

RANKING_FIGURES = ("auroc", "average_precision")
FIGURES = (
    *RANKING_FIGURES,
    "f1",
    "precision",
    "recall",
    "accuracy",
    "false_positive_rate",
    "false_negative_rate",
)


def ratio(part: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Divide elementwise, giving NaN where `total` is not positive."""
    return np.divide(
        part, total, out=np.full(np.broadcast(part, total).shape, np.nan), where=total > 0
    )


class Confusion(NamedTuple):
    """Counts of true positives, false positives, false negatives and true negatives."""

    hits: np.ndarray
    false_alarms: np.ndarray
    misses: np.ndarray
    rejections: np.ndarray

    def figures(self) -> dict[str, np.ndarray]:
        """Compute the metrics that depend on a threshold, each in the shape of the counts."""
        hits, false_alarms, misses, rejections = self
        anomalous, normal = hits + misses, false_alarms + rejections
        return {
            "f1": ratio(2 * hits, (2 * hits + false_alarms + misses) * (anomalous > 0)),
            "precision": ratio(hits, (hits + false_alarms) * (anomalous > 0)),
            "recall": ratio(hits, anomalous),
            "accuracy": ratio(hits + rejections, anomalous + normal),
            "false_positive_rate": ratio(false_alarms, normal),
            "false_negative_rate": ratio(misses, anomalous),
        }


def confusion(labels: np.ndarray, flagged: np.ndarray) -> Confusion:
    """Count the confusion matrix of `labels` (1 is anomalous) and `flagged`, both (windows,)."""
    cells = 2 * ~flagged.astype(bool) + (labels != 1)  # in the order of Confusion's fields
    return Confusion(*np.bincount(cells, minlength=4))


class Ranking:
    """Windows sorted by falling score, with a candidate threshold (cut) at each distinct score."""

    def __init__(self, labels: np.ndarray, scores: np.ndarray) -> None:
        self.order = np.argsort(-scores, kind="stable")
        ranked = scores[self.order]
        self.ends = np.flatnonzero(np.append(ranked[1:] != ranked[:-1], True))
        self.cuts = ranked[self.ends]
        self.anomalous = labels[self.order] == 1

    def counts(self, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Count the true and the false positives at or above each cut, both (..., cuts).

        `weights`, (..., windows), says how often each window counts, as in a bootstrap resample.
        """
        ranked = np.ones(len(self.order)) if weights is None else weights[..., self.order]
        hits = np.cumsum(ranked * self.anomalous, axis=-1)[..., self.ends]
        return hits, np.cumsum(ranked, axis=-1)[..., self.ends] - hits

    def figures(self, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Compute AUROC and average precision, for each row of `weights` if they are given."""
        hits, false_alarms = self.counts(weights)
        new_hits, new_alarms = np.diff(hits, prepend=0), np.diff(false_alarms, prepend=0)
        anomalous, normal = hits[..., -1], false_alarms[..., -1]
        precision = hits / np.maximum(hits + false_alarms, 1e-300)
        roc_area = np.sum(new_alarms * (hits - new_hits / 2), axis=-1)
        precision_area = np.sum(new_hits * precision, axis=-1)
        return {
            "auroc": ratio(roc_area, anomalous * normal),
            "average_precision": ratio(precision_area, anomalous * (normal > 0)),
        }


def figures(labels: np.ndarray, scores: np.ndarray, flagged: np.ndarray) -> dict[str, float]:
    """Compute all of `FIGURES` from 0/1 labels, finite scores and flags, each (windows,)."""
    values = dict.fromkeys(RANKING_FIGURES, np.array(np.nan))
    if 0 < labels.sum() < len(labels):
        values = Ranking(labels, scores).figures()
    values |= confusion(labels, flagged).figures()
    return {name: float(value) for name, value in values.items()}


def curves(labels: np.ndarray, scores: np.ndarray, most_points: int) -> dict[str, np.ndarray]:
    """Return the ROC and precision-recall curves at up to `most_points` cuts, after recall 0.

    `labels` must hold both classes.
    """
    hits, false_alarms = Ranking(labels, scores).counts()
    kept = np.unique(np.linspace(0, len(hits) - 1, most_points).round().astype(int))
    precision = (hits / (hits + false_alarms))[kept]
    return {
        "false_positive_rate": np.append(0, false_alarms[kept] / false_alarms[-1]),
        "recall": np.append(0, hits[kept] / hits[-1]),
        "precision": np.append(precision[0], precision),
    }


def point_adjust(labels: np.ndarray, flagged: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Flag all of each anomalous episode that holds a flag. This flatters any detector.

    Windows are in time order, and `stretches` numbers the unbroken stretch that each is in.
    """
    changes = (np.diff(labels, prepend=-9) != 0) | (np.diff(stretches, prepend=-9) != 0)
    episodes = np.cumsum(changes)
    return flagged | ((labels == 1) & np.isin(episodes, episodes[flagged]))
