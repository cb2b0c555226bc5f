"""The best point of the ROC or the precision-recall curve (Eqs. 2.4 and 2.5 of the pain thesis)."""

from dataclasses import dataclass

import numpy as np

from ...errors import ConfigError
from ..metrics import Confusion
from .labelled import BestCut


@dataclass(frozen=True, kw_only=True)
class Youden(BestCut):
    """Maximise Youden's J, recall minus false-positive rate; with equal classes, also accuracy."""

    def merit(self, counts: Confusion) -> np.ndarray:
        figures = counts.figures()
        return figures["recall"] - figures["false_positive_rate"]


@dataclass(frozen=True, kw_only=True)
class FBeta(BestCut):
    """Maximise the F-beta score on the labelled calibration windows."""

    beta: float = 1.0  # how many times as much recall counts as precision

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.beta, int | float) and self.beta > 0):
            raise ConfigError(f"threshold.beta must be a positive number, not {self.beta!r}.")

    def merit(self, counts: Confusion) -> np.ndarray:
        weighted = (1 + self.beta**2) * counts.hits
        return weighted / (weighted + self.beta**2 * counts.misses + counts.false_alarms)
