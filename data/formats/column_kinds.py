"""Tell from a column's name and first values whether it is a clock, a counter or bookkeeping."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..channel_names import channel_type, name_key, split_unit, words
from ..units import TIME_UNITS_S, time_unit_of
from .counter import counting_step
from .rate_fitting import unit_for_rate, unix_unit

ROW_NUMBERS, COUNTER, PACKETS = "row numbers", "a sample counter", "a packet number"
LABEL, STATUS = "a label or marker", "the device's state"


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME_WORDS = _set(
    "time times timer timestamp timestamps datetime elapsed unix utc unixtime uptime zeit "
    "zeitstempel temps tiempo tempo tijd"
)
_TIME_NAMES = _set("t ts epoch clock tick ticks sampleinterval")
# With these, "time" still names a clock. "Pulse transit time" or "rise time" is a measure.
_CLOCK_WORDS = _TIME_WORDS | _set(
    "stamp date local system sys host phone pc device sensor board sample sampling recording rec "
    "record session absolute abs relative rel real current total lsl posix epoch excel since from "
    "start of day in raw cal sync gps log run t"
)
_DURATIONS = _set("transit arrival reaction response rise recovery ejection delay latency delta")
_ROW_NAMES = _set("index idx row unnamed0 indexlevel0")
_COUNT_WORDS = _ROW_NAMES | _set("sample samples n frame count cnt no nr num number id")
_COUNTER_WORDS = _set("counter seq nseq sequence")
# A label that became a channel would hand the answer to the detector.
_LABEL_WORDS = _set("label labels marker markers trigger triggers annotation annotations")
_WEAK_LABEL_WORDS = _set("class target anomaly event events stim condition")
_LABEL_NAMES = _set(
    "isanomaly kind subject subjectid participant participantid patient patientid id userid "
    "deviceid session trial groundtruth note notes comment comments remark remarks"
)
_STATUS_WORDS = _set("range status battery batt vbatt rssi version checksum crc")
_RATE_NAMES = _set(
    "fs sr sfreq srate rate ratehz fshz freq frequency samplerate samplingrate samplingfrequency "
    "samplefrequency"
)
_SHORTEST_STEP_S = 2e-5
_CHANNEL_LIKE = re.compile(r"([a-z]|ch|chan|channel|col|value|signal|sig|data)?\d*")


@dataclass(frozen=True)
class Column:
    """One column of a table, as far as the first rows show it."""

    name: str
    opening: np.ndarray  # its first values; NaN where they are not numbers
    unit: str = ""
    holds: str = "numbers"  # or stamps, dates, text
    gain: float = 1.0
    offset: float = 0.0
    type: str = ""  # where the layout tells it, and the name does not
    left_out: str = ""  # the reason, where the layout tells that it is no signal
    example: str = ""  # its first cell that is not empty
    is_sparse: bool = False  # most of its first cells are empty

    @property
    def known_type(self) -> str:
        """The type of signal by the layout, the name or the unit, or else "other"."""
        name, unit = split_unit(self.name)
        return self.type or channel_type(name, self.unit or unit)

    @property
    def time_unit(self) -> str:
        """The unit of time that the column states, or ""."""
        if self.holds == "stamps":
            return "s"
        return next(filter(None, map(time_unit_of, [self.unit, *_words(self.name)[::-1]])), "")

    @property
    def step(self) -> float:
        """The mean change from one of its first rows to the next."""
        rows = np.flatnonzero(np.isfinite(self.opening))
        if len(rows) < 2:
            return 0.0
        return float(self.opening[rows[-1]] - self.opening[rows[0]]) / (rows[-1] - rows[0])


def _words(name: str) -> list[str]:
    return words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))


def names_rate(name: str) -> bool:
    """Return whether a name, such as "fs", denotes a sampling rate."""
    key = name_key(name)
    return key in _RATE_NAMES or key.removesuffix("hz") in _RATE_NAMES


def names_time(name: str) -> bool:
    """Return whether a name, such as "timestamp", may denote a time column."""
    bare = split_unit(name)[0]
    if "timestamp" in name_key(bare):
        return True
    is_short = time_unit_of(bare) or name_key(bare) in _TIME_NAMES
    return channel_type(bare) == "other" and bool(is_short or _TIME_WORDS & {*_words(bare)})


def names_label(name: str) -> bool:
    """Return whether a name denotes a label, a marker or an identifier."""
    parts = {word.rstrip("0123456789") for word in _words(name)}
    is_weak = parts & _WEAK_LABEL_WORDS and channel_type(name) == "other"
    return bool(is_weak or parts & _LABEL_WORDS or name_key(name) in _LABEL_NAMES)


def bookkeeping(column: Column, is_leading: bool) -> str:
    """Return why a numeric column is no signal, or "". `is_leading` marks the first two columns."""
    parts, key = {*_words(column.name)}, name_key(split_unit(column.name)[0])
    step = counting_step(column.opening)
    if column.left_out or column.type:
        return column.left_out
    if names_label(column.name) and not names_time(column.name):
        return LABEL
    if names_rate(column.name) and len(np.unique(column.opening[np.isfinite(column.opening)])) == 1:
        return "the sampling rate"
    if re.search("packet|package(num|no|id)|pkt", key) and not names_time(column.name):
        return COUNTER if step else PACKETS
    if column.known_type != "other" or names_time(column.name):
        return ""
    if parts & _COUNTER_WORDS:
        return COUNTER if step else PACKETS
    if parts & _STATUS_WORDS:
        return STATUS
    if not key or key in _ROW_NAMES:
        is_even = step == 1 or (key and advances(column.opening, evenly=True))
        return ROW_NUMBERS if is_even and (key or is_leading) and column.opening[0] < 1e9 else ""
    if parts & _COUNT_WORDS or re.fullmatch("sample(index|number|no|count)", key):
        is_exact = column.step > 2 and not np.diff(column.opening, 2).any()
        return COUNTER if step else ROW_NUMBERS * bool(is_exact)
    # No signal rises by exactly one for so long, though a test pattern under a channel's name may.
    is_ramp = step == 1 and (np.diff(column.opening) == 1).sum() >= max(len(column.opening) - 2, 24)
    return COUNTER * bool(is_ramp and column.opening[0] < 1e9 and not _CHANNEL_LIKE.fullmatch(key))


def find_clocks(columns: Sequence[Column], free: Sequence[int], rate_hz: float | None) -> list[int]:
    """Return those of the `free` columns that tell the time, the best first."""
    sure = [index for index in free if _is_surely_clock(columns[index])]
    sure.sort(key=lambda index: _rank(columns[index]))
    others = [index for index in free if index not in sure and columns[index].holds == "numbers"]
    for index in others:
        column = columns[index]
        is_first = index == free[0] and len(others) > 1
        if sure:
            is_clock = _runs_with(column, columns[sure[0]])
        elif column.name:
            is_clock = _may_be_clock(column, is_first, rate_hz)
        else:
            is_clock = is_first and advances(column.opening, evenly=True)
        if is_clock:
            sure.append(index)
    return sure


def _is_surely_clock(column: Column) -> bool:
    if column.holds != "numbers":
        return column.holds == "stamps"
    parts = {*_words(split_unit(column.name)[0])}
    is_named, values = names_time(column.name), column.opening[np.isfinite(column.opening)]
    if "timestamp" in name_key(column.name):
        return True
    if is_named and all(part in _CLOCK_WORDS or time_unit_of(part) for part in parts):
        # "T" may be a temperature, and "ms" a beat interval.
        return bool(parts & _TIME_WORDS) or advances(values)
    is_unix = len(values) and unix_unit(values[0]) and np.ptp(values) < 1e-3 * values[0]
    is_rising = is_unix and column.step > 0 and (np.diff(values) < 0).mean() < 0.2
    return bool(column.known_type == "other" and is_unix and (is_named or is_rising))


def _may_be_clock(column: Column, is_first: bool, rate_hz: float | None) -> bool:
    """Judge a column whose name does not settle it: it must rise as time does."""
    if column.known_type != "other" or _DURATIONS & {*_words(column.name)}:
        return False
    is_named, from_zero = names_time(column.name), abs(column.opening[0]) <= 2 * column.step
    if (column.unit or split_unit(column.name)[1]) and not column.time_unit:
        return False
    if not (advances(column.opening) if is_named else advances(column.opening, evenly=True)):
        return False
    if is_named and from_zero:
        return True
    if rate_hz:
        unit_s = unit_for_rate(column.step, rate_hz)
        is_own_unit = unit_s is not None and unit_s == TIME_UNITS_S.get(column.time_unit, unit_s)
        return is_own_unit and (is_named or (is_first and from_zero))
    return is_named or (is_first and (from_zero or bool(column.time_unit)))


def _runs_with(column: Column, clock: Column) -> bool:
    """Tell whether a column is a second clock: one that keeps pace with `clock` in some unit."""
    if column.known_type != "other" or _DURATIONS & {*_words(column.name)}:
        return False
    is_named = names_time(column.name)
    if not advances(column.opening, evenly=not is_named):
        return False
    if is_named and abs(column.opening[0]) <= 2 * column.step:
        return True
    if clock.step <= 0:
        return is_named or not column.name
    if column.time_unit:
        step_s = column.step * TIME_UNITS_S[column.time_unit]
        unit_s = unit_for_rate(clock.step, 1 / step_s) if step_s > _SHORTEST_STEP_S else None
        return unit_s is not None and unit_s == TIME_UNITS_S.get(clock.time_unit, unit_s)
    thousands = np.log10(column.step / clock.step) / 3
    is_test_pattern = column.name and _CHANNEL_LIKE.fullmatch(name_key(column.name))
    return bool(abs(thousands - round(thousands)) < 0.03 and (is_named or not is_test_pattern))


def _rank(column: Column) -> tuple[bool, ...]:
    """Sort key for clocks: the best advances, states its unit, and is numeric."""
    is_stamps = column.holds == "stamps"
    stands_still = not is_stamps and not advances(column.opening)
    is_unix = not is_stamps and not stands_still and unix_unit(np.nanmax(column.opening))
    return stands_still, not (column.time_unit or is_unix), is_stamps, not column.time_unit


def advances(values: np.ndarray, evenly: bool = False) -> bool:
    """Tell whether values rise, and with `evenly` whether they do so as only a clock does."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(steps) < 2 or steps.sum() <= 0 or (steps < 0).mean() > 0.2:
        return False
    if not evenly:
        return True
    # A slow signal may rise steadily too, but it does not start at zero.
    usual = np.median(steps)
    exact = (np.abs(steps - usual) <= 1e-3 * usual).mean() > 0.8
    near = (np.abs(steps - usual) <= 0.55 * usual).mean() > 0.8
    return bool(usual > 0 and (exact or (near and abs(values[0]) <= 2 * usual)))
