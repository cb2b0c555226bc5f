"""A threshold that is given, such as 0.5 for a classifier's probability."""

from dataclasses import dataclass
from typing import ClassVar

from ...errors import ConfigError
from .base import Boundary, Calibration, Threshold


@dataclass(frozen=True, kw_only=True)
class Fixed(Threshold):
    """Flag scores above `value`, without looking at any calibration score."""

    needs_scores: ClassVar[bool] = False
    value: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.value, int | float):
            raise ConfigError(f"threshold.value must be a number, not {self.value!r}.")

    def fit(self, calibration: Calibration) -> Boundary:
        return Boundary(float(self.value))
