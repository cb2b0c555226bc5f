"""`threshold=auto`: a threshold for scores of which an unknown share is anomalous.

1. Fit a null to the lower half of the scores, and measure how far their tail exceeds it.
2. Normal physiology has a heavier tail than any such null, and subjects differ. So a small or
   uncertain excess is no proof of anomalies, and then only a few windows are flagged.
3. A clear excess is. The null is then fitted again without it, and what passes the null is flagged.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import ConfigError
from .base import Boundary, Calibration, Threshold
from .null import Null, excess, fit_null

CONFIDENCE_SD, TAIL_SD, FAR_SD = 1.28, 1.64, 2.5  # one-sided 10%, 5% and 0.6%
# The excess, at its lower confidence limit, from which anomalies are believed in part and in full.
DOUBTED_SHARE, BELIEVED_SHARE = 0.05, 0.085
LARGEST_SHARE = 0.5  # beyond it, the lower half is no longer normal
FEWEST_SUBJECTS, FEWEST_SCORES = 3, 20
REFITS = 3
SPARE_SHARE = 0.06  # flagged beyond the anomalous share, since some flags fall on normal windows


@dataclass(frozen=True, kw_only=True)
class Auto(Threshold):
    """Flag the scores that lie outside their own normal part, however many those are.

    Attributes:
        clean_share: The most that is flagged when the scores show no sign of anomalies.
    """

    skips_baseline = True

    fit_on: str = "both"
    clean_share: float = 0.035

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.clean_share, int | float) and 0 <= self.clean_share < 0.5):
            raise ConfigError("threshold.clean_share must be at least 0 and below 0.5.")

    def fit(self, calibration: Calibration) -> Boundary:
        scores = calibration.scores.astype(float)
        if len(scores) < FEWEST_SCORES:
            warning = (
                f"threshold=auto needs {FEWEST_SCORES} windows to tell their normal part, and has "
                f"{len(scores)}. Only scores above all of those are flagged."
            )
            return Boundary(float(scores.max()), warnings=(warning,))
        groups = pd.factorize(calibration.subjects)[0]
        if groups.max() + 1 < FEWEST_SUBJECTS:
            groups = np.arange(len(scores))
        null = fit_null(scores)
        found, far = excess(scores, groups, null), excess(scores, groups, null, FAR_SD)
        certain = max(far.share - CONFIDENCE_SD * far.error, 0.0)
        few = max(min(self.clean_share, _tail_share(scores, null)), certain)
        least = found.share - CONFIDENCE_SD * found.error
        belief = float(np.interp(least, [DOUBTED_SHARE, BELIEVED_SHARE], [0, 1]))
        for _ in range(REFITS):
            null = fit_null(scores, min(found.share, LARGEST_SHARE))
            found = excess(scores, groups, null)
        most = found.share - CONFIDENCE_SD * found.error + SPARE_SHARE
        many = min(_tail_share(scores, null), most)
        flagged = min(few + belief * max(many - few, 0), LARGEST_SHARE)
        share = min(certain + belief * max(found.share - certain, 0), LARGEST_SHARE)
        # Between two scores, so that tied ones fall on the same side, and never inside the null.
        lowest = np.quantile(scores, 1 - flagged, method="higher")
        between = (lowest + scores[scores < lowest].max(initial=scores.min())) / 2
        upper = max(between if flagged else scores.max(), null.score_at(TAIL_SD))
        return Boundary(float(upper), anomalous_share=share)


def _tail_share(scores: np.ndarray, null: Null) -> float:
    """Return the share of the scores above the null's 95th percentile."""
    return float(np.mean(scores > null.score_at(TAIL_SD)))
