"""Write a recording's CSV tables and report, in bounded memory however long it is."""

import csv
import math
from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, Self, TextIO

import numpy as np
import pandas as pd

from ..data.formats import files_of
from ..data.quality import NAMES
from ..errors import ConfigError
from ..files import atomic, inert_cell, writing
from .annotations import AnnotationFiles
from .events import ANOMALY, Event
from .explain import Explanation
from .rows import ScoredRows
from .summary import RecordingInfo, Summary
from .timeline import Timeline

FILES = ("scores.csv", "events.csv", "explanations.csv", "report.html")
SCORES, EVENTS, EXPLANATIONS, REPORT = FILES
SCORE_COLUMNS = ("start_s", "end_s", "score", "threshold", "flagged", "quality")
EVENT_COLUMNS = (
    *("start_s", "end_s", "duration_s", "kind", "quality", "channel", "share", "score"),
    *("threshold", "score_ratio", "deviation_sd", "peak_s", "windows", "flagged_windows"),
    *("summary", "finding", "reason", "value", "usual", "unit", "signal"),
)


def score_table(rows: ScoredRows | None) -> pd.DataFrame:
    """Return the table of scores.csv. For None it is empty, with the same columns and types."""
    if rows is None:
        empty = pd.DataFrame(columns=list(SCORE_COLUMNS), dtype=float)
        return empty.astype({"flagged": bool, "quality": str})
    return pd.DataFrame(dict(zip(SCORE_COLUMNS, _score_columns(rows), strict=True)))


class Output:
    """A context manager that writes the CSV tables as results arrive, and the report on exit.

    Files are written atomically. With `live`, the tables can instead be read as they grow, and
    what was scored is kept even if the block raises.
    """

    def __init__(
        self,
        folder: Path,
        info: RecordingInfo,
        annotations: Collection[str] = (),
        live: bool = False,
    ) -> None:
        if (folder / "config.yaml").exists() and (folder / "metrics.json").exists():
            raise ConfigError(
                f"{folder} is a run, and has its own report. Choose another --output."
            )
        self.annotations = AnnotationFiles(folder, info, annotations)
        written = [*(folder / name for name in FILES), *self.annotations.paths.values()]
        for path in files_of(info.source) if info.source else ():
            if path.resolve() in [item.resolve() for item in written]:
                raise ConfigError(f"The output would replace {path}. Choose another --output.")
        self.folder, self.info, self.live = folder, info, live
        self.summary, self.timeline = Summary(), Timeline()
        self._explanations: dict[float, Explanation] = {}  # by the event's start
        self._files: dict[str, TextIO] = {}
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._write(SCORES, SCORE_COLUMNS, [])
        self._write(EVENTS, EVENT_COLUMNS, [])
        return self

    def __exit__(self, *error: Any) -> None:
        with writing(self.folder):
            self._stack.__exit__(*error)
            if error[0] is not None and not (self.live and self.summary.counts["windows"]):
                return
            if EXPLANATIONS not in self._files:  # it would belong to an earlier recording
                (self.folder / EXPLANATIONS).unlink(missing_ok=True)
        self.annotations.write(self.folder / EVENTS)
        self._report()

    def add(self, rows: Sequence[ScoredRows], events: Sequence[Event]) -> None:
        """Append windows to scores.csv and ended events to events.csv."""
        self.summary.add(rows, events)
        for part in rows:
            self.timeline.add(part)
            columns = [column.tolist() for column in _score_columns(part)]
            columns[2:4] = [[item if item == item else "" for item in got] for got in columns[2:4]]
            self._write(SCORES, SCORE_COLUMNS, zip(*columns, strict=True))
        if events:
            self._write(EVENTS, EVENT_COLUMNS, map(_event_row, events))

    def explain(self, event: Event, explanation: Explanation) -> None:
        """Append to explanations.csv, and keep the text if the report will list the event."""
        columns = ["start_s", "end_s", *(item.name for item in fields(Explanation))]
        row = (event.start_s, event.end_s, *asdict(explanation).values())
        self._write(EXPLANATIONS, columns, [list(map(_cell, row))])
        listed = {item.start_s for item in self.summary.top_events(ANOMALY)}
        kept = self._explanations | {event.start_s: explanation}
        self._explanations = {start_s: item for start_s, item in kept.items() if start_s in listed}

    def _write(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        path = self.folder / name
        with writing(path):
            if name not in self._files:
                self.folder.mkdir(parents=True, exist_ok=True)
                place = path if self.live else self._stack.enter_context(atomic(path))
                file = place.open("w", encoding="utf-8", errors="replace", newline="")
                self._files[name] = self._stack.enter_context(file)
                rows = [columns, *rows]
            writer = csv.writer(self._files[name], lineterminator="\n")
            writer.writerows(rows)
            self._files[name].flush()

    def _report(self) -> None:
        from .report import write_report

        write_report(
            self.folder / REPORT, self.info, self.summary, self.timeline, self._explanations
        )


def _score_columns(rows: ScoredRows) -> tuple[np.ndarray, ...]:
    quality = np.array(NAMES)[rows.quality]
    return rows.start_s, rows.end_s, rows.score, rows.threshold, rows.flagged, quality


def _event_row(event: Event) -> list[Any]:
    extra = {
        "share": event.shares.get(event.channel, math.nan),
        "deviation_sd": event.deviations[0].deviation_sd if event.deviations else math.nan,
        "signal": event.signals[0] if event.signals else "",
    }
    return [_cell(extra[name] if name in extra else getattr(event, name)) for name in EVENT_COLUMNS]


def _cell(value: Any) -> Any:
    """Return "" for NaN, and escape text that a spreadsheet would run as a formula."""
    return "" if value != value else inert_cell(value)
