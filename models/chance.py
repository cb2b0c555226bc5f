"""The chance baseline, as a detector, so that it goes through the same folds and thresholds."""

import torch

from .base import Batch, Detector, Scores, window_noise


class RandomDetector(Detector):
    """Gives each window a uniform random score, fixed by the window's seed and the run's."""

    def score(self, batch: Batch) -> Scores:
        return Scores(torch.special.ndtr(window_noise(batch, (), draw=self.seed)))
