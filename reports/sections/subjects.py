"""Metrics for each subject, each kind of window and each fold, or without labels the flags."""

from itertools import islice
from typing import Any

from ...data.recording import UNLABELLED
from ...evaluation.metrics import FIGURES
from ...evaluation.summary import finite_deviation
from ...experiments.run import Run
from ..headline import SPREAD_CAPTION, SPREAD_FIGURES, TITLES, detector_name, mark
from ..page import Picture, Section, Table, number, with_deviation
from ..plots import GREY, canvas

ORDER = 40
MOST_OPEN_ROWS, MOST_RECORDINGS = 25, 100
COUNTS = ("windows", "anomalous", "flagged", "unscored")


def sections(run: Run) -> list[Section]:
    """Return the metrics by subject, kind and fold, or nothing if the run has no test set."""
    if not len(run.scores):
        return []
    if (run.scores.label == UNLABELLED).all():
        return [Section("Where to look", [_recordings(run)])]
    subjects = run.metrics["per_subject"]
    parts: list[str | Table | Picture] = []
    ranked = sorted(
        (row["auroc"], name) for name, row in subjects.items() if row["auroc"] is not None
    )
    if len(ranked) > 1:
        parts.append(_spread(run))
        with canvas("AUROC of each subject who has both classes.", True, 2.6) as drawing:
            axes = drawing.axes
            axes.plot([auroc for auroc, _ in ranked], "o")
            axes.axhline(0.5, color=GREY, linestyle="--")
            names = [name[:20] for _, name in ranked] if len(ranked) <= 90 else []
            axes.set_xticks(range(len(names)), names, rotation=90 if len(names) > 15 else 0)
            axes.set(ylabel="AUROC", ylim=(-0.03, 1.05))
        parts.append(drawing.picture)
    parts.append(_table(run, "Subject", subjects, len(subjects) > MOST_OPEN_ROWS))
    if run.scores.kind.nunique() > 1:
        parts.append(_kinds(run))
    parts.append(_table(run, "Fold", run.metrics["per_fold"], True))
    return [Section("Subjects, kinds and folds", parts)]


def _recordings(run: Run) -> Table:
    """List the recordings, the one with the highest score first."""
    scores = run.scores.sort_values("score", ascending=False, kind="stable")
    groups = scores.groupby("recording", sort=False)
    rows = [
        [
            str(name),
            *(f"{count:,}" for count in (len(own), own.flagged.sum(), own.score.isna().sum())),
            number(own.score.iloc[0]),
            f"{own.start_s.iloc[0]:,.0f}",
        ]
        for name, own in islice(groups, MOST_RECORDINGS)
    ]
    columns = ["Recording", "Windows", "Flagged", "Unscored", "Highest score", "At (s)"]
    caption = f"{len(rows):,} of {groups.ngroups:,} recordings. scores.parquet has every window."
    return Table(columns, rows, caption)


def _spread(run: Run) -> Table:
    means, subjects = run.metrics["subject_mean"], run.metrics["per_subject"].values()
    cells = [
        with_deviation(means[name], finite_deviation([row[name] for row in subjects]))
        for name in SPREAD_FIGURES
    ]
    columns = ["", *(TITLES[name] for name in SPREAD_FIGURES)]
    return Table(columns, [[detector_name(run), *cells]], SPREAD_CAPTION)


def _table(run: Run, unit: str, entries: dict[str, dict[str, Any]], folded: bool) -> Table:
    rows = [
        [name, *(f"{row[key]:,}" for key in COUNTS), *(number(row[key]) for key in FIGURES)]
        for name, row in entries.items()
    ]
    columns = [unit, *(key.capitalize() for key in COUNTS), *(TITLES[key] for key in FIGURES)]
    return Table(columns, rows, f"By {unit.lower()} ({len(rows):,}){mark(run)}", folded)


def _kinds(run: Run) -> Table:
    names = {0: "normal", 1: "anomalous", -1: "unlabelled"}
    groups = run.scores.dropna(subset="score").groupby(["label", "kind"]).flagged
    rows = [
        [kind, names[label], f"{len(flags):,}", number(flags.mean())]
        for (label, kind), flags in groups
    ]
    columns = ["Kind", "Label", "Scored windows", "Share flagged"]
    return Table(columns, rows, f"By kind{mark(run)}", len(rows) > MOST_OPEN_ROWS)
