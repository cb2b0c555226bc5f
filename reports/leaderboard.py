"""One entry for each setting among some runs, with its seeds taken together."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..evaluation import comparison
from ..evaluation.comparison import Estimate
from ..evaluation.metrics import FIGURES
from ..evaluation.summary import mean_figures
from ..experiments.run import Run
from .headline import CHANCE, LABEL_MARK, SCOPES, TITLES
from .page import ABSENT, Table, number, with_interval
from .sweep import Cell, Sweep, settings_of, shown

MAIN_FIGURES, OTHER_FIGURES = FIGURES[:3], FIGURES[3:]
ADJUSTED = "point_adjusted_f1"


@dataclass(eq=False)
class Entry:
    name: str
    cell: Cell
    runs: list[Run]
    seeds: int  # how many runs it should have
    _estimates: dict[str, dict[str, Estimate]] = field(default_factory=dict)

    @cached_property
    def whole(self) -> list[Run]:
        return [run for run in self.runs if run.is_finished and not run.metrics["failed_folds"]]

    @cached_property
    def used(self) -> list[Run]:
        """The runs behind the figures. One that lost folds serves only if no seed is whole."""
        ended = self.whole or [run for run in self.runs if run.is_finished]
        return [run for run in ended if run.scores.score.notna().any()]

    @property
    def uses_labels(self) -> bool:
        return any(run.metrics["uses_labels"] for run in self.used)

    @property
    def title(self) -> str:
        return f"{self.name} {LABEL_MARK}" if self.uses_labels else self.name

    @cached_property
    def status(self) -> str:
        """What is wrong with it, in a few words. Empty if nothing is."""
        if not self.runs:
            return "missing"
        if not self.whole:
            if not (ended := [run for run in self.runs if run.is_finished]):
                return "unfinished"
            failed = sum(len(run.metrics["failed_folds"]) for run in ended)
            folds = sum(len(run.folds) for run in ended)
            return "failed" if failed == folds else f"{failed} of {folds} folds failed"
        if not self.used:
            return "no test scores"
        return f"{len(self.whole)} of {self.seeds} seeds" if len(self.whole) < self.seeds else ""

    @cached_property
    def windows(self) -> frozenset[str]:
        return frozenset(comparison.fingerprint(run.scores) for run in self.used)

    @cached_property
    def has_subject_figures(self) -> bool:
        """Whether most subjects have both classes, so that a mean over subjects speaks for them."""
        counts = [run.metrics["counts"] for run in self.used]
        lacking = sum(item["subjects_without_auroc"] for item in counts)
        return bool(counts) and 2 * lacking <= sum(item["subjects"] for item in counts)

    def estimate(self, scope: str, figure: str) -> Estimate:
        if scope not in self._estimates:
            if scope == "pooled":
                self._estimates[scope] = comparison.pooled([run.scores for run in self.used])
            else:
                runs = self.used if self.has_subject_figures else []
                tables = comparison.tabulate([run.metrics["per_subject"] for run in runs])
                self._estimates[scope] = {
                    name: comparison.subject_mean(table) for name, table in tables.items()
                }
        return self._estimates[scope][figure]

    def stored(self, *keys: str) -> float:
        """A figure of metrics.json, averaged over the seeds that have it."""
        values = []
        for run in self.used:
            value: Any = run.metrics
            for key in keys:
                value = (value or {}).get(key)
            values.append(value)
        return _mean(values)


@dataclass(frozen=True)
class Board:
    sweep: Sweep
    entries: list[Entry]  # in the order of the sweep's cells
    scope: str  # which of SCOPES ranks them

    @classmethod
    def of(cls, sweep: Sweep) -> Board:
        entries = [
            Entry(sweep.label(cell) or "default", cell, runs, sweep.seeds)
            for cell, runs in sweep.cells.items()
        ]
        scored = [entry.has_subject_figures for entry in entries if entry.whole and entry.used]
        return cls(sweep, entries, "subject_mean" if scored and all(scored) else "pooled")

    @cached_property
    def ranked(self) -> list[Entry]:
        def key(entry: Entry) -> list[float]:
            values = [entry.estimate(self.scope, name).value for name in ("auroc", "f1")]
            return [-np.nan_to_num(round(value, 12), nan=-1) for value in values]

        return sorted(self.entries, key=key)

    @cached_property
    def test_sets(self) -> dict[str, list[Entry]]:
        """Entries that share their test windows, under a number, and best first."""
        found: dict[frozenset[str], list[Entry]] = {e.windows: [] for e in self.entries if e.used}
        for entry in self.ranked:
            if entry.used:
                found[entry.windows].append(entry)
        return {str(index): entries for index, entries in enumerate(found.values(), start=1)}

    def chance(self, entries: Sequence[Entry], kind: str, scope: str, figure: str) -> float:
        """Random scores flag as many windows as a detector, so theirs is a mean over detectors."""
        complete = [entry for entry in entries if entry.whole] or entries
        return _mean(entry.stored("chance", kind, scope, figure) for entry in complete)


def leaderboard_table(board: Board) -> Table:
    scope, rows = board.scope, []
    any_unscored = any(entry.stored("counts", "unscored") > 0 for entry in board.entries)
    for number_of_set, entries in board.test_sets.items():
        place = {"Test set": number_of_set} if len(board.test_sets) > 1 else {}
        for entry in entries:
            row = {"": entry.title} | place
            for figure in MAIN_FIGURES:
                estimate = entry.estimate(scope, figure)
                row[TITLES[figure]] = with_interval(estimate.value, estimate.interval)
            if scope != "pooled":
                row["Pooled AUROC"] = number(entry.estimate("pooled", "auroc").value)
            if np.isfinite(adjusted := entry.stored("pooled", ADJUSTED)):
                random = entry.stored("chance", "random", "pooled", ADJUSTED)
                row[f"{TITLES[ADJUSTED]} (random's)"] = f"{number(adjusted)} ({number(random)})"
            if any_unscored:
                row["Unscored"] = f"{entry.stored('counts', 'unscored'):,.0f}"
            rows.append(row | ({"Note": entry.status} if entry.status else {}))
        for kind, title in CHANCE.items():
            row = {TITLES[f]: number(board.chance(entries, kind, scope, f)) for f in MAIN_FIGURES}
            if scope != "pooled":
                row["Pooled AUROC"] = number(board.chance(entries, kind, "pooled", "auroc"))
            rows.append({"": f"({title})"} | place | row)
    rows += [{"": entry.name, "Note": entry.status} for entry in board.entries if not entry.used]
    columns = sorted({key: 0 for row in rows for key in row}, key="Note".__eq__)
    cells = [[row.get(key, "" if key == "Note" else ABSENT) for key in columns] for row in rows]
    over = "subjects and seeds" if board.sweep.seeds > 1 else "subjects"
    return Table(columns, cells, f"{SCOPES[scope]}, with 95% bootstrap intervals over {over}")


def decisions_table(board: Board) -> Table:
    """The other figures that depend on the threshold."""
    rows = []
    for entry in board.ranked:
        estimates = [entry.estimate(board.scope, name) for name in OTHER_FIGURES]
        if entry.used:
            rows.append([entry.title, *(with_interval(e.value, e.interval) for e in estimates)])
    columns = ["", *(TITLES[name] for name in OTHER_FIGURES)]
    return Table(columns, rows, f"{SCOPES[board.scope]}, at each run's threshold")


def variants_table(board: Board) -> Table:
    rows = [
        [f"{entry.title}: {variant}"]
        + [number(entry.stored("variants", variant, board.scope, name)) for name in MAIN_FIGURES]
        + [number(entry.stored("variants", variant, "validation", "auroc"))]
        for entry in board.ranked
        for run in entry.used[:1]
        for variant in run.metrics["variants"]
    ]
    columns = ["", *(TITLES[name] for name in MAIN_FIGURES), "Validation AUROC"]
    return Table(columns, rows, "Score variants; choose among them by validation", folded=True)


def leaderboard_frame(board: Board) -> pd.DataFrame:
    """Everything, for comparison.csv."""
    places = {entry: name for name, entries in board.test_sets.items() for entry in entries}
    rows = []
    for entry in board.ranked:
        settings = settings_of(entry.runs[0]) if entry.runs else {}
        settings = {key: settings.get(key) for key in board.sweep.companions}
        settings = dict(zip(board.sweep.axes, entry.cell, strict=True)) | settings
        row = {"name": entry.name, **{key: shown(value) for key, value in settings.items()}}
        row |= {"status": entry.status or "complete", "test_set": places.get(entry, "")}
        facts: dict[str, Any] = {"seeds": len(entry.used), "uses_labels": entry.uses_labels}
        facts |= {key: entry.stored("counts", key) for key in ("subjects", "windows", "unscored")}
        for scope in SCOPES:
            for figure in FIGURES:
                estimate, key = entry.estimate(scope, figure), f"{scope}_{figure}"
                low, high = estimate.interval
                facts |= {key: estimate.value, f"{key}_low": low, f"{key}_high": high}
            for kind in CHANCE:
                for figure in MAIN_FIGURES:
                    facts[f"{kind}_{scope}_{figure}"] = entry.stored("chance", kind, scope, figure)
        if np.isfinite(adjusted := entry.stored("pooled", ADJUSTED)):
            random = entry.stored("chance", "random", "pooled", ADJUSTED)
            facts |= {ADJUSTED: adjusted, f"random_{ADJUSTED}": random}
        facts["validation_auroc"] = entry.stored("validation", "auroc")
        rows.append(row | facts | {"runs": " ".join(run.name for run in entry.runs)})
    return pd.DataFrame(rows)


def _mean(values: Iterable[Any]) -> float:
    rows = [{"value": np.nan if value is None else value} for value in values]
    return mean_figures(rows, ["value"])["value"]
