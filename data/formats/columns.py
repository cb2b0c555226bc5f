"""Which columns of a table hold the time, which hold signals, and which hold neither."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...errors import DataError
from ..channel_names import channel_type, name_key, placeholder, split_unit, words
from ..recording import Channel
from ..units import TIME_UNITS_S, time_unit_of
from .base import Hints, apply_names, make_channel, shown

log = logging.getLogger(__name__)

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "elapsed", "unix", "utc"}
_TIME_WORDS |= {"unixtime", "zeit", "temps", "tiempo", "tempo", "tijd", "localtimestamp"}
_TIME_NAMES = {"t", "ts", "epoch", "clock"}
_COUNTERS = {"index", "idx", "sample", "samples", "n", "nseq", "row", "frame", "counter", "no"}
_COUNTERS |= {"nr", "sampleindex", "samplenumber", "sampleno", "unnamed0", "indexlevel0"}
# A label that became a channel would hand the answer to the detector.
_ANNOTATIONS = {"label", "labels", "class", "target", "anomaly", "isanomaly", "kind", "condition"}
_ANNOTATIONS |= {"subject", "subjectid", "participant", "patient", "id", "session", "trial"}
_ANNOTATIONS |= {"marker", "markers", "event", "events", "trigger", "annotation", "groundtruth"}
_ANNOTATIONS |= {"note", "notes", "comment", "comments", "remark", "remarks"}
_RATE_NAMES = {"fs", "sr", "sfreq", "srate", "rate", "ratehz", "fshz", "freq", "frequency"}
_RATE_NAMES |= {"samplerate", "samplingrate", "samplingfrequency", "samplefrequency"}


@dataclass(frozen=True)
class Column:
    """One column of a table, as far as the first rows show it."""

    name: str
    opening: np.ndarray  # its first values; NaN where they are not numbers
    unit: str = ""
    holds: str = "numbers"  # or stamps, dates, text
    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Roles:
    """Which columns of a table are read as signals, and which one as the time."""

    channels: tuple[Channel, ...]  # with neither samples nor a rate yet
    signals: tuple[int, ...]  # the column of each channel
    time: int | None
    unit_s: float | None


def names_rate(name: str) -> bool:
    """Return whether a name, such as "fs", denotes a sampling rate."""
    key = name_key(name)
    return key in _RATE_NAMES or key.removesuffix("hz") in _RATE_NAMES


def names_time(name: str) -> bool:
    """Return whether a name, such as "timestamp", denotes a time column."""
    bare = split_unit(name)[0]
    parts = words(bare)
    if channel_type(bare) != "other":
        return False
    return bool(_TIME_WORDS.intersection(parts) or time_unit_of(bare)) or (
        "".join(parts) in _TIME_NAMES or parts in (["t", "s"], ["sample", "interval"])
    )


def assign_roles(name: str, columns: Sequence[Column], hints: Hints) -> Roles:
    """Find the time column and the signal columns. Labels, row numbers and text are left out."""
    unnamed = not any(column.name for column in columns)
    numeric = [index for index, column in enumerate(columns) if column.holds == "numbers"]
    labels = [column.name for column in columns]
    if unnamed and len(hints.channels) == len(numeric):
        for index, label in zip(numeric, hints.channels, strict=True):
            labels[index] = label
        hints = Hints()
    times = [index for index, column in enumerate(columns) if _is_time(labels[index], column)]
    times.sort(key=lambda index: _time_rank(labels[index], columns[index]))
    signals = [index for index in numeric if index not in times]
    for index in signals[:2]:  # a row number and a time may both come first, unnamed
        if labels[index] or len(signals) == 1 or not _advances(columns[index].opening):
            break
        signals.remove(index)
        if not _counts(columns[index].opening) and not times:
            times = [index]
    signals = [index for index in signals if _is_signal(labels[index], columns[index], unnamed)]
    left = [
        shown(labels[index])
        for index, column in enumerate(columns)
        if labels[index] and index not in (*signals, *times) and column.holds != "dates"
    ]
    if left:
        _note_once(f"Columns that are not read as signals: {', '.join(left)}.")
    if not signals:
        raise DataError(f"{name} has no column of samples. It needs a row of numbers a sample.")
    # Until the samples exist, each channel carries its column's number in their place.
    channels = [
        make_channel(labels[index] or placeholder(place), np.array([index]), 0, columns[index].unit)
        for place, index in enumerate(signals)
    ]
    chosen = apply_names(name, channels, hints)
    time = times[0] if times else None
    unit = "" if time is None else _stated_unit(labels[time], columns[time])
    signal_columns = tuple(int(channel.samples[:][0]) for channel in chosen)
    return Roles(chosen, signal_columns, time, TIME_UNITS_S.get(unit))


def _is_time(label: str, column: Column) -> bool:
    if column.holds != "numbers" or not names_time(label):
        return column.holds == "stamps"
    # "T" may be a temperature, and "ms" a beat interval.
    sure = _TIME_WORDS.intersection(words(label))
    return bool(sure) or _advances(column.opening, evenly=False)


def _time_rank(label: str, column: Column) -> tuple[bool, ...]:
    """Sort key for time columns: the best advances, states its unit, and is numeric."""
    is_stamps = column.holds == "stamps"
    stands_still = not is_stamps and not _advances(column.opening, evenly=False)
    return stands_still, not _stated_unit(label, column), is_stamps


def _stated_unit(label: str, column: Column) -> str:
    if column.holds == "stamps":
        return "s"
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label)
    found = map(time_unit_of, [column.unit, *reversed(words(spaced))])
    return next(filter(None, found), "")


def _is_signal(label: str, column: Column, unnamed: bool) -> bool:
    key = name_key(label)
    if key in _ANNOTATIONS or (key in _COUNTERS and _advances(column.opening, evenly=False)):
        return False
    if key == "nseq" or (names_rate(label) and len(np.unique(column.opening)) == 1):
        return False
    return bool(label) or unnamed or bool(np.isfinite(column.opening).any())


def _advances(values: np.ndarray, evenly: bool = True) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2 or steps.sum() <= 0 or (steps < 0).mean() > 0.2:
        return False
    if not evenly:
        return True
    # A slow signal may rise steadily too, but it neither starts at zero nor is Unix time.
    usual = np.median(steps)
    start = values[np.isfinite(values)][0]
    exact = (np.abs(steps - usual) <= 1e-3 * usual).mean() > 0.8
    near = (np.abs(steps - usual) <= 0.55 * usual).mean() > 0.8
    return bool(start > 1e9 or (usual > 0 and (exact or (near and abs(start) <= 2 * usual))))


def _counts(values: np.ndarray) -> bool:
    return bool(np.all(np.diff(values) == 1) and values[0] % 1 == 0 and values[0] < 1e9)


@lru_cache(maxsize=256)
def _note_once(message: str) -> None:
    log.info(message)  # a study's files mostly share their columns
