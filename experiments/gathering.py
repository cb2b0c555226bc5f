"""Joining the folds' files into scores.parquet and metrics.json."""

from typing import Any

import pandas as pd
from filelock import FileLock

from ..data.quality import NAMES, OK
from ..evaluation.events import continuous_figures
from ..evaluation.metrics import FIGURES
from ..evaluation.summary import (
    figures_by,
    finite_mean,
    judged,
    mean_figures,
    overall,
    random_scores,
    summarise,
)
from ..files import write_json, write_parquet, writing
from .run import FORMAT_VERSION, Run


def gather(run: Run) -> bool:
    """Write scores.parquet and metrics.json if every fold has ended, and return whether so."""
    if run.is_finished and (run.path / "scores.parquet").is_file():
        return True
    with writing(run.path), FileLock(run.path / ".lock"):
        if len(run.records) < len(run.folds):
            return False
        scores = run.scored(run.config["score"])
        write_parquet(run.path / "scores.parquet", scores)
        write_json(run.path / "metrics.json", _metrics(run, scores))
    return True


def _metrics(run: Run, scores: pd.DataFrame) -> dict[str, Any]:
    options, records = run.config["evaluation"], run.records
    done = {name: record for name, record in records.items() if record["error"] is None}
    metrics = {
        "format_version": FORMAT_VERSION,
        "uses_labels": sorted({use for record in done.values() for use in record["uses_labels"]}),
        **summarise(scores, options["resamples"], options["point_adjusted"]),
        "validation": _validation(run, run.config["score"]),
        "variants": {
            name: overall(run.scored(name)) | {"validation": _validation(run, name)}
            for name in run.variants
        },
        "poor_quality": _poor_quality(run),
        "estimated_anomalous_share": finite_mean(
            [record.get("estimated_anomalous_share") for record in done.values()]
        ),
        "failed_folds": {name: item["error"] for name, item in records.items() if item["error"]},
        "skipped_recordings": run.study["skipped"],
        "notes": _notes(done),
        "warnings": run.study["warnings"] + _warnings(done),
    }
    losses = [
        min(epoch["validation/loss"] for epoch in record["history"])
        for record in done.values()
        if record["history"] and "validation/loss" in record["history"][0]
    ]
    metrics["validation"]["loss"] = sum(losses) / len(losses) if losses else None
    if continuous := continuous_figures(scores, options["buffer_s"]):
        chance = continuous_figures(random_scores(judged(scores)), options["buffer_s"])
        metrics["continuous"] = {"detector": continuous, "random": chance}
    return metrics


def _validation(run: Run, variant: str | None) -> dict[str, Any]:
    """Return the mean over folds of the validation figures, which settings are chosen by."""
    by_fold = figures_by(run.scored(variant, "validation"), "fold")
    return mean_figures(list(by_fold.values()), FIGURES)


def _poor_quality(run: Run) -> dict[str, int] | None:
    """Count the test windows of poor quality by cause. Release 0.1 did not judge its folds'."""
    test = run.windows[run.windows.side == "test"]
    if "quality" not in test or test.quality.isna().any():
        return None
    counts = test.quality[test.quality != NAMES[OK]].value_counts()
    return {str(cause): int(count) for cause, count in counts.items()}


def _notes(records: dict[str, dict[str, Any]]) -> dict[str, str]:
    """Return the first fold's notes, with its name where another fold's differ."""
    name, first = next(iter(records.items()), ("", {"notes": {}}))
    return {
        key: note
        if all(record["notes"].get(key) == note for record in records.values())
        else f"{note} (fold {name})"
        for key, note in first["notes"].items()
    }


def _warnings(records: dict[str, dict[str, Any]]) -> list[str]:
    """Return each distinct warning once, with the folds that gave it."""
    folds: dict[str, list[str]] = {}
    for name, record in records.items():
        for warning in [*record["warnings"], *record["threshold_warnings"]]:
            folds.setdefault(warning, []).append(name)
    return [
        warning if len(names) == len(records) else f"Fold {', '.join(names)}: {warning}"
        for warning, names in folds.items()
    ]
