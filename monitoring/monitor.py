"""The Python interface for running a saved detector on new recordings and live streams.

monitor = physioad.load("runs/my_run")
found = monitor.score("night.edf")  # or an array, with rate_hz
found = monitor.stream(rate_hz=250).push(chunk)
"""

from __future__ import annotations

import logging
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.beat_intervals import IntervalClock
from ..data.recording import Recording
from ..data.views.base import View
from ..errors import DataError
from ..models.base import Detector
from ..models.checkpoint import load_checkpoint
from .buffer import Buffer
from .events import Event
from .inputs import (
    Rates,
    array_recording,
    as_recording,
    describe_matches,
    interval_clocks,
    named_columns,
    select_sensors,
)
from .output import Output, score_table
from .reasons import Reasons
from .rows import ScoredRows, concatenate
from .scanner import Scanner
from .strips import StripCollector
from .summary import RecordingInfo
from .tracker import EventTracker

log = logging.getLogger(__name__)


@dataclass
class Detection:
    """The result of scoring a recording, or one chunk of a stream.

    Attributes:
        scores: A DataFrame with a row for each window.
        events: The `Event`s that have ended.
        setting: The recording's and detector's names, the thresholds and the channel matches.
        rows: The per-window arrays from which `scores` is made, in parts.
    """

    setting: RecordingInfo
    rows: list[ScoredRows] = field(default_factory=list, repr=False)
    events: list[Event] = field(default_factory=list)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The table of scores.csv, with a row for each window.

        `start_s` and `end_s` are seconds from the start of the recording. `score` is NaN if the
        window is unscorable. `threshold` is the upper one, and `flagged` is True past either
        threshold. `quality` is ok, movement, clipping, flat, gap or unscorable.
        """
        return score_table(concatenate(self.rows) if self.rows else None)

    def save(self, folder: str | PathLike[str], annotations: str | Collection[str] = ()) -> None:
        """Write `scores.csv`, `events.csv` and `report.html`.

        Args:
            folder: Created if need be. Earlier output in it is replaced; a run's folder is refused.
            annotations: "wfdb", "edf" or both, to write the events in those formats too.
        """
        forms = [annotations] if isinstance(annotations, str) else annotations
        with Output(Path(folder), self.setting, forms) as output:
            output.add(self.rows, self.events)


class RecordingScorer:
    """Matches a recording's channels to a detector, and turns it into scores and events."""

    def __init__(
        self,
        monitor: Monitor,
        recording: Recording,
        names: Mapping[str, str] | None = None,
        refresh_s: Sequence[float] = (),
        recalibrate: bool = False,
        source: Path | None = None,
    ) -> None:
        detector, view, names = monitor.detector, monitor.view, names or {}
        layout, (upper, lower) = detector.layout, detector.deployment.limits
        chosen = select_sensors(view, recording, names, layout)
        self._scanner = scanner = Scanner(detector, view, chosen, refresh_s, recalibrate)
        reasons = Reasons(scanner, [names.get(channel.name, channel.name) for channel in chosen])
        self._tracker = EventTracker(reasons, lower)
        self._collector = StripCollector(view, chosen, self._tracker)
        is_scan = detector.deployment.facts.get("scan")  # its channels are the recording's own
        self.setting = RecordingInfo(
            recording.name,
            str(detector.deployment.facts.get("model") or type(detector).__name__),
            upper,
            lower,
            [] if is_scan else describe_matches(recording, names, chosen, layout),
            scanner.measurer.channels,
            reasons.measures,
            scanner.notices,
            monitor.notes,
            reasons.usual_is,
            self._collector.strips,
            max(channel.rate_hz for channel in recording.channels),
            source and source.expanduser().absolute(),
        )
        self._window_count = 0
        for line in self.setting.matches:
            log.info("Matched %s", line)

    def advance(self, ended: bool) -> Iterator[Detection]:
        """Yield the new scores and events in parts of bounded size. `ended` closes open events."""
        for rows in self._scanner.advance(ended):
            self._window_count += len(rows.score)
            if len(rows.score):
                events = self._collector.add(rows, self._tracker.add(rows))
                yield Detection(self.setting, [rows], events)
        if not ended:
            return
        if not self._window_count:
            channels = self._scanner.channels
            length_s = max(channel.duration_s for channel in channels)
            advice = "" if channels[0].type == "rr" else " Check the sampling rate."
            raise DataError(
                f"{self.setting.recording} lasts {length_s:g} s and gave no window; one needs "
                f"{self._scanner.view.shortest_s:g} s.{advice}"
            )
        yield Detection(self.setting, [], self._collector.close(self._tracker.close()))

    def _collect(self, ended: bool) -> Detection:
        result = Detection(self.setting)
        for part in self.advance(ended):
            result.rows += part.rows
            result.events += part.events
        return result


class Stream(RecordingScorer):
    """Scores samples as they arrive. `Monitor.stream` makes one.

    Memory use does not grow with time, and the results do not depend on the sizes of the chunks.

    Attributes:
        ongoing: The `Event`s that have begun and not yet ended.
        setting: As in `Detection`.
    """

    def __init__(
        self,
        monitor: Monitor,
        recording: Recording,
        titles: Sequence[str],
        names: Mapping[str, str] | None = None,
        refresh_s: Sequence[float] = (),
        recalibrate: bool = False,
        clocks: Mapping[str, IntervalClock] | None = None,
    ) -> None:
        """`recording` has the channels without samples, and `titles` are their names in `push`.

        Those in `clocks` are pushed as bare lists of beat intervals.
        """
        self._channels = tuple(replace(item, samples=Buffer()) for item in recording.channels)
        recording = replace(recording, channels=self._channels)
        super().__init__(monitor, recording, names, refresh_s, recalibrate)
        self._titles, self._clocks, self._closed = list(titles), clocks or {}, False

    def push(self, samples: Any) -> Detection:
        """Add the next samples, and score the windows that they complete.

        Args:
            samples: An array of (samples, channels), a DataFrame, or a dict of (samples,) by name.
                They are in the channels' physical units, with NaN in gaps.

        Returns:
            The newly scored windows and the events that have just ended. Both may be empty.
        """
        if self._closed:
            raise DataError("This stream is closed. Start another with monitor.stream(...).")
        columns = named_columns(samples, self._titles)
        buffers: list[Any] = [channel.samples for channel in self._channels]
        for buffer, (title, column) in zip(buffers, columns.items(), strict=True):
            if title in self._clocks:
                column = self._clocks[title].channel(column).samples[len(buffer) :]
            buffer.append(column)
        found = self._collect(ended=False)
        from_s = self._collector.release(self._scanner.needed_from_s)
        for buffer, channel in zip(buffers, self._channels, strict=True):
            buffer.forget_before(math.floor(from_s * channel.rate_hz) - 1)
        return found

    @property
    def ongoing(self) -> list[Event]:
        """The events that have begun and not yet ended, as they stand so far."""
        return [item.event for item in self._tracker.ongoing()]

    def refresh(self) -> None:
        """Take the latest windows as this person's normal, as after a false alarm.

        It applies from the next block of samples, and only to a view that keeps a template.
        """
        self._scanner.refresh_s.insert(0, 0.0)

    def close(self) -> Detection:
        """End the stream, after which `push` raises DataError.

        Returns:
            The remaining windows, and the events that were still open.

        Raises:
            DataError: The whole stream was too short for one window.
        """
        self._closed = True
        return self._collect(ended=True)


class Monitor:
    """A fitted detector that scores recordings and streams. `physioad.load` makes one.

    Attributes:
        detector: The `Detector`, with its thresholds in `detector.deployment`.
        view: The `View` that cuts a recording into windows, as it did in training.
        notes: Sentences on how recordings are judged, which the report shows at its top.
    """

    def __init__(self, detector: Detector, view: View, notes: Sequence[str] = ()) -> None:
        self.detector, self.view, self.notes = detector, view, list(notes)

    def score(
        self,
        source: Any,
        *,
        rate_hz: Rates | None = None,
        channels: Sequence[str] | None = None,
        names: Mapping[str, str] | None = None,
        refresh_s: Sequence[float] = (),
        recalibrate: bool = False,
        **file_options: Any,
    ) -> Detection:
        """Score one complete recording.

        Args:
            source: A file, a `Recording`, an MNE `Raw`, or samples in any form that `Stream.push`
                takes, such as an array of (samples, channels).
            rate_hz: The sampling rate, or for samples a dict with that of each channel. A rate that
                a file states takes precedence. Without one, a column with a name such as "RR" or
                "IBI" is a list of beat intervals, in ms or s.
            channels: The names of an array's columns, with units if they need converting:
                "ECG (µV)". By default they are the detector's. For a file, see `read_recording`.
            names: Maps the detector's channel names to the recording's.
            refresh_s: Times in seconds at which to do what `Stream.refresh` does.
            recalibrate: Adapt the threshold to this recording, without labels.
            file_options: Further arguments of `read_recording`.

        Returns:
            The scores of all windows, and all events.
        """
        recording, path = as_recording(source, rate_hz, channels, self._channels(), file_options)
        scorer = RecordingScorer(self, recording, names, refresh_s, recalibrate, path)
        return scorer._collect(ended=True)

    def stream(
        self,
        *,
        rate_hz: Rates | None = None,
        channels: Sequence[str] | None = None,
        names: Mapping[str, str] | None = None,
        recalibrate: bool = False,
    ) -> Stream:
        """Start scoring a live signal.

        Args:
            rate_hz: The sampling rate, or a dict with that of each channel. Beat intervals need
                none, as in `score`.
            channels: The names of each chunk's columns, with units if they need converting:
                "ECG (µV)". By default the keys of `rate_hz`, or else the detector's channels.
            names: Maps the detector's channel names to the stream's.
            recalibrate: Adapt the threshold to this stream, without labels.

        Returns:
            A `Stream` to `push` chunks of samples into.
        """
        titles = channels or (list(rate_hz) if isinstance(rate_hz, Mapping) else self._channels())
        if not titles:
            raise DataError("Name the stream's channels, such as channels=['ECG', 'EDA'].")
        recording = array_recording("The stream", dict.fromkeys(titles, np.empty(0)), rate_hz)
        clocks = interval_clocks(titles, rate_hz)
        return Stream(self, recording, titles, names, recalibrate=recalibrate, clocks=clocks)

    def _channels(self) -> list[str]:
        """Return the detector's channels, unless they are measures that its view derives."""
        layout = self.detector.layout
        return [] if self.view.derives_channels else [layout.channels[i] for i in layout.own]


def load(run_or_checkpoint: str | PathLike[str], allow: Collection[str] = ()) -> Monitor:
    """Load a saved detector for scoring recordings and streams.

    Args:
        run_or_checkpoint: A run's folder, or a checkpoint of a run, a Trainer or an Estimator. Of
            a run with only its folds' checkpoints, the first is used, with a warning if several.
        allow: The names of your own detectors, views and feature sets that the file may import.

    Returns:
        A `Monitor` with the saved weights, view and thresholds.
    """
    path = _checkpoint_path(Path(run_or_checkpoint).expanduser())
    detector = load_checkpoint(path, allow)
    return Monitor(detector, detector.deployment.build_view(allow, path))


def _checkpoint_path(run_or_checkpoint: Path) -> Path:
    if not run_or_checkpoint.is_dir():
        return run_or_checkpoint
    if (deployed := run_or_checkpoint / "model.ckpt").is_file():
        return deployed
    folds = sorted(run_or_checkpoint.glob("folds/*/model.ckpt"))
    if not folds:
        raise DataError(f"{run_or_checkpoint} holds no model.ckpt. Give a finished run's folder.")
    if len(folds) > 1:
        log.warning(
            "%s has %d folds; using %s. Train with protocol=full for one model from all subjects.",
            run_or_checkpoint,
            len(folds),
            folds[0].parent.name,
        )
    return folds[0]
