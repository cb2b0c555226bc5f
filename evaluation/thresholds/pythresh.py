"""PyThresh's parameter-free thresholds (Kulik), brought back to the axis of the scores."""

import importlib
import warnings
from dataclasses import dataclass

import numpy as np

from ...errors import ConfigError, DataError
from .base import Boundary, Calibration, Threshold

METHODS = ("karch", "mixmod", "filter", "eb")
# KARCH needs n² memory and MIXMOD fits 36 mixtures. Both read the distribution alone, so beyond
# this many scores they get as many evenly spaced ranks.
SCORE_LIMIT = 2000


@dataclass(frozen=True, kw_only=True)
class PyThresh(Threshold):
    """Set the threshold with one of PyThresh's `METHODS`, which need no labels."""

    method: str = "karch"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method not in METHODS:
            raise ConfigError(f"threshold.method is {self.method!r}. Choose from {METHODS}.")

    def fit(self, calibration: Calibration) -> Boundary:
        scores = calibration.scores.astype(np.float64)
        low, high = scores.min(), scores.max()
        if low == high:
            warning = "Every calibration score is the same, and so is the threshold."
            return Boundary(float(high), warnings=(warning,))
        if len(scores) > SCORE_LIMIT and self.method != "filter":  # FILTER reads the order
            scores = np.sort(scores)[np.linspace(0, len(scores) - 1, SCORE_LIMIT).astype(int)]
        return Boundary(float(low + self._share_of_range(scores) * (high - low)))

    def _share_of_range(self, scores: np.ndarray) -> float:
        """Return PyThresh's threshold, on its axis: 0 is the lowest score and 1 the highest."""
        name = self.method.upper()
        rule = getattr(importlib.import_module(f"pythresh.thresholds.{self.method}"), name)
        state = np.random.get_state()  # each constructor reseeds NumPy's global generator
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return float(rule().fit(scores).thresh_)
        except (ValueError, IndexError, TypeError, UnboundLocalError) as error:
            raise DataError(
                f"{name} finds no threshold in these {len(scores)} scores ({error}). "
                "Give it more windows with threshold.fit_on=both, or choose another threshold."
            ) from error
        finally:
            np.random.set_state(state)
