"""The normal part of scores that include anomalies, estimated from their lower half.

Anomalies score high, so the lower half is nearly all normal. Its quantiles are fitted by a normal
distribution on a Box-Cox scale, whose power takes up the scores' skew.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

QUANTILES = np.linspace(0.02, 0.5, 25)
POWERS = np.linspace(0.1, 1.0, 19)  # from nearly log-normal to normal
CUTS_SD = np.arange(1.0, 4.1, 0.25)  # where the scores' tail is compared with the null's


class Null(NamedTuple):
    """A normal distribution of the scores on a Box-Cox scale. A power of None leaves them as is."""

    power: float | None
    centre: float
    scale: float

    def score_at(self, deviations: np.ndarray | float) -> np.ndarray:
        """Return the scores that lie so many standard deviations above the centre."""
        value = self.centre + self.scale * np.asarray(deviations)
        return value if self.power is None else np.maximum(value, 0) ** (1 / self.power)


class Excess(NamedTuple):
    """The share of scores that a null does not account for, and its standard error."""

    share: float
    error: float


def fit_null(scores: np.ndarray, anomalous_share: float = 0.0) -> Null:
    """Fit the null to the lower half of what is left once that share is taken from the top."""
    quantiles = np.quantile(scores, QUANTILES * (1 - anomalous_share))
    deviations = special.ndtri(QUANTILES)
    power = None
    if quantiles[-1] > quantiles[0] and scores.min() >= 0:
        power = float(max(POWERS, key=lambda p: np.corrcoef(deviations, quantiles**p)[0, 1]))
    scale, centre = np.polyfit(deviations, quantiles ** (power or 1), 1)
    return Null(power, float(centre), max(float(scale), 0.0))


def excess(scores: np.ndarray, groups: np.ndarray, null: Null, from_sd: float = 1.0) -> Excess:
    """Return the largest share by which the scores' tail passes the null's, from `from_sd` on.

    It is a lower bound of the anomalous share (Meinshausen and Rice 2006). `groups` numbers the
    independent units, such as subjects, which the standard error is taken over.
    """
    cuts_sd = CUTS_SD[from_sd <= CUTS_SD]
    cuts = null.score_at(cuts_sd)
    cuts = cuts + 1e-9 * np.abs(cuts)  # so that rounding lifts no tied score over a cut
    tails = np.array([np.mean(scores > cut) for cut in cuts])
    shares = (tails - special.ndtr(-cuts_sd)) / special.ndtr(cuts_sd)
    best = int(shares.argmax())
    residuals = np.bincount(groups, (scores > cuts[best]) - tails[best])
    variance = np.square(residuals).sum() * len(residuals) / max(len(residuals) - 1, 1)
    error = np.sqrt(variance) / len(scores) / special.ndtr(cuts_sd[best])
    return Excess(max(float(shares[best]), 0.0), float(error))
