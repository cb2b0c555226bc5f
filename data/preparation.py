"""Prepare one recording for the cache: read it, cut and label its windows, and write them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..errors import DataError
from .datasets.source import Source
from .formats.base import note_left_out
from .quality import Sensors, recording_quality
from .views.base import View
from .views.cutting import cut_interval, last_moment_s


class Prepared(NamedTuple):
    """The result of preparing one recording, apart from the signals that were written."""

    columns: dict[str, np.ndarray]  # of the windows' table, and `context`; empty without windows
    tallies: dict[str, int]
    kept_s: float = 0.0
    problem: str = ""  # why the recording is skipped
    warnings: Sequence[str] = ()


def bind_view(view: View, sources: Sequence[Source], strict: bool) -> View:
    """Return `view` with its channels, units and rate set from the first usable recording."""
    problems = []
    for source in sources:
        try:
            with caught_warnings():  # they come again when it is cut
                recording = source.load()
            if recording.intervals:
                bound = view.bind(recording)
                bound.select(recording)
                note_left_out(recording.left_out)
                return bound
        except DataError as error:
            if strict:
                raise
            problems.append(str(error))
    raise none_usable(sources, problems)


def none_usable(sources: Sequence[Source], problems: Sequence[str]) -> DataError:
    """Return the error for a study with no usable recording, which gives the first problem."""
    reason = problems[0] if problems else "The study leaves out every one."
    return DataError(f"None of the {len(sources)} recordings can be used. {reason}")


def prepare_source(source: Source, path: Path, view: View) -> Prepared:
    """Cut and label a recording. A DataError is returned as `problem` instead of being raised.

    Signals go to `path` as raw float32 while they are cut, so they need not fit in memory.
    """
    try:
        with path.open("wb") as file, caught_warnings() as warnings:
            return _prepare(source, view, file)._replace(warnings=warnings)
    except DataError as error:
        return Prepared({}, {}, problem=str(error))


def _prepare(source: Source, view: View, file: BinaryIO) -> Prepared:
    recording = source.load()
    if not recording.intervals:
        return Prepared({}, {"recordings outside the study": 1})
    channels = Sensors(view.select(recording), recording)
    parts: list[dict[str, np.ndarray]] = []
    lengths_s: list[float] = []
    for interval in sorted(recording.intervals, key=lambda item: item.start_s):
        cuts = []
        for cut in cut_interval(view, channels, interval):
            file.write(cut.signals.tobytes())
            cuts.append({key: item for key, item in cut._asdict().items() if key != "signals"})
        if cuts:
            part = _joined(cuts)
            part["label"], part["kind"] = view.label(
                part["start_s"], part["end_s"], interval, recording.events
            )
            part["kept_s"] = sum(lengths_s) + part["start_s"] - interval.start_s
            parts.append(part)
        end_s = min(interval.end_s, max(channel.duration_s for channel in channels))
        lengths_s.append(max(end_s - interval.start_s, 0.0))
    if not parts:
        if max(lengths_s) >= view.shortest_s or last_moment_s(channels) <= 0:
            raise DataError(f"{source.name} gave no window in {sum(lengths_s):g} s.")
        raise DataError(
            f"{source.name}: its longest kept stretch lasts {max(lengths_s):g} s, and a window "
            f"needs {view.shortest_s:g} s. Shorten the window (view.seconds)."
        )
    columns = _joined(parts)
    columns["quality"] = recording_quality(
        channels, columns["start_s"], columns["end_s"], columns["scorable"]
    )
    names = {"subject": source.subject, "recording": source.name, "split": source.split}
    for key, text in names.items():
        columns[key] = np.full(len(columns["seed"]), text, dtype=object)
    tallies = dict(view.tally(recording, columns["start_s"], columns["end_s"]))
    tallies |= {
        f"recordings whose {name} is not read ({why})": 1 for name, why in recording.left_out
    }
    if len(parts) < len(lengths_s):
        tallies["intervals that gave no window"] = len(lengths_s) - len(parts)
    return Prepared(columns, tallies, sum(lengths_s))


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """Collect the readers' warnings, to be cached so that every later run reports them too."""
    messages: list[str] = []

    class Catcher(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    catcher = Catcher(logging.WARNING)
    logger = logging.getLogger("physioad.data")
    logger.addHandler(catcher)
    propagated, logger.propagate = logger.propagate, False
    try:
        yield messages
    finally:
        logger.removeHandler(catcher)
        logger.propagate = propagated


def _joined(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
