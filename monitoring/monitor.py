"""A saved detector, ready for new recordings.

monitor = physioad.load("runs/my_run")
found = monitor.score("night.edf")            # or an array, with rate_hz
stream = monitor.stream(rate_hz=250); stream.push(chunk)
"""

from __future__ import annotations

import logging
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.formats import read_recording
from ..data.recording import Recording
from ..data.views.base import View
from ..errors import DataError
from ..models.base import Detector
from ..models.checkpoint import load_checkpoint
from .buffer import Buffer
from .events import Event, EventTracker
from .inputs import (
    Rates,
    array_recording,
    checkpoint_path,
    describe_matches,
    named_columns,
    renamed,
)
from .output import Output, score_table
from .rows import Rows, joined
from .scanner import Scanner
from .summary import Setting

log = logging.getLogger(__name__)


@dataclass
class Detection:
    """The result of scoring a recording, or one chunk of a stream.

    Attributes:
        scores: A DataFrame with a row for each window.
        events: The `Event`s that have ended.
    """

    setting: Setting
    rows: list[Rows] = field(default_factory=list, repr=False)
    events: list[Event] = field(default_factory=list)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The table of scores.csv: start_s, end_s, score, threshold, flagged and quality."""
        return score_table(joined(self.rows) if self.rows else None, self.setting.threshold)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `scores.csv`, `events.csv` and `report.html`."""
        with Output(Path(folder), self.setting) as output:
            output.add(self.rows, self.events)


class RecordingScorer:
    """Turns one recording into scored windows and events, as far as its samples reach."""

    def __init__(
        self,
        monitor: Monitor,
        recording: Recording,
        names: Mapping[str, str] | None = None,
        refresh_s: Sequence[float] = (),
    ) -> None:
        detector, view, names = monitor.detector, monitor.view, names or {}
        layout, (upper, lower) = detector.layout, detector.deployment.limits
        try:
            chosen = view.select(renamed(recording, names, layout))
        except DataError as error:
            if names:
                raise
            raise DataError(
                f"{error}\n--map WANTED=PRESENT uses a channel under another name."
            ) from error
        self._scanner = scanner = Scanner(detector, view, chosen, refresh_s)
        self._tracker = EventTracker(
            scanner.describer,
            [names.get(channel.name, channel.name) for channel in chosen],
            scanner.feature_names,
            (lower, upper),
            view.baseline_s,
        )
        self.setting = Setting(
            recording.name,
            str(detector.deployment.facts.get("model") or type(detector).__name__),
            upper,
            lower,
            describe_matches(recording, names, chosen, layout),
            scanner.describer.channels,
            scanner.describer.measures,
        )
        self._window_count = 0
        for line in self.setting.matches:
            log.info("Matched %s", line)

    @property
    def ongoing(self) -> list[Event]:
        """Events that have begun and not yet ended."""
        return self._tracker.ongoing()

    def refresh(self) -> None:
        """Tell the view to take the latest windows as this person's normal, after a false alarm."""
        self._scanner.refresh_s.insert(0, 0.0)

    def advance(self, ended: bool) -> Iterator[Detection]:
        """Yield the new scores and events, a bounded stretch at a time. `ended` closes events."""
        for rows in self._scanner.advance(ended):
            self._window_count += len(rows.score)
            yield Detection(self.setting, [rows], self._tracker.add(rows))
        if not ended:
            return
        if not self._window_count:
            length_s = max(channel.duration_s for channel in self._scanner.channels)
            raise DataError(
                f"{self.setting.recording} lasts {length_s:g} s and gave no window; one needs "
                f"{self._scanner.view.shortest_s:g} s. Check the sampling rate."
            )
        yield Detection(self.setting, [], self._tracker.close())

    def _gathered(self, ended: bool) -> Detection:
        result = Detection(self.setting)
        for part in self.advance(ended):
            result.rows += part.rows
            result.events += part.events
        return result


class Stream(RecordingScorer):
    """Scores samples as they come. `Monitor.stream` makes one.

    Memory stays flat, and the sizes of the chunks change no result.
    """

    def __init__(
        self,
        monitor: Monitor,
        recording: Recording,
        titles: Sequence[str],
        names: Mapping[str, str] | None = None,
        refresh_s: Sequence[float] = (),
    ) -> None:
        """`recording` has a `Buffer` for each channel, and `titles` are their names in `push`."""
        super().__init__(monitor, recording, names, refresh_s)
        self._titles, self._channels, self._closed = list(titles), recording.channels, False

    def push(self, samples: Any) -> Detection:
        """Add samples, and return the windows and events that they complete.

        Args:
            samples: An array of (samples, channels), a DataFrame, or a dict of (samples,) by name.
        """
        if self._closed:
            raise DataError("This stream is closed. Start another with monitor.stream(...).")
        columns = named_columns(samples, self._titles).values()
        buffers: list[Any] = [channel.samples for channel in self._channels]
        for buffer, column in zip(buffers, columns, strict=True):
            buffer.append(column)
        found = self._gathered(ended=False)
        for buffer, channel in zip(buffers, self._channels, strict=True):
            buffer.forget_before(math.floor(self._scanner.needed_from_s * channel.rate_hz) - 1)
        return found

    def close(self) -> Detection:
        """Score what is left, and end the open events."""
        self._closed = True
        return self._gathered(ended=True)


class Monitor:
    """A fitted detector with its view, ready to score recordings. `physioad.load` makes one."""

    def __init__(self, detector: Detector, view: View) -> None:
        self.detector, self.view = detector, view

    def score(
        self,
        source: Any,
        *,
        rate_hz: Rates | None = None,
        channels: Sequence[str] | None = None,
        names: Mapping[str, str] | None = None,
        refresh_s: Sequence[float] = (),
        **file_options: Any,
    ) -> Detection:
        """Score one recording, and return its windows and events.

        Args:
            source: A file, a `Recording`, or samples in any form that `Stream.push` takes.
            rate_hz: The sampling rate, or a dict with that of each channel. A file may state it.
            channels: The names of an array's columns, with units if they need converting:
                "ECG (µV)". By default they are the detector's.
            names: Maps the detector's channel names to the recording's.
            refresh_s: Times in seconds at which the view learns the person's normal anew.
            file_options: Further arguments of `read_recording`.
        """
        if isinstance(source, str | PathLike):
            options: dict[str, Any] = {"rate_hz": rate_hz, "channels": channels} | file_options
            source = read_recording(Path(source), **options)
        elif not isinstance(source, Recording):
            if not isinstance(source, Mapping | pd.DataFrame):
                channels = channels or self._channels()
            source = array_recording("The array", named_columns(source, channels), rate_hz)
        return RecordingScorer(self, source, names, refresh_s)._gathered(ended=True)

    def stream(
        self,
        *,
        rate_hz: Rates,
        channels: Sequence[str] | None = None,
        names: Mapping[str, str] | None = None,
    ) -> Stream:
        """Start a stream whose chunks have these channels. The arguments are those of `score`."""
        titles = channels or (list(rate_hz) if isinstance(rate_hz, Mapping) else self._channels())
        if not titles:
            raise DataError("Name the stream's channels, such as channels=['ECG', 'EDA'].")
        recording = array_recording("The stream", {title: Buffer() for title in titles}, rate_hz)
        return Stream(self, recording, titles, names)

    def _channels(self) -> list[str]:
        """Return the detector's channels, unless they are measures that its view derives."""
        layout = self.detector.layout
        return [] if self.view.derives_channels else [layout.channels[i] for i in layout.own]


def load(run_or_checkpoint: str | PathLike[str], allow: Collection[str] = ()) -> Monitor:
    """Open a saved detector for scoring recordings and streams.

    Args:
        run_or_checkpoint: A run's folder, or a checkpoint of a run, a Trainer or an Estimator.
        allow: The names of your own detectors, views and feature sets that the file may import.
    """
    path = checkpoint_path(Path(run_or_checkpoint).expanduser())
    detector = load_checkpoint(path, allow)
    return Monitor(detector, detector.deployment.build_view(allow, path))
