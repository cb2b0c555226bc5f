"""The Threshold contract. A threshold sees training or validation scores, never test scores."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ...errors import ConfigError

SIDES = ("training", "validation", "both")


class Calibration(NamedTuple):
    """The windows that a threshold is fitted on, in time order within each subject."""

    scores: np.ndarray  # finite
    subjects: np.ndarray
    labels: np.ndarray | None = None  # 0 or 1, both present; only if `uses_labels`
    step_s: float = math.nan  # the typical time from one window to the next
    contamination: float | None = None  # `data.contamination`; None when it is `natural`
    held_out: bool = True  # False if the detector was fitted on any of these windows
    recordings: np.ndarray | None = None
    start_s: np.ndarray | None = None
    end_s: np.ndarray | None = None


class Boundary(NamedTuple):
    """A window is flagged when its score is above `upper` or below `lower`."""

    upper: float
    lower: float = -math.inf
    promised_rate: float | None = None  # the share of normal windows that should be flagged
    warnings: tuple[str, ...] = ()  # shown in the terminal and the report
    anomalous_share: float | None = None  # of the calibration windows, if the rule estimates it

    def flags(self, scores: np.ndarray) -> np.ndarray:
        """Return whether each score is flagged. NaN is not."""
        return (scores > self.upper) | (scores < self.lower)


@dataclass(frozen=True, kw_only=True)
class Threshold(ABC):
    """A rule with its settings. A new one is a subclass and a file in `configs/threshold`."""

    uses_labels: ClassVar[bool] = False
    needs_scores: ClassVar[bool] = True  # False spares scoring the calibration windows
    skips_baseline: ClassVar[bool] = False  # True leaves out the windows of a personal baseline
    fit_on: str = "validation"

    def __post_init__(self) -> None:
        if self.fit_on not in SIDES:
            raise ConfigError(f"threshold.fit_on is {self.fit_on!r}. Choose from {SIDES}.")

    def calibration_sides(self, present: Collection[str]) -> tuple[str, ...]:
        """Return the sides of a fold that this rule is fitted on, given those that have windows.

        A rule that uses labels also sees `held_out`: the validation windows that contamination
        left out. Without validation windows, every rule falls back on the training ones.
        """
        validation = ("validation", "held_out") if self.uses_labels else ("validation",)
        if not self.needs_scores:
            return ()
        if self.fit_on == "training" or not set(validation) & set(present):
            return ("training",)
        return validation if self.fit_on == "validation" else ("training", *validation)

    @abstractmethod
    def fit(self, calibration: Calibration) -> Boundary:
        """Return the boundary for these scores."""
