"""One fold: fit, score, set the threshold, and write the fold's files."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..console import progress
from ..data.datamodule import WindowDataModule, tested_rows
from ..data.protocols import Fold
from ..data.serving import Needs, make_batch
from ..data.windows import ROW_COLUMNS, VARIANT, Windows
from ..errors import ConfigError, DataError
from ..evaluation.thresholds.base import Threshold
from ..files import atomic, write_csv, write_json, write_parquet
from ..models.base import Detector
from ..models.checkpoint import Checkpoint, save_checkpoint
from ..models.scoring import score_arrays, score_windows
from .calibration import fit_boundaries
from .cleaning import clean
from .config import Config
from .fitting import RESUME_FILE, Fitting, fit_detector, needs_for
from .plan import Plan, calibration_sides
from .run import Run
from .team import Team

EXAMPLE_COUNT = 3
Record = dict[str, Any]


def run_fold(plan: Plan, fold: Fold, run: Run, fitting: Fitting) -> Record:
    config, team = plan.config, fitting.team
    uncleaned = plan.data(fold)
    data, cleaned_by_labels = clean(uncleaned, config, fitting)
    detector = plan.detector()
    history = fit_detector(detector, data, fitting)
    needs = needs_for(detector, plan.settings)
    table = score_sides(detector, data.windows, sides_of(data, plan.threshold), needs, team)
    labels = data.windows.column("label")
    uses = {"detector": detector.uses_labels, "cleaning": cleaned_by_labels}
    record = {
        "uses_labels": [name for name, used in uses.items() if used],
        "warnings": data.warnings,
        "history": history,
        "counts": {
            side: {"windows": len(rows), "anomalous": int(np.sum(labels[rows] == 1))}
            for side, rows in (("training", data.training), ("validation", data.validation))
        },
        "cleaned_rows": np.setdiff1d(uncleaned.training, data.training),
        "trained_on": sorted(set(data.windows.column("subject")[fold.training])),
    }
    masking = (plan.settings.masking, plan.settings.mask_share)
    checkpoint = Checkpoint(detector, config["model"], plan.study.view, *masking)

    def write() -> Record:
        extended = record | write_examples(run, fold.name, detector, data.windows, table, needs)
        return conclude(run, fold.name, config, plan.threshold, checkpoint, table, extended)

    return team.lead(write)


def sides_of(data: WindowDataModule, threshold: Threshold) -> dict[str, np.ndarray]:
    """The rows to score. Training windows are many, so only if the threshold needs them."""
    sides = {
        "validation": data.validation,
        "held_out": np.setdiff1d(data.held_out, data.validation),
        "test": data.test,
    }
    offered = data.held_out if threshold.uses_labels else data.validation
    if "training" in calibration_sides(threshold, bool(len(offered))):
        sides["training"] = data.training
    return sides


def score_sides(
    detector: Detector, windows: Windows, sides: Mapping[str, np.ndarray], needs: Needs, team: Team
) -> pd.DataFrame:
    """A row for each window, indexed by its position. Ranks share out whole batches."""
    parts = []
    total = sum(math.ceil(len(rows) / needs.batch_size / team.size) for rows in sides.values())
    with progress("Scoring", total) as advance:
        # Side by side, so that not even a rounding error passes from test windows to the others.
        for side, rows in sides.items():
            own = rows[np.arange(len(rows)) // needs.batch_size % team.size == team.rank]
            work = partial(score_windows, detector, windows, own, needs, advance)
            parts += [part.assign(side=side) for part in team.collect(work)]
    scores = pd.concat([part for part in parts if len(part)] or parts).sort_index(kind="stable")
    described = windows.table.iloc[scores.index][ROW_COLUMNS]
    return pd.concat([described, scores], axis=1)


def write_examples(
    run: Run, name: str, detector: Detector, windows: Windows, table: pd.DataFrame, needs: Needs
) -> Record:
    """Keep the highest-scoring windows, as the detector saw and explained them, for the report."""
    shown = table[table.side == "test"] if (table.side == "test").any() else table
    column = score_column(run.config, table)
    top = shown.dropna(subset=column).nlargest(EXAMPLE_COUNT, column)
    if top.empty:
        return {"examples": []}
    arrays = windows.read(top.index.to_numpy(), needs.features)
    scores = score_arrays(detector, arrays, needs)
    tensors = {
        "signal": detector.normalised(make_batch(arrays, needs)).signal,
        "map": scores.map,
        "graph": scores.graph,
        "contributions": scores.contributions,
    } | {f"trace/{key}": value for key, value in scores.traces.items()}
    kept: dict[str, Any] = {
        key: item.float().cpu().numpy() for key, item in tensors.items() if item is not None
    }
    with atomic(run.fold_folder(name) / "examples.npz") as scratch, scratch.open("wb") as file:
        np.savez(file, **kept)
    return {
        "examples": top[ROW_COLUMNS].assign(score=top[column]).to_dict("records"),
        "contribution_names": detector.contribution_names() if "contributions" in kept else (),
    }


def score_column(config: Config, table: pd.DataFrame) -> str:
    if config["score"] is None:
        return "score"
    if (column := f"{VARIANT}{config['score']}") not in table:
        known = [name.removeprefix(VARIANT) for name in table if name.startswith(VARIANT)]
        raise ConfigError(
            f"score: this detector has no variant {config['score']!r}. It has {known}."
        )
    return column


def conclude(
    run: Run,
    name: str,
    config: Config,
    threshold: Threshold,
    checkpoint: Checkpoint,
    table: pd.DataFrame,
    record: Record,
) -> Record:
    """Fit the thresholds, and write the checkpoint, the scores and, last, the record."""
    detector, column = checkpoint.detector, score_column(config, table)
    contamination = config["data"]["contamination"]
    boundaries = fit_boundaries(table, threshold, contamination, detector.uses_labels)
    if column not in boundaries:
        raise DataError(f"No threshold: the variant {config['score']} has no finite score.")
    uses_labels = [item for item in record["uses_labels"] if item != "threshold"]
    uses_labels += ["threshold"] * threshold.uses_labels
    checkpoint = replace(
        checkpoint,
        score=config["score"],
        threshold=boundaries[column].upper,
        lower_threshold=boundaries[column].lower,
        facts={key: config["names"][key] for key in ("model", "threshold")}
        | {"uses_labels": uses_labels},
    )
    save_checkpoint(checkpoint, run.checkpoint_path(name))
    record = record | {
        "error": None,
        "uses_labels": uses_labels,
        "notes": detector.notes(),
        "boundaries": {key: boundary._asdict() for key, boundary in boundaries.items()},
        "threshold_warnings": boundaries[column].warnings,
    }
    write_record(run, name, table, record)
    for path in run.fold_folder(name).rglob(RESUME_FILE):
        path.unlink()
    return record


def write_failure(plan: Plan, fold: Fold, run: Run, message: str) -> Record:
    """A failed fold's test windows stay in the run, with no score."""
    windows = plan.study.windows
    table = windows.table.iloc[tested_rows(windows, fold.test, plan.settings)][ROW_COLUMNS]
    record: Record = {"error": message, "boundaries": {}}
    write_record(run, fold.name, table.assign(score=np.nan, side="test"), record)
    return record


def write_record(run: Run, name: str, table: pd.DataFrame, record: Record) -> None:
    folder = run.fold_folder(name)
    write_parquet(folder / "windows.parquet", table)
    if record.get("history"):
        write_csv(folder / "losses.csv", pd.DataFrame(record["history"]))
    write_json(folder / "fold.json", record)
