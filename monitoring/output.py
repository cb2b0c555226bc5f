"""The output folder. Tables are written as they grow, and the report keeps a bounded digest."""

from __future__ import annotations

import csv
import heapq
import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Self, TextIO

import numpy as np
import pandas as pd

from ..errors import ConfigError
from ..files import atomic, inert_cell, writing
from .events import ANOMALY, Event
from .explain import Explanation
from .quality import NAMES
from .rows import Measure, Rows
from .timeline import Timeline

SCORES, EVENTS, EXPLANATIONS, REPORT = FILES = (
    "scores.csv",
    "events.csv",
    "explanations.csv",
    "report.html",
)
SCORE_COLUMNS = ("start_s", "end_s", "score", "threshold", "flagged", "quality")
EVENT_COLUMNS = (
    *("start_s", "end_s", "duration_s", "kind", "quality", "channel", "share", "score"),
    *(
        "threshold",
        "score_ratio",
        "deviation_sd",
        "peak_s",
        "windows",
        "flagged_windows",
        "summary",
    ),
)
LISTED_EVENTS = 100  # of each kind, in the report


@dataclass(frozen=True)
class Setting:
    """What was scored, and by what."""

    recording: str
    detector: str
    threshold: float
    lower_threshold: float
    matches: list[str]
    channels: list[str]
    measures: list[Measure]


def score_table(rows: Rows | None, threshold: float) -> pd.DataFrame:
    if rows is None:
        types = (float, float, float, float, bool, str)
        return pd.DataFrame(
            {n: pd.Series(dtype=t) for n, t in zip(SCORE_COLUMNS, types, strict=True)}
        )
    quality = np.array(NAMES)[rows.quality]
    columns = (rows.start_s, rows.end_s, rows.score, threshold, rows.flagged, quality)
    return pd.DataFrame(dict(zip(SCORE_COLUMNS, columns, strict=True)))


class Digest:
    """Counts and the most notable events, however long the recording."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(("windows", "flagged", "troubled", "anomaly", "sensor"), 0)
        self._heaps: dict[str, list[tuple[float, float, Event]]] = {}

    def add(self, rows: Iterable[Rows], events: Iterable[Event]) -> None:
        for part in rows:
            self.counts["windows"] += len(part.score)
            self.counts["flagged"] += int(part.flagged.sum())
            self.counts["troubled"] += int(np.count_nonzero(part.quality))
        for event in events:
            self.counts[event.kind] += 1
            heap = self._heaps.setdefault(event.kind, [])
            size = abs(event.score - event.threshold) if event.kind == ANOMALY else event.duration_s
            keep = heapq.heappush if len(heap) < LISTED_EVENTS else heapq.heappushpop
            keep(heap, (size, -event.start_s, event))

    def sentence(self) -> str:
        return (
            "Windows: {windows:,}, of which flagged: {flagged:,}. Anomalies: {anomaly:,}. "
            "Stretches of sensor trouble: {sensor:,}."
        ).format(**self.counts)

    def notices(self) -> list[str]:
        advice = {
            "flagged": "are flagged. Check the units, and that the detector suits this recording.",
            "troubled": "show sensor trouble, and no anomaly is reported within those.",
        }
        shares = {key: self.counts[key] / max(self.counts["windows"], 1) for key in advice}
        return [
            f"{shares[key]:.0%} of the windows {advice[key]}" for key in advice if shares[key] > 0.5
        ]

    def notable(self, kind: str) -> list[Event]:
        """Anomalies furthest past the threshold first; sensor trouble, the longest first."""
        return [event for *_, event in sorted(self._heaps.get(kind, []), reverse=True)]


class Output:
    """Use it in a `with` block, at whose end the report is written.

    The files appear whole or not at all. With `live`, the tables can be read as they grow, and
    what was scored is kept whatever ends the block.
    """

    def __init__(self, folder: Path, setting: Setting, live: bool = False) -> None:
        if (folder / "config.yaml").exists() and (folder / "metrics.json").exists():
            raise ConfigError(
                f"{folder} is a run, and has its own report. Choose another --output."
            )
        self.folder, self.setting, self.live = folder, setting, live
        self.digest, self.timeline = Digest(), Timeline()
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
            if error[0] is not None and not (self.live and self.digest.counts["windows"]):
                return
            if EXPLANATIONS not in self._files:  # it would belong to an earlier recording
                (self.folder / EXPLANATIONS).unlink(missing_ok=True)
        self._report()

    def add(self, rows: Sequence[Rows], events: Sequence[Event]) -> None:
        self.digest.add(rows, events)
        for part in rows:
            self.timeline.add(part)
            table = score_table(part, self.setting.threshold)
            self._write(SCORES, SCORE_COLUMNS, table.itertuples(index=False))
        if events:
            self._write(EVENTS, EVENT_COLUMNS, map(_event_row, events))

    def explain(self, event: Event, explanation: Explanation) -> None:
        columns = ["start_s", "end_s", *(item.name for item in fields(Explanation))]
        row = (event.start_s, event.end_s, *asdict(explanation).values())
        self._write(EXPLANATIONS, columns, [row])
        listed = {item.start_s for item in self.digest.notable(ANOMALY)}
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
            writer.writerows(map(_cell, row) for row in rows)
            self._files[name].flush()

    def _report(self) -> None:
        from .report import write_report

        write_report(
            self.folder / REPORT, self.setting, self.digest, self.timeline, self._explanations
        )


def _event_row(event: Event) -> list[Any]:
    extra = {
        "share": event.shares.get(event.channel, math.nan),
        "deviation_sd": event.deviations[0].deviation_sd if event.deviations else math.nan,
    }
    return [extra[name] if name in extra else getattr(event, name) for name in EVENT_COLUMNS]


def _cell(value: Any) -> Any:
    return "" if value != value else inert_cell(value)
