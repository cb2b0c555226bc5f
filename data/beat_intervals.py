"""Lists of beat intervals (RR, IBI, PPI) as channels of the type `rr`.

Such a channel has a sample for each millisecond. The last sample of an interval holds its length
in ms, and all others are NaN. So the finite samples are the list itself, each at its own time, and
views slice the channel by time as they do any other. Time that no interval covers is a gap.
"""

import re

import numpy as np

from .channel_names import split_unit, words
from .recording import Channel
from .samples import Lazy
from .units import standard_unit, time_unit_of

TYPE, UNIT, RATE_HZ = "rr", "ms", 1000.0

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
