"""Adapt a detector's thresholds to one recording, without labels: `detect --recalibrate`.

Anomalies raise scores, so the lower half of a recording's scores shows its normal level and spread.
A window is judged by the scores up to its own, so a file and a stream get the same thresholds.
docs/recalibration.md gives the rule and its limits.
"""

import math
import random

import numpy as np

SPREADS = 2.0  # from the median to the fence; a spread reaches from the 16th percentile up to it
HIGH_PERCENTILE = 97.0
FEW_WINDOWS = 10  # with so few the fence stands twice as far out, since the spread is uncertain
SETTLED_WINDOWS, TIGHTENING_WINDOWS = 20, 60
FAR = 1.75  # times the threshold's distance from the median: a clear anomaly
FAR_WEIGHT = 0.125  # a clear anomaly must last 8 times as long to move the threshold as much
LAX = 2.5  # times the high percentile's distance from the median: a threshold that finds nothing
KEPT_SCORES = 4096
REFIT_GROWTH = 1.03


class AdaptiveThreshold:
    """An upper threshold that follows the scores seen so far, of which it keeps a random sample."""

    def __init__(self, trained: float) -> None:
        self.trained = self.threshold = trained
        self._kept = np.empty(KEPT_SCORES)
        self._random = random.Random(0)
        self._count, self._refit_count, self._weight, self._far = 0, 0.0, 0.0, math.inf

    def follow(self, scores: np.ndarray, reliable: np.ndarray) -> np.ndarray:
        """Learn from the next `reliable` scores, and return the threshold for each of `scores`."""
        thresholds = np.full(len(scores), self.trained)
        if math.isfinite(self.trained):
            for index, score in enumerate(scores.tolist()):
                if reliable[index]:
                    self._learn(score)
                thresholds[index] = self.threshold
        return thresholds

    def _learn(self, score: float) -> None:
        self._weight += FAR_WEIGHT if score > self._far else 1.0
        if self._weight < 1:
            return
        self._weight -= 1
        self._count += 1
        # Reservoir sampling: every score so far is equally likely to be kept.
        is_full = self._count > KEPT_SCORES
        place = self._random.randrange(self._count) if is_full else self._count - 1
        if place < KEPT_SCORES:
            self._kept[place] = score
        if self._count >= self._refit_count:
            self._refit_count = REFIT_GROWTH * self._count
            self._refit(self._kept[: self._count])

    def _refit(self, scores: np.ndarray) -> None:
        low, median = np.percentile(scores, [16, 50])
        high = np.percentile(scores, HIGH_PERCENTILE, method="higher")
        spreads = SPREADS * (1 + FEW_WINDOWS / len(scores))
        if low > 0:  # errors and distances are skewed, and spread by ratio
            with np.errstate(over="ignore"):
                fence = median * (median / low) ** spreads
        else:
            fence = median + spreads * (median - low)
        # Bounded scores, such as ranks, never reach the fence.
        self.threshold = max(self.trained, min(fence, high))
        if len(scores) >= TIGHTENING_WINDOWS and high > median:
            self.threshold = min(self.threshold, median + LAX * (high - median))
        if self.threshold < self.trained:  # it follows the high percentile, which an episode lifts
            self._far = self.threshold
        elif len(scores) >= SETTLED_WINDOWS:
            self._far = median + FAR * (self.threshold - median)


class Recalibration:
    """Adapts a detector's upper threshold and, as its mirror image, a lower one."""

    def __init__(self, upper: float, lower: float) -> None:
        self._upper, self._lower = AdaptiveThreshold(upper), AdaptiveThreshold(-lower)
        self._count = 0

    def notice(self) -> str:
        """Return a warning if the windows so far are too few to recalibrate on, or else ""."""
        if not 0 < self._count < SETTLED_WINDOWS:
            return ""
        return (
            f"--recalibrate had only {self._count} usable window(s) and needs {SETTLED_WINDOWS}, "
            "so it may have taken an anomaly for this recording's normal. Run without it too."
        )

    def judge(self, scores: np.ndarray, reliable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the upper threshold of each of the next windows, and whether it is flagged."""
        self._count += int(reliable.sum())
        upper = self._upper.follow(scores, reliable)
        # Events quote the trained lower threshold, so a low score must pass that one too.
        mirrored = np.maximum(self._lower.follow(-scores, reliable), self._lower.trained)
        return upper, (scores > upper) | (-scores > mirrored)
