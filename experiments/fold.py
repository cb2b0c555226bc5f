"""One fold of a run: call `Trainer.fit`, score the fold, and write its files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from ..data.datamodule import WindowDataModule, tested_rows
from ..data.loaders import BatchOptions, make_batch
from ..data.protocols import Fold
from ..data.windows import ROW_COLUMNS, VARIANT, Windows
from ..files import atomic, write_csv, write_json, write_parquet
from ..models.base import Detector
from ..models.callbacks import ResumeCheckpoint, remove_resume_files
from ..models.checkpoint import save_checkpoint
from ..models.fitting import batches_of
from ..models.scoring import score_batch
from .distributed import Ranks
from .evaluator import Evaluator, score_column, score_sides
from .plan import Plan, configured_detector, data_settings
from .run import REPORT_ARRAYS, Run
from .trainer import fit
from .wandb_logger import FoldLogger

EXAMPLE_COUNT = 3
Record = dict[str, Any]


def run_fold(plan: Plan, fold: Fold, run: Run, ranks: Ranks, logger: FoldLogger | None) -> None:
    """Fit a new detector on the fold, or resume its fit, and write the results into the run."""
    data, code = plan.data(fold), plan.code
    detector = configured_detector(plan.config, data)
    resume = ResumeCheckpoint(run.fold_folder(fold.name), code)
    history = fit(detector, data, plan.config, ranks, resume, logger)
    options = detector.batch_options(data.settings)
    table = score_fold(detector, data, options, ranks)
    labels = data.windows.column("label")
    record = {
        "warnings": data.warnings,
        "history": history,
        "counts": {
            side: {"windows": len(rows), "anomalous": int(np.sum(labels[rows] == 1))}
            for side, rows in (("training", data.training), ("validation", data.validation))
        },
        "poor_quality_dropped": data.poor_quality_dropped,
        "cleaned_rows": np.setdiff1d(data.uncleaned, data.training),
        "trained_on": sorted(set(data.windows.column("subject")[fold.training])),
        "code": code,
    }

    def write() -> None:
        examples = write_examples(run, fold.name, detector, data.windows, table, options)
        write_report_arrays(run.fold_folder(fold.name), detector, data, options)
        save_fold(run, fold.name, data.evaluator, detector, table, record | examples)

    ranks.broadcast(write)


def score_fold(
    detector: Detector, data: WindowDataModule, options: BatchOptions, ranks: Ranks
) -> pd.DataFrame:
    """Return the scores that a run keeps. Training windows are scored only for a threshold."""
    sides, known = data.sides(), data.evaluator.calibration_scores
    if "training" not in data.evaluator.calibration_rows(data):
        del sides["training"]
    left = {side: rows for side, rows in sides.items() if not known.side.eq(side).any()}
    table = score_sides(detector.to(ranks.device), data.windows, left, options, ranks)
    return pd.concat([part for part in (table, known) if len(part)] or [table]).sort_index()


def write_examples(
    run: Run,
    name: str,
    detector: Detector,
    windows: Windows,
    table: pd.DataFrame,
    options: BatchOptions,
) -> Record:
    """Keep the highest-scoring windows, as the detector saw and explained them, for the report."""
    shown = table[table.side == "test"] if (table.side == "test").any() else table
    column = score_column(run.config["score"], table)
    top = shown.dropna(subset=column).nlargest(EXAMPLE_COUNT, column)
    if top.empty:
        return {"examples": []}
    batch = make_batch(windows.read(top.index.to_numpy(), options.features), options)
    scores = score_batch(detector, batch)
    tensors = {
        "signal": detector.normalised(batch).signal,
        "map": scores.map,
        "graph": scores.graph,
        "contributions": scores.contributions,
    } | {f"trace/{key}": value for key, value in scores.traces.items()}
    kept = {key: item for key, item in tensors.items() if item is not None}
    _write_tensors(run.fold_folder(name) / "examples.npz", kept)
    return {
        "examples": top[ROW_COLUMNS].assign(score=top[column]).to_dict("records"),
        "contribution_names": detector.contribution_names() if "contributions" in kept else (),
    }


def write_report_arrays(
    folder: Path, detector: Detector, data: WindowDataModule, options: BatchOptions
) -> None:
    """Keep the detector's `report_arrays`, if it has any and the fold has test windows."""
    if not len(data.test):
        return
    training = batches_of(detector, data, data.fitting_rows(options)[0], options)
    test = batches_of(detector, data, np.sort(data.test), replace(options, labels=False))
    with torch.no_grad():
        if tensors := detector.report_arrays(training, test):
            _write_tensors(folder / REPORT_ARRAYS, tensors)


def _write_tensors(path: Path, tensors: dict[str, torch.Tensor]) -> None:
    arrays: dict[str, Any] = {key: item.float().cpu().numpy() for key, item in tensors.items()}
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def save_fold(
    run: Run,
    name: str,
    evaluator: Evaluator,
    detector: Detector,
    table: pd.DataFrame,
    record: Record,
) -> None:
    """Write the checkpoint, the scores and, last, the record with each score variant's boundary."""
    columns = ["score", *(column for column in table if column.startswith(VARIANT))]
    boundaries = evaluator.boundaries(table, columns, detector.uses_labels)
    stored = {key: item._asdict() for key, item in boundaries.items()}
    save_checkpoint(detector, run.checkpoint_path(name))
    record = record | {
        "error": None,
        "uses_labels": detector.deployment.facts["uses_labels"],
        "estimated_anomalous_share": detector.deployment.facts.get("estimated_anomalous_share"),
        "notes": detector.notes(),
        "boundaries": stored,
        "threshold_warnings": stored[score_column(run.config["score"], table)]["warnings"],
    }
    write_record(run, name, table, record)
    remove_resume_files(run.fold_folder(name))


def write_failure(plan: Plan, fold: Fold, run: Run, message: str) -> None:
    """Record a failed fold. Its test windows stay in the run, with no score."""
    windows = plan.study.windows
    rows = tested_rows(windows, fold.test, data_settings(plan.config))
    table = windows.table.iloc[rows][[*ROW_COLUMNS, "quality"]].assign(score=np.nan, side="test")
    write_record(run, fold.name, table, {"error": message, "boundaries": {}})


def write_record(run: Run, name: str, table: pd.DataFrame, record: Record) -> None:
    """Write the fold's scores, its losses and, last, fold.json."""
    folder = run.fold_folder(name)
    write_parquet(folder / "windows.parquet", table)
    if record.get("history"):
        write_csv(folder / "losses.csv", pd.DataFrame(record["history"]))
    write_json(folder / "fold.json", record)
