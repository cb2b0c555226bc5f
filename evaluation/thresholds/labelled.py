"""Thresholds that are chosen with the validation labels."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..metrics import Confusion, Ranking
from .base import Boundary, Calibration, Threshold


@dataclass(frozen=True, kw_only=True)
class BestCut(Threshold):
    """The cut with the highest `merit`, halfway to the next lower score."""

    uses_labels: ClassVar[bool] = True

    @abstractmethod
    def merit(self, counts: Confusion) -> np.ndarray:
        """A figure for each possible cut."""

    def fit(self, calibration: Calibration) -> Boundary:
        assert calibration.labels is not None
        ranking = Ranking(calibration.labels, calibration.scores)
        hits, alarms = ranking.counts()
        best = int(
            np.argmax(self.merit(Confusion(hits, alarms, hits[-1] - hits, alarms[-1] - alarms)))
        )
        lowest_flagged = ranking.cuts[best]
        halfway = (lowest_flagged + ranking.cuts[min(best + 1, len(hits) - 1)]) / 2
        return Boundary(float(min(halfway, np.nextafter(lowest_flagged, -np.inf))))


@dataclass(frozen=True, kw_only=True)
class BestF1(BestCut):
    def merit(self, counts: Confusion) -> np.ndarray:
        return counts.figures()["f1"]
