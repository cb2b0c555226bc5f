"""The normal part of scores that include anomalies, estimated from their lower half.

Anomalies score high, so the lower half is nearly all normal. Its quantiles are fitted by a normal
distribution on a Box-Cox scale, whose power takes up the scores' skew.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

QUANTILES = np.linspace(0.02, 0.5, 25)
POWERS = np.linspace(0.1, 1.0, 19)  # from nearly log-normal to normal
CUTS_SD = np.arange(1.0, 4.1, 0.25)  # where the scores' tail is compared with the null's
RESAMPLES, MOST_RESAMPLED = 100, 20_000


class Null(NamedTuple):
    """A normal distribution of the scores on a Box-Cox scale. A power of None leaves them as is."""

    power: float | None
    centre: float
    scale: float

    def score_at(self, deviations: np.ndarray | float) -> np.ndarray:
        """Return the scores that lie so many standard deviations above the centre."""
        value = self.centre + self.scale * np.asarray(deviations)
        return value if self.power is None else np.maximum(value, 0) ** (1 / self.power)


def fit_null(scores: np.ndarray, anomalous_share: float = 0.0) -> Null:
    """Fit the null to the lower half of what is left once that share is taken from the top."""
    quantiles = np.quantile(scores, QUANTILES * (1 - anomalous_share))
    deviations = special.ndtri(QUANTILES)
    power = None
    if quantiles[-1] > quantiles[0] and scores.min() >= 0:
        fits = np.corrcoef(deviations, (quantiles / quantiles[-1]) ** POWERS[:, None])[0, 1:]
        power = float(POWERS[fits.argmax()])
    scale, centre = np.polyfit(deviations, quantiles ** (power or 1), 1)
    return Null(power, float(centre), max(float(scale), 0.0))


def excess(scores: np.ndarray, null: Null, from_sd: float = 1.0) -> float:
    """Return the largest share by which the scores' tail passes the null's, from `from_sd` on.

    It is a lower bound of the anomalous share.
    """
    cuts_sd = CUTS_SD[from_sd <= CUTS_SD]
    cuts = null.score_at(cuts_sd)
    cuts = cuts + 1e-9 * np.abs(cuts)  # so that rounding lifts no tied score over a cut
    tails = (scores[:, None] > cuts).mean(axis=0)
    return max(float(np.max((tails - special.ndtr(-cuts_sd)) / special.ndtr(cuts_sd))), 0.0)


def excess_errors(scores: np.ndarray, groups: np.ndarray, from_sds: Sequence[float]) -> np.ndarray:
    """Return the standard error of the excess from each of `from_sds`, the null's fit included.

    It is a seeded bootstrap over `groups`, which numbers the independent units from 0.
    """
    random, count = np.random.default_rng(0), groups.max() + 1
    kept = random.permutation(len(scores))[:MOST_RESAMPLED]
    shares = []
    for _ in range(RESAMPLES):
        draws = np.bincount(random.integers(count, size=count), minlength=count)
        if len(sample := scores[kept].repeat(draws[groups[kept]])):
            null = fit_null(sample)
            shares.append([excess(sample, null, from_sd) for from_sd in from_sds])
    return np.std(shares, axis=0) * np.sqrt(count / (count - 1))
