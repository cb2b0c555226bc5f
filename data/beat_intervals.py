"""Lists of beat intervals (RR, IBI, PPI) as channels of the type `rr`.

Such a channel has a sample for each millisecond. The last sample of an interval holds its length
in ms, and all others are NaN. So the finite samples are the list itself, each at its own time, and
views slice the channel by time as they do any other. Time that no interval covers is a gap.
"""

import numpy as np

from .recording import Channel
from .samples import Lazy

TYPE, UNIT, RATE_HZ = "rr", "ms", 1000.0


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
