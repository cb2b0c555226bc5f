"""Event-level metrics for continuous recordings, from windows merged in time.

An alarm is a run of flagged windows that overlap or touch, and an event is such a run of anomalous
windows. An event is found, and an alarm is true, when they have a window in common.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import ConfigError
from .vus import volumes

if TYPE_CHECKING:
    import pandas as pd

TOUCHING_S = 1e-3  # absorbs rounding in the times of adjoining windows
MAX_BUFFER_WINDOWS = 10_000


class Events(NamedTuple):
    """The time spans of merged windows, in seconds, and the span that each window is in."""

    start_s: np.ndarray  # (events,)
    end_s: np.ndarray
    of_window: np.ndarray  # (windows,): the event that a window is part of, or -1


def merge_windows(
    start_s: np.ndarray, end_s: np.ndarray, chosen: np.ndarray, gap_s: float = 0.0
) -> Events:
    """Merge the chosen windows that are at most `gap_s` apart into events.

    The arrays are (windows,), in order of start. `chosen` is a mask, such as the flagged windows.
    """
    rows = np.flatnonzero(chosen)
    starts, reach = np.asarray(start_s)[rows], np.maximum.accumulate(np.asarray(end_s)[rows])
    opens = starts > np.append(-np.inf, reach[:-1]) + gap_s + TOUCHING_S
    of_window = np.full(len(chosen), -1)
    of_window[rows] = opens.cumsum() - 1
    return Events(starts[opens], reach[np.roll(opens, -1)], of_window)


def one_clock(
    recordings: np.ndarray, start_s: np.ndarray, end_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Put the windows of all recordings on one time axis, with a gap between recordings.

    Returns the indices that sort the windows, and their new start and end times in that order.
    """
    number = np.unique(recordings, return_inverse=True)[1]
    order = np.lexsort((start_s, number))
    shift_s = number * (np.max(end_s, initial=0.0) - np.min(start_s, initial=0.0) + 1.0)
    return order, (start_s + shift_s)[order], (end_s + shift_s)[order]


def covered_hours(start_s: np.ndarray, end_s: np.ndarray, chosen: np.ndarray) -> float:
    """Return the hours that the chosen windows cover, with overlaps counted once."""
    spans = merge_windows(start_s, end_s, chosen)
    return float(np.sum(spans.end_s - spans.start_s)) / 3600


def continuous_figures(table: pd.DataFrame, buffer_s: float) -> dict[str, float]:
    """Compute event-level metrics and VUS for the scored windows of continuous recordings.

    Args:
        table: One row for each window, as in `scores.parquet`, with the columns `recording`,
            `start_s` and `end_s` (seconds), `label` (1 anomalous, 0 normal, -1 unlabelled), `score`
            and `flagged`. Unlabelled windows are left out. An unscorable window, whose score is
            NaN, raises no alarm and ranks last.
        buffer_s: The longest VUS buffer, in seconds. It is rounded to whole window steps.

    Returns:
        The counts `events` and `alarms`; `normal_hours`, the scored normal time; `event_recall`
        and `event_precision`, as shares; `detection_delay_s`, the median in seconds;
        `false_alarms_per_hour` of normal time; `vus_pr` and `vus_roc`. An undefined metric is NaN.
        The dictionary is empty unless most windows overlap or touch the one before.

    Raises:
        ConfigError: If `buffer_s` is negative or spans more than `MAX_BUFFER_WINDOWS` steps.
    """
    if not buffer_s >= 0:
        raise ConfigError(f"evaluation.buffer_s is {buffer_s}. Give seconds, 0 or more.")
    table, start_s, end_s = _labelled_in_order(table)
    stretches = merge_windows(start_s, end_s, np.ones(len(table), dtype=bool)).of_window
    adjoining = np.diff(stretches) == 0
    if adjoining.sum() <= len(table) / 2:
        return {}
    step_s = max(float(np.median(np.diff(start_s)[adjoining])), TOUCHING_S)
    if buffer_s > MAX_BUFFER_WINDOWS * step_s:
        raise ConfigError(
            f"evaluation.buffer_s is {buffer_s:g}, over {MAX_BUFFER_WINDOWS:,} windows. "
            f"Give at most {MAX_BUFFER_WINDOWS * step_s:g} seconds."
        )
    labels, scores = table["label"].to_numpy(), table["score"].to_numpy(float)
    volume = volumes(labels, scores, round(buffer_s / step_s), stretches)
    return event_figures(table) | {"vus_pr": volume.pr, "vus_roc": volume.roc}


def event_figures(table: pd.DataFrame) -> dict[str, float]:
    """Compute event recall and precision, detection delay and false alarms an hour.

    `table` and the results are as in `continuous_figures`, without VUS. An undefined metric is NaN.

    The delay is the median, over the events found, from the start of an event's first window to
    the end of its first flagged one, which is when the alarm can sound.
    """
    table, start_s, end_s = _labelled_in_order(table)
    anomalous, flagged = table["label"].to_numpy() == 1, table["flagged"].to_numpy(bool)
    events = merge_windows(start_s, end_s, anomalous)
    alarms = merge_windows(start_s, end_s, flagged)
    hit = anomalous & flagged
    found, first_hit = np.unique(events.of_window[hit], return_index=True)
    delays_s = end_s[hit][first_hit] - events.start_s[found]
    true_count = len(np.unique(alarms.of_window[hit]))
    false_count = len(alarms.start_s) - true_count
    normal_hours = covered_hours(start_s, end_s, ~anomalous & table["score"].notna().to_numpy())
    return {
        "events": len(events.start_s),
        "alarms": len(alarms.start_s),
        "normal_hours": normal_hours,
        "event_recall": _ratio(len(found), len(events.start_s)),
        "event_precision": _ratio(true_count, len(alarms.start_s)),
        "detection_delay_s": float(np.median(delays_s)) if len(found) else math.nan,
        "false_alarms_per_hour": _ratio(false_count, normal_hours),
    }


def _labelled_in_order(table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return the labelled rows in time order, and their start and end times on one time axis."""
    table = table[table["label"] >= 0]
    order, start_s, end_s = one_clock(
        table["recording"].factorize()[0],
        table["start_s"].to_numpy(float),
        table["end_s"].to_numpy(float),
    )
    return table.iloc[order], start_s, end_s


def _ratio(part: float, total: float) -> float:
    return part / total if total else math.nan
