"""The types that every reader returns: `Recording`, `Channel` and `Interval`."""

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
    """One evenly sampled signal.

    Attributes:
        name: The channel's name, such as "MLII" or "EDA".
        samples: The values in `unit`, of shape (samples,), with NaN in gaps. Sample i is at
            i / rate_hz seconds. They may lie on disk: `samples[first:last]` gives an array.
        rate_hz: The sampling rate.
        unit: The unit, such as "mV" or "µS". Empty where the file states none.
        type: The kind of signal, by which views and features treat it: ecg, ppg, eda, emg, eeg,
            eog, resp, hr, temp, acc, spo2, bp, scg, rr or other. A list of beat intervals has the
            type rr: each interval, in ms, lies at the beat that ends it, with NaN in between.
    """

    name: str
    samples: Samples
    rate_hz: float
    unit: str = ""
    type: str = "other"

    @property
    def duration_s(self) -> float:
        """The signal's length in seconds, gaps included."""
        return len(self.samples) / self.rate_hz


@dataclass(frozen=True)
class Interval:
    """A labelled span of time. The default is the entire recording, unlabelled.

    Attributes:
        start_s: The start, in seconds from the recording's first sample.
        end_s: The end, on the same clock. Infinity means the recording's end. An event at one
            moment, such as a beat, ends at its start.
        label: 0 for normal, 1 for anomalous, or UNLABELLED (-1).
        kind: The name of the condition, such as "rest" or "seizure".
    """

    start_s: float = 0.0
    end_s: float = math.inf
    label: int = UNLABELLED
    kind: str = ""


@dataclass(frozen=True)
class Recording:
    """Signals that start at the same moment, each at its own rate, with their labels.

    Attributes:
        name: The recording's name, for tables and messages.
        channels: The signals.
        subject: The person who was recorded, or "" if unknown.
        intervals: The time that is kept. Every window lies inside one interval and takes its
            label. With no intervals, the recording is left out of the study.
        events: Marks inside that time, such as seizures or annotated beats. An anomalous event
            makes each window that it overlaps anomalous.
        layout: The device's or program's layout that the file was recognised as, or "".
        left_out: The name of each column, array or stream that is no channel, with the reason.
    """

    name: str
    channels: tuple[Channel, ...]
    subject: str = ""
    intervals: tuple[Interval, ...] = (Interval(),)
    events: tuple[Interval, ...] = ()
    layout: str = ""
    left_out: tuple[tuple[str, str], ...] = ()

    @property
    def duration_s(self) -> float:
        """The length of the longest channel, in seconds."""
        return max((channel.duration_s for channel in self.channels), default=0.0)
