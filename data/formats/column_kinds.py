"""Tell from a column's name and first values whether it is a clock, a counter or bookkeeping."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..channel_names import channel_type, name_key, split_unit, words
from ..units import TIME_UNITS_S, time_unit_of
from .counter import counting_step, counts_packets
from .rate_fitting import unit_for_rate, unix_unit

ROW_NUMBERS, COUNTER, PACKETS = "row numbers", "a sample counter", "a packet number"
LABEL, STATUS = "a label or marker", "the device's state"


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME_WORDS = _set(
    "time times timer timestamp timestamps datetime elapsed unix utc unixtime uptime zeit millis "
    "micros zeitstempel temps tiempo tempo tijd"
)
_TIME_NAMES = _set("t ts epoch clock tick ticks sampleinterval")
# With these, "time" still names a clock. "Pulse transit time" or "rise time" is a measure.
_QUALIFIERS = _set(
    "stamp date local system sys host phone pc device sensor board sample sampling recording rec "
    "record session absolute abs relative rel real current total lsl posix excel since from start "
    "of day in raw cal sync gps log run rx tx recv receive received server wall app"
)
_CLOCK_WORDS = _TIME_WORDS | _TIME_NAMES | _QUALIFIERS
_DURATIONS = _set("transit arrival reaction response rise recovery ejection delay latency delta")
_ROW_NAMES = _set("index idx i row unnamed0 indexlevel0")
_COUNT_WORDS = _ROW_NAMES | _set("sample samples n frame count cnt no nr num number id")
_COUNTER_WORDS = _set("counter seq nseq sequence")
# A label that became a channel would hand the answer to the detector.
_LABEL_WORDS = _set("label labels marker markers trigger triggers annotation annotations")
_WEAK_LABEL_WORDS = _set("class target anomaly event events stim condition")
_PEOPLE = _set("subject subjectid subj participant participantid patient patientid id userid")
_LABEL_NAMES = _PEOPLE | _set(
    "isanomaly kind deviceid session trial groundtruth note notes comment comments remark remarks"
)
# These may also name a measure, so they count only for a column of a few whole numbers.
_CODE_WORDS = _set("mark ttl tag flag block stage outcome anomalous is digital")
_STATUS_WORDS = _set("range status state confidence off")
_DEVICE_WORDS = _set("battery batt vbatt rssi version checksum crc")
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
    distinct: int = 0  # how many different cells its first rows have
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
    def holds_codes(self) -> bool:
        """Whether its first values are a few whole numbers, or missing."""
        values = np.unique(self.opening[np.isfinite(self.opening)])
        return len(values) <= 8 and not (values % 1).any()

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


def names_label(name: str, holds_codes: bool = True) -> bool:
    """Return whether a name denotes a label, a marker or an identifier."""
    parts = {word.rstrip("0123456789") for word in _words(name)}
    is_weak = parts & (_WEAK_LABEL_WORDS | _CODE_WORDS) and channel_type(name) == "other"
    is_sure = parts & _LABEL_WORDS or name_key(name) in _LABEL_NAMES | _WEAK_LABEL_WORDS
    return bool(is_sure or (is_weak and holds_codes))


def names_person(name: str) -> bool:
    """Return whether a name, such as "subject", denotes whose a row is."""
    return name_key(name) in _PEOPLE


def bookkeeping(column: Column, is_leading: bool) -> str:
    """Return why a numeric column is no signal, or "". `is_leading` marks the first two columns."""
    parts = {word.rstrip("0123456789") for word in _words(column.name)}
    key = name_key(split_unit(column.name)[0])
    step = counting_step(column.opening)
    if column.left_out or column.type:
        return column.left_out
    if names_label(column.name, column.holds_codes) and not names_time(column.name):
        return LABEL
    if names_rate(column.name) and len(np.unique(column.opening[np.isfinite(column.opening)])) == 1:
        return "the sampling rate"
    if re.search("packet|package(num|no|id)|pkt", key) and not names_time(column.name):
        return COUNTER if step else PACKETS
    # No signal rises by exactly one for so long, though a test pattern under a channel's name may.
    is_ramp = step == 1 and (np.diff(column.opening) == 1).sum() >= max(len(column.opening) - 2, 24)
    is_ramp = is_ramp and column.opening[0] < 1e9
    if (column.known_type != "other" and not (key == "i" and is_ramp)) or names_time(column.name):
        return ""
    if parts & _COUNTER_WORDS:
        return COUNTER if step else PACKETS
    if parts & _DEVICE_WORDS or (parts & _STATUS_WORDS and column.holds_codes):
        return STATUS
    if not key or key in _ROW_NAMES:
        is_even = step == 1 or (key and advances(column.opening, evenly=True))
        is_clear = is_even and (column.name or is_leading) and column.opening[0] < 1e9
        return ROW_NUMBERS if is_clear or is_ramp else ""
    if parts & _COUNT_WORDS or re.fullmatch("sample(index|number|no|count)", key):
        is_exact = column.step > 2 and not np.diff(column.opening, 2).any()
        is_packets = len(parts) > 1 and counts_packets(column.opening)
        return COUNTER if step else ROW_NUMBERS if is_exact else PACKETS * is_packets
    return COUNTER if is_ramp and not _CHANNEL_LIKE.fullmatch(key) else ""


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
    is_rising = is_unix and (np.diff(values) < 0).sum() <= 0.2 * len(values)  # or in one packet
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
    if clock.holds == "stamps" or clock.step <= 0:
        return is_named or not column.name
    if column.time_unit:
        step_s = column.step * TIME_UNITS_S[column.time_unit]
        unit_s = unit_for_rate(clock.step, 1 / step_s) if step_s > _SHORTEST_STEP_S else None
        return unit_s is not None and unit_s == TIME_UNITS_S.get(clock.time_unit, unit_s)
    thousands = np.log10(column.step / clock.step) / 3
    is_test_pattern = column.name and _CHANNEL_LIKE.fullmatch(name_key(column.name))
    return bool(abs(thousands - round(thousands)) < 0.03 and (is_named or not is_test_pattern))


def _rank(column: Column) -> tuple[int, ...]:
    """Sort key for clocks: the best advances, states its unit, and is numeric."""
    is_stamps = column.holds == "stamps"
    # A column called "ms" beside another clock often holds only the fractions of its seconds.
    is_fraction = time_unit_of(column.name) in ("ms", "us", "ns") and column.opening[0] < 1e9
    stands_still = not is_stamps and not advances(column.opening)
    is_unix = not is_stamps and unix_unit(np.nan_to_num(column.opening).max(initial=0))
    has_unit = bool(column.time_unit or is_unix)
    return (
        stands_still and not is_unix,
        is_fraction,
        stands_still,
        not has_unit,
        is_stamps,
        -column.distinct * is_stamps,
        not column.time_unit,
    )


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
