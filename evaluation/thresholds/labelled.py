"""Thresholds that are chosen with the validation labels."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..metrics import Confusion, Ranking
from .base import Boundary, Calibration, Threshold


@dataclass(frozen=True, kw_only=True)
class BestCut(Threshold):
    """Base of the thresholds that maximise a metric, `merit`, on labelled windows.

    The threshold lies halfway between the lowest flagged score and the next lower one.
    """

    uses_labels: ClassVar[bool] = True

    @abstractmethod
    def merit(self, counts: Confusion) -> np.ndarray:
        """Return the metric to maximise at each candidate threshold, shape (cuts,)."""

    def fit(self, calibration: Calibration) -> Boundary:
        assert calibration.labels is not None
        ranking = Ranking(calibration.labels, calibration.scores)
        hits, alarms = ranking.counts()
        counts = Confusion(hits, alarms, hits[-1] - hits, alarms[-1] - alarms)
        best = int(np.argmax(self.merit(counts)))
        lowest_flagged = ranking.cuts[best]
        halfway = (lowest_flagged + ranking.cuts[min(best + 1, len(hits) - 1)]) / 2
        return Boundary(float(min(halfway, np.nextafter(lowest_flagged, -np.inf))))


@dataclass(frozen=True, kw_only=True)
class BestF1(BestCut):
    """Maximise F1 on the labelled calibration windows."""

    def merit(self, counts: Confusion) -> np.ndarray:
        return counts.figures()["f1"]
