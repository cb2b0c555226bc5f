"""Random scores: chance as a detector, so that it goes through the same folds and thresholds."""

from __future__ import annotations

import torch

from ..data.batch import Batch
from .base import Detector, Scores, window_noise


class RandomDetector(Detector):
    """A uniform score that depends on the window's seed and the run's, and on nothing else."""

    def score(self, batch: Batch) -> Scores:
        return Scores(torch.special.ndtr(window_noise(batch, (), draw=self.seed)))
