"""Notice when a recording's scores look unlike those that the threshold was fitted on.

Real anomalies flag many windows too, but they leave the other windows' scores where they were. So
where the checkpoint has the calibration scores' quantiles, most scores must also have moved.
"""

import numpy as np

from ..evaluation.thresholds.base import Boundary
from ..models.deployment import Deployment

FLAGGED_SHARE = 0.3  # of the windows that the threshold is expected to pass
BARE_FLAGGED_SHARE = 1 / 3  # for a checkpoint that holds only its threshold
MOVED_SHARE = 0.7  # on one side of the calibration median
LOW_SHARE = 0.9  # below every calibration score
LEAST_WINDOWS = 10
# One episode can fill much of a young stream, so it is judged late, and at first by a larger share.
EARLIEST_S, YOUNG_S, YOUNG_FLAGGED_SHARE = 300.0, 3600.0, 0.5


class ShiftCheck:
    """Counts how a recording's scores lie against the calibration scores, and warns once."""

    def __init__(self, deployment: Deployment) -> None:
        self._boundary = Boundary(*deployment.limits)
        self._quantiles = quantiles = np.array(deployment.score_quantiles)
        self._expected_share = self._boundary.flags(quantiles[1:-1]).mean() if len(quantiles) else 0
        self._counts = np.zeros((5, 1))  # all, flagged, above and below the median, below the least
        self._has_warned = False

    def add(self, scores: np.ndarray, end_s: np.ndarray, is_live: bool) -> str:
        """Count the next reliable windows. In a live stream, return the warning when it is due."""
        if not len(scores):
            return ""
        least, median = np.percentile(self._quantiles, [0, 50]) if len(self._quantiles) else (0, 0)
        marks = [
            np.isfinite(scores),
            self._boundary.flags(scores),
            scores > median,
            scores < median,
        ]
        counts = self._counts + np.cumsum([*marks, scores < least], axis=1)
        self._counts = counts[:, -1:]
        due = is_live & (end_s >= EARLIEST_S)
        return self._warning(counts[:, due], np.where(end_s[due] < YOUNG_S, YOUNG_FLAGGED_SHARE, 0))

    def close(self) -> str:
        """Return the warning about the whole recording, or "" if none is due."""
        return self._warning(self._counts, np.zeros(1))

    def _warning(self, counts: np.ndarray, least_share: np.ndarray) -> str:
        """Judge the counts after each of some windows, and describe the first that is unusual."""
        flagged, above, below, low = counts[1:] / np.maximum(counts[0], 1)
        excess = (flagged - self._expected_share) / max(1 - self._expected_share, 1e-9)
        if len(self._quantiles):
            is_high = (excess > FLAGGED_SHARE) & (np.maximum(above, below) > MOVED_SHARE)
            is_low = low > LOW_SHARE
        else:
            is_high, is_low = excess > BARE_FLAGGED_SHARE, np.zeros(len(low), dtype=bool)
        is_high &= excess > least_share
        unusual = np.flatnonzero((is_high | is_low) & (counts[0] >= LEAST_WINDOWS))
        if self._has_warned or not len(unusual):
            return ""
        self._has_warned, first = True, unusual[0]
        if is_high[first]:
            sign = f"{flagged[first]:.0%} of its windows are flagged. Unless that much is anomalous"
        else:
            sign = f"{low[first]:.0%} of its windows score below all that set the threshold. "
            sign += "So that anomalies are not missed"
        return (
            f"This recording looks unlike the training data: {sign}, check its channels and units, "
            "and use --recalibrate to adapt the threshold to it."
        )
