"""Figures for labelled, scored windows. One that does not exist is NaN, never zero.

The arithmetic is written out, with scikit-learn as its oracle in the tests, so that a bootstrap
can reweight one sorted array instead of sorting again for each resample.
"""

from __future__ import annotations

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


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(
        part, whole, out=np.full(np.broadcast(part, whole).shape, np.nan), where=whole > 0
    )


class Confusion(NamedTuple):
    hits: np.ndarray
    false_alarms: np.ndarray
    misses: np.ndarray
    rejections: np.ndarray

    def figures(self) -> dict[str, np.ndarray]:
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
    cells = 2 * ~flagged.astype(bool) + (labels != 1)  # in the order of Confusion's fields
    return Confusion(*np.bincount(cells, minlength=4))


class Ranking:
    """Windows in order of falling score. Equal scores share one cut."""

    def __init__(self, labels: np.ndarray, scores: np.ndarray) -> None:
        self.order = np.argsort(-scores, kind="stable")
        ranked = scores[self.order]
        self.ends = np.flatnonzero(np.append(ranked[1:] != ranked[:-1], True))
        self.cuts = ranked[self.ends]
        self.anomalous = labels[self.order] == 1

    def counts(self, weights: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Hits and false alarms at or above each cut."""
        ranked = np.ones(len(self.order)) if weights is None else weights[..., self.order]
        hits = np.cumsum(ranked * self.anomalous, axis=-1)[..., self.ends]
        return hits, np.cumsum(ranked, axis=-1)[..., self.ends] - hits

    def figures(self, weights: np.ndarray | None = None) -> dict[str, np.ndarray]:
        hits, false_alarms = self.counts(weights)
        new_hits, new_alarms = np.diff(hits, prepend=0), np.diff(false_alarms, prepend=0)
        anomalous, normal = hits[..., -1], false_alarms[..., -1]
        precision = hits / np.maximum(hits + false_alarms, 1e-300)
        return {
            "auroc": ratio(np.sum(new_alarms * (hits - new_hits / 2), axis=-1), anomalous * normal),
            "average_precision": ratio(
                np.sum(new_hits * precision, axis=-1), anomalous * (normal > 0)
            ),
        }


def figures(labels: np.ndarray, scores: np.ndarray, flagged: np.ndarray) -> dict[str, float]:
    """All of FIGURES, for labels of 0 or 1 and finite scores."""
    values = dict.fromkeys(RANKING_FIGURES, np.array(np.nan))
    if 0 < labels.sum() < len(labels):
        values = Ranking(labels, scores).figures()
    return {
        name: float(item) for name, item in (values | confusion(labels, flagged).figures()).items()
    }


def curves(labels: np.ndarray, scores: np.ndarray, most_points: int) -> dict[str, np.ndarray]:
    """Points of the ROC and precision-recall curves, for labels of both classes."""
    hits, false_alarms = Ranking(labels, scores).counts()
    kept = np.unique(np.linspace(0, len(hits) - 1, most_points).round().astype(int))
    precision = (hits / (hits + false_alarms))[kept]
    return {
        "false_positive_rate": np.append(0, false_alarms[kept] / false_alarms[-1]),
        "recall": np.append(0, hits[kept] / hits[-1]),
        "precision": np.append(precision[0], precision),
    }


def point_adjust(labels: np.ndarray, flagged: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Flag the whole of each anomalous episode that holds one flag. It flatters any detector.

    Windows are in time order, and `stretches` numbers the unbroken stretch that each is in.
    """
    changes = (np.diff(labels, prepend=-9) != 0) | (np.diff(stretches, prepend=-9) != 0)
    episodes = np.cumsum(changes)
    return flagged | ((labels == 1) & np.isin(episodes, episodes[flagged]))
