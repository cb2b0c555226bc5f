"""A recording: named channels, each with its own rate, and what is known about its time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

UNLABELLED = -1


class Samples(Protocol):
    """A 1-D array, or an object that reads a slice of one from disk when asked."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Channel:
    """One signal in physical units. Sample i is at i / rate_hz seconds, and gaps are NaN."""

    name: str
    samples: Samples
    rate_hz: float
    unit: str = ""  # empty where the file states none
    type: str = "other"  # ecg, ppg, eda, emg, eeg, eog, resp, hr, temp, acc, ... or other

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz


@dataclass(frozen=True)
class Interval:
    """A stretch of time with its label: 0 normal, 1 anomalous, or UNLABELLED."""

    start_s: float = 0.0
    end_s: float = math.inf
    label: int = UNLABELLED
    kind: str = ""


@dataclass(frozen=True)
class Recording:
    """Channels that start together.

    `intervals` is the time that is kept: every window lies inside one interval and takes its
    label. `events` are marks inside that time, such as seizures or annotated beats; an anomalous
    event makes each window that it overlaps anomalous.
    """

    name: str
    channels: tuple[Channel, ...]
    subject: str = ""
    intervals: tuple[Interval, ...] = (Interval(),)
    events: tuple[Interval, ...] = ()

    @property
    def duration_s(self) -> float:
        return max((channel.duration_s for channel in self.channels), default=0.0)
