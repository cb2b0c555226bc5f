"""A threshold with a false-alarm budget, by split conformal calibration on held-out subjects.

With n normal calibration windows, a new window that is exchangeable with them exceeds the
⌈(n + 1)(1 − rate)⌉-th smallest score with probability at most `rate` (Vovk et al. 2005). Windows of
one subject are alike, so a new subject exceeds it more often than that. The rate is therefore
lowered until the calibration subjects keep it too, when each is judged against the others.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import ConfigError
from ..events import TOUCHING_S, covered_hours, one_clock
from .base import Boundary, Calibration, Threshold

ENOUGH_SUBJECTS = 19  # a new one then lies beyond them all no more than 5% of the time


@dataclass(frozen=True, kw_only=True)
class Conformal(Threshold):
    """Set the threshold so that a new subject's normal windows keep to a false-alarm budget."""

    rate: float = 0.05  # the share of normal windows that may be flagged
    alarms_per_hour: float | None = None  # replaces `rate`; adjoining flagged windows are one alarm

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.rate, int | float) and 0 < self.rate < 1):
            raise ConfigError(f"threshold.rate is {self.rate!r}. Give a share, such as 0.05.")
        hourly = self.alarms_per_hour
        if hourly is not None and not (isinstance(hourly, int | float) and 0 < hourly < math.inf):
            raise ConfigError(f"threshold.alarms_per_hour is {hourly!r}. Give a number above 0.")

    def fit(self, calibration: Calibration) -> Boundary:
        if self.alarms_per_hour is None:
            upper, promised, warnings = _by_share(calibration.scores, self.rate)
        else:
            upper, promised, warnings = _by_hour(calibration, self.alarms_per_hour)
        upper = max(upper, _across_subjects(calibration.scores, calibration.subjects, promised))
        warnings += _calibration_warnings(calibration)
        return Boundary(upper, promised_rate=promised, warnings=tuple(warnings))


def _by_share(scores: np.ndarray, rate: float) -> tuple[float, float, list[str]]:
    """Return the conformal threshold for `rate`, the rate that it promises, and any warnings."""
    allowed = math.floor((len(scores) + 1) * rate + 1e-9)
    if allowed:
        return float(np.sort(scores)[-min(allowed, len(scores))]), rate, []
    least = 1 / (len(scores) + 1)
    warning = (
        f"Too little calibration data: a rate of {rate:.3g} needs {math.ceil(1 / rate) - 1} "
        f"windows, and there are {len(scores)}. The highest score is used, for {least:.3g}."
    )
    return float(scores.max()), least, [warning]


def _across_subjects(scores: np.ndarray, subjects: np.ndarray, rate: float) -> float:
    """Return the threshold whose nominal rate flags `rate` of the windows of left-out subjects."""
    owner = np.unique(subjects, return_inverse=True)[1]
    if not owner.any():
        return -math.inf
    ordered = np.sort(scores)
    p_values = []
    for own in np.split(scores[np.lexsort((scores, owner))], np.bincount(owner).cumsum()[:-1]):
        others = len(scores) - len(own)
        others_below = np.searchsorted(ordered, own) - np.searchsorted(own, own)
        p_values.append((others - others_below + 1) / (others + 1))
    first_refused = np.sort(np.concatenate(p_values))[min(int(rate * len(scores)), len(scores) - 1)]
    return float(ordered[-max(math.ceil(first_refused * (len(scores) + 1)) - 1, 1)])


def _by_hour(calibration: Calibration, budget: float) -> tuple[float, float, list[str]]:
    """Lower the threshold until one more step would break the budget, counting one spare alarm.

    Returns the threshold, the share of windows that it promises to flag, and any warnings.
    """
    if calibration.recordings is None or calibration.start_s is None or calibration.end_s is None:
        raise ConfigError("threshold.alarms_per_hour needs the windows' times. Set threshold.rate.")
    order, start_s, end_s = one_clock(
        calibration.recordings, calibration.start_s, calibration.end_s
    )
    scores = calibration.scores[order]
    hours = covered_hours(start_s, end_s, np.ones(len(scores), dtype=bool))
    falling = np.unique(scores)[::-1]
    alarms = _alarm_counts(scores, start_s, end_s, falling)
    over = np.flatnonzero(alarms + 1 > budget * hours + 1e-9)
    warnings = []
    if len(over) == 0:
        # Lower still, alarms only merge, until one never ends.
        chosen = int(alarms.argmax())
        warnings.append(
            f"No threshold gives {budget:g} alarms an hour. The one that gives the most, "
            f"{alarms[chosen] / hours:.3g}, is used."
        )
    else:
        chosen = max(int(over[0]) - 1, 0)
        if over[0] == 0:
            warnings.append(
                f"Too little calibration data: {budget:g} alarms an hour needs {1 / budget:.3g} "
                f"hours, and there are {hours:.3g}. The highest score is used."
            )
    upper = float(falling[chosen])
    return upper, (int(np.sum(scores > upper)) + 1) / (len(scores) + 1), warnings


def _alarm_counts(
    scores: np.ndarray, start_s: np.ndarray, end_s: np.ndarray, thresholds: np.ndarray
) -> np.ndarray:
    """Count the alarms at each threshold: flagged windows that touch no earlier flagged one."""
    earlier, reach_s = np.full(len(scores), -np.inf), np.maximum.accumulate(end_s) + TOUCHING_S
    for lag in range(1, len(scores)):
        if not np.any(reach_s[:-lag] >= start_s[lag:]):
            break
        touching = end_s[:-lag] + TOUCHING_S >= start_s[lag:]
        earlier[lag:] = np.maximum(earlier[lag:], np.where(touching, scores[:-lag], -np.inf))
    opens = earlier < scores
    reached = np.searchsorted(np.sort(earlier[opens]), thresholds, side="right")
    return reached - np.searchsorted(np.sort(scores[opens]), thresholds, side="right")


def _calibration_warnings(calibration: Calibration) -> list[str]:
    """List the ways in which the calibration windows are unlike a new subject's normal ones."""
    warnings = []
    if (subjects := len(np.unique(calibration.subjects))) < ENOUGH_SUBJECTS:
        warnings.append(
            f"Too little calibration data: {subjects} subject(s). With fewer than "
            f"{ENOUGH_SUBJECTS}, new people's false-alarm rate may be far from the promise."
        )
    if not calibration.held_out:
        warnings.append(
            "The detector was fitted on the calibration windows, so new subjects will raise more "
            "false alarms than promised. Use threshold.fit_on=validation."
        )
    if calibration.contamination is None:
        warnings.append(
            "The calibration data may be contaminated (data.contamination=natural). Anomalies in "
            "it raise the threshold: fewer false alarms than promised, and more misses."
        )
    elif calibration.contamination > 0:
        warnings.append(
            f"The calibration data is contaminated: {calibration.contamination:.3g} of it is "
            "anomalous. That raises the threshold: fewer false alarms than promised, more misses."
        )
    return warnings
