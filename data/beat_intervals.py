"""Lists of beat intervals (RR, IBI, PPI) as channels of the type `rr`.

Such a channel has a sample for each millisecond. The last sample of an interval holds its length
in ms, and all others are NaN. So the finite samples are the list itself, each at its own time, and
views slice the channel by time as they do any other. Time that no interval covers is a gap.
"""

import re

import numpy as np

from ..errors import DataError
from .channel_names import name_key, split_unit, words
from .recording import Channel, Recording
from .samples import Lazy
from .units import standard_unit, time_unit_of

TYPE, UNIT, RATE_HZ = "rr", "ms", 1000.0
SHORTEST_S = 0.25  # less uncovered time than this cannot hide a beat, and is the stamps' jitter
LONGEST_S = 10.0  # a longer interval is a gap, so this is how far ahead a reader must look
TACHOGRAM_HZ = 4.0

_INTERVALS = re.compile(
    r"\b(?:(?:r ?r|r to r|nn|p ?p|inter ?beat|(?:heart ?|beat to )?beat|pulse|peak to peak)"
    r" ?interval(?:l[eo]?)?|heart ?period|rri|nni|ppi|ibi|bbi|(?P<short>r ?(?:to ?)?r|nn|pp))"
    r"s?(?: ?ms)?\d?\b"
)
# With one of these, a name is about the intervals, as "mean RR" or "PPI error estimate" is.
_ABOUT = re.compile(
    r"\b(?:mean|avg|average|median|min|max|sd|std|rmssd|sdnn|diff|delta|ratio|rate|count|number"
    r"|index|error|quality|confidence|status|state|valid|flag|blocker|artifact|artefact|type|label"
    r"|available|timestamp|stamp|resp|respiration|respiratory|breath|breathing)s?\b"
)
_PLAIN_WORDS = {"ecg", "ekg", "ppg", "hrv", "raw", "corrected", "clean", "value", "values", "data"}


def names_intervals(name: str, unit: str = "") -> bool:
    """Tell whether a column's name denotes beat intervals. The unit may be part of the name.

    "RR" is also a respiration rate and a blood pressure, so any unit must be one of time. A bare
    "RR" passes, and only its values can tell.
    """
    name, own_unit = split_unit(name)
    unit = standard_unit(unit or own_unit)
    text = " ".join(words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)))
    found = _INTERVALS.search(text)
    if not found or _ABOUT.search(text) or (unit and time_unit_of(unit) not in ("s", "ms")):
        return False
    others = _INTERVALS.sub(" ", text).split()
    is_plain = all(word in _PLAIN_WORDS or time_unit_of(word) for word in others)
    return is_plain or bool(unit) or not found["short"]


def interval_channel(name: str, ends_s: np.ndarray, intervals_ms: np.ndarray) -> Channel:
    """Build a channel from intervals and the rising times of the beats that end them."""
    places = beat_places(ends_s)

    def read(first: int, last: int) -> np.ndarray:
        inside = slice(*np.searchsorted(places, [first, last]))
        values = np.full(last - first, np.nan)
        values[places[inside] - first] = intervals_ms[inside]
        return values

    return Channel(name, Lazy(int(places[-1]) + 1 if len(places) else 0, read), RATE_HZ, UNIT, TYPE)


def beat_places(ends_s: np.ndarray, previous: int = -1) -> np.ndarray:
    """Return the sample of each beat. No two share one, and all follow the sample `previous`."""
    order = np.arange(len(ends_s))
    wanted = np.round(ends_s * RATE_HZ).astype(np.int64) - 1
    return np.maximum.accumulate(np.maximum(wanted - order, previous + 1)) + order


def beats_in(values: np.ndarray, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the end and the length, both in seconds, of each interval in a channel's samples.

    `first` is the index of `values[0]` in the whole channel.
    """
    places = np.flatnonzero(np.isfinite(values))
    return (first + places + 1) / RATE_HZ, values[places] / 1000


def beat_series(values: np.ndarray, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the time of each beat in a channel's samples and the interval before it, in seconds.

    The beat that opens the list, or follows a gap, is included with an interval of NaN. So a
    difference between neighbours never spans a gap.
    """
    ends_s, lengths_s = beats_in(values, first)
    lengths_s[(lengths_s <= 0) | (lengths_s > LONGEST_S)] = np.nan
    starts_s = ends_s - lengths_s
    starts_s[starts_s < 1 / RATE_HZ] = 0  # whichever way the first beat's time was rounded
    opening = np.flatnonzero(starts_s - np.r_[-np.inf, ends_s[:-1]] > SHORTEST_S)
    return np.insert(ends_s, opening, starts_s[opening]), np.insert(lengths_s, opening, np.nan)


def tachogram(values: np.ndarray, first: int, times_s: np.ndarray) -> np.ndarray:
    """Return the intervals in ms, joined by straight lines, at these times. Gaps are NaN."""
    beats_s, before_s = beat_series(values, first)
    if not len(beats_s):
        return np.full(len(times_s), np.nan)
    after_s = np.r_[before_s[1:], np.nan]
    line = np.interp(times_s, beats_s, np.where(np.isnan(before_s), after_s, before_s))
    is_covered = np.isfinite(np.r_[np.nan, after_s])[np.searchsorted(beats_s, times_s, "right")]
    return np.where(is_covered, 1000 * line, np.nan)


def comes_from_pulse(channel: Channel, recording: Recording) -> bool:
    """Tell whether a list was timed by a pulse wave and not by an ECG.

    "IBI" is used for both, and is taken for a wristband's if a PPG or EDA comes with it.
    """
    name = name_key(channel.name)
    is_worn = any(item.type in ("ppg", "eda") for item in recording.channels)
    return bool(re.search("pp|pulse|bvp", name)) or (is_worn and not re.search("rr|nn|ecg", name))


class IntervalClock:
    """Times a bare list of intervals by their sum, all at once or a part at a time."""

    def __init__(self, title: str) -> None:
        self.name, unit = split_unit(title)
        self._ms_per_unit = {"s": 1000.0, "ms": 1.0}.get(standard_unit(unit))
        self._elapsed_ms, self._is_checked = 0.0, False

    def channel(self, values: np.ndarray) -> Channel:
        """Return the channel of the next intervals. NaN or 0 leaves a gap of a second."""
        known = np.isfinite(values) & (values > 0)
        if known.any() and not self._is_checked:
            median = float(np.median(values[known]))
            self._ms_per_unit = self._ms_per_unit or (1000.0 if median < LONGEST_S else 1.0)
            if not SHORTEST_S / 2 <= median * self._ms_per_unit / 1000 <= LONGEST_S:
                raise DataError(
                    f"{self.name} is typically {median:g}, which is no beat interval. Check its "
                    "unit, or give rate_hz if it is an evenly sampled signal."
                )
            self._is_checked = True
        lengths_ms = np.where(known, values * (self._ms_per_unit or 1.0), 1000.0)
        totals_ms = np.cumsum(np.r_[self._elapsed_ms, lengths_ms])
        self._elapsed_ms = totals_ms[-1]
        return interval_channel(self.name, totals_ms[1:][known] / 1000, lengths_ms[known])
