"""The k-means threshold of Laskar et al. 2021, as Eq. 2.8 of the pain thesis gives it.

Scores fall into a normal, a transitional and an anomalous cluster. Each cut from the start of the
last one upwards is rated by  deviation of all / (deviation below the cut × count above it).
The count weighs heavily, so this is a strict threshold.
"""

from dataclasses import dataclass

import numpy as np

from .base import Boundary, Calibration, Threshold

CLUSTERS = 3


@dataclass(frozen=True, kw_only=True)
class KMeans(Threshold):
    """Cluster the scores in three, and take the best-rated cut in or just below the top cluster."""

    def fit(self, calibration: Calibration) -> Boundary:
        from sklearn import cluster

        scores = np.sort(calibration.scores.astype(np.float64))
        if len(np.unique(scores)) < CLUSTERS:
            warning = "The scores are too few for three clusters; the threshold is their maximum."
            return Boundary(float(scores[-1]), warnings=(warning,))
        standard = (scores - scores.mean()) / scores.std()
        members = cluster.KMeans(CLUSTERS, n_init=10, random_state=0).fit_predict(standard[:, None])
        below = np.flatnonzero((members == members[-1])[1:] & (np.diff(scores) > 0)) + 1
        means = np.cumsum(standard)[below - 1] / below
        deviations = np.sqrt(np.cumsum(standard**2)[below - 1] / below - means**2)
        best = below[np.argmin(deviations * (len(scores) - below))]
        return Boundary(float((scores[best - 1] + scores[best]) / 2))
