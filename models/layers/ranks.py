"""Rank normalisation, which puts the scores of different detectors on one scale."""

import numpy as np
import torch
from scipy import special
from torch import Tensor

from .memory import Memory

KNOTS = 512


class NormalRanks(Memory):
    """Maps scores (batch,) to the standard normal values of their ranks among calibration scores.

    Beyond the calibration scores the value keeps rising, as a logarithm, so that the most
    anomalous windows keep their order and no one scale can swamp the others.
    """

    def fit(self, scores: np.ndarray) -> None:
        """Store at most `KNOTS` of the finite calibration scores, each with its normal value."""
        scores = scores[np.isfinite(scores)].astype(np.float32)
        values, counts = np.unique(scores, return_counts=True)
        ranks = (counts.cumsum() - (counts - 1) / 2) / (len(scores) + 1)
        chosen = np.linspace(0, len(values) - 1, min(KNOTS, len(values))).round().astype(int)
        self["scores"] = values[chosen]
        self["normal"] = special.ndtri(ranks[chosen]).astype(np.float32)

    def forward(self, scores: Tensor) -> Tensor:
        knots, normal = self["scores"].cpu().numpy(), self["normal"].cpu().numpy()
        if not len(knots):
            return torch.full_like(scores, torch.nan)
        given = scores.cpu().double().numpy()
        beyond = given - given.clip(knots[0], knots[-1])
        spread = np.ptp(np.interp([-0.5, 0.5], normal, knots)) or 1.0
        tail = np.sign(beyond) * np.log1p(np.abs(beyond) / spread)
        return torch.from_numpy(np.interp(given, knots, normal) + tail).to(scores)
