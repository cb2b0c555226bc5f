"""`threshold=auto`: a threshold for scores of which an unknown share is anomalous.

1. Fit a null to the lower half of the scores, and measure how far their tail exceeds it.
2. Normal physiology has a heavier tail than any such null, and subjects differ. So a small or
   uncertain excess is no proof of anomalies, and then only a few windows are flagged.
3. A clear excess is. The null is then fitted again without it, and what passes the null is flagged.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ...errors import ConfigError
from .base import Boundary, Calibration, Threshold
from .null import Null, excess, excess_errors, fit_null

CONFIDENCE = 0.9  # one-sided
NEAR_SD, TAIL_SD, FAR_SD = 1.0, 1.64, 2.5  # of the null: its highest 16%, 5% and 0.6%
# The excess, at its lower confidence limit, from which anomalies are believed in part and in full.
DOUBTED_SHARE, BELIEVED_SHARE = 0.05, 0.075
LARGEST_SHARE = 0.5  # beyond it, the lower half is no longer normal
FEWEST_SUBJECTS, FEWEST_SCORES = 3, 20
FEW_SCORES = 10  # from so few, the null's tail would be taken to lie twice as far out
REFITS = 3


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
                f"{len(scores)}, so nothing is flagged."
            )
            return Boundary(math.inf, warnings=(warning,))
        null = fit_null(scores)
        units = _independent_units(calibration)
        errors = excess_errors(scores, units, (NEAR_SD, FAR_SD))
        margin, far_margin = (special.stdtrit(units.max(), CONFIDENCE) * errors).tolist()
        certain = max(excess(scores, null, FAR_SD) - far_margin, 0.0)
        few = max(min(self.clean_share, _tail_share(scores, null)), certain)
        share = excess(scores, null, NEAR_SD)
        belief = float(np.interp(share - margin, [DOUBTED_SHARE, BELIEVED_SHARE], [0, 1]))
        refitted = null
        for _ in range(REFITS):
            refitted = fit_null(scores, min(share, LARGEST_SHARE))
            share = excess(scores, refitted, NEAR_SD)
        many = _tail_share(scores, refitted)
        flagged = min(few + belief * max(many - few, 0), LARGEST_SHARE)
        share = min(certain + belief * max(share - certain, 0), LARGEST_SHARE)
        # Between two scores, so that tied ones fall on the same side, and never inside the null.
        lowest = np.quantile(scores, 1 - flagged, method="higher")
        between = (lowest + scores[scores < lowest].max(initial=scores.min())) / 2
        edge = (refitted if belief else null).score_at(TAIL_SD * (1 + FEW_SCORES / len(scores)))
        return Boundary(float(max(between if flagged else lowest, edge)), anomalous_share=share)


def _independent_units(calibration: Calibration) -> np.ndarray:
    """Number the subjects or, where they are too few to compare, runs of overlapping windows."""
    subjects, names = pd.factorize(calibration.subjects)
    if len(names) >= FEWEST_SUBJECTS:
        return subjects
    overlapping = 1.0
    if calibration.start_s is not None and calibration.end_s is not None:
        overlapping = np.median(calibration.end_s - calibration.start_s) / calibration.step_s
    return np.arange(len(subjects)) // int(np.clip(round(overlapping), 1, len(subjects) // 5))


def _tail_share(scores: np.ndarray, null: Null) -> float:
    """Return the share of the scores above the null's 95th percentile."""
    return float(np.mean(scores > null.score_at(TAIL_SD)))
