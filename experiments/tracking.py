"""Weights & Biases: a group for the study, a run for each fold, and a summary run.

Tracking is a courtesy. Whatever goes wrong here costs a warning, and never the training run.
"""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from ..evaluation.metrics import curves
from ..evaluation.summary import figures_by, judged
from ..files import digest, plain
from .config import Config, flatten, identity
from .run import Run

log = logging.getLogger(__name__)
CONNECTION_PATIENCE_S = 30.0
CURVE_POINTS = 200
_unreachable = False  # once the server has failed us, later folds do not wait for it again


@cache
def sweep_identity() -> dict[str, str]:
    """Move `wandb agent`'s ids out of the environment, so that only the summary run gets them."""
    os.environ.pop("WANDB_SWEEP_PARAM_PATH", None)
    if "WANDB_SWEEP_ID" not in os.environ:
        return {}
    return {key: os.environ.pop(f"WANDB_{key.upper()}", "") for key in ("sweep_id", "run_id")}


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning("W&B failed, and the run goes on: %s", " ".join(str(error).split())[:200])


def _start(config: Config, run: Run, fold: str | None) -> Any:
    global _unreachable
    import wandb

    options, sweep = config["logger"], sweep_identity()
    sweep = sweep if fold is None else {}
    # The same run and fold give the same id, so a requeued job continues its W&B run.
    stable_id = digest([str(run.path.resolve()), identity(run.config), fold])
    arguments = {
        "project": options["project"],
        "entity": options["entity"],
        "group": options["group"] or run.name,
        "job_type": "summary" if fold is None else "fold",
        "name": f"{run.name}/{fold or 'summary'}",
        "id": sweep.get("run_id") or stable_id,
        "tags": options["tags"],
        "config": run.config | {"fold": fold},
        "dir": str(run.path),
        "reinit": "create_new",
        "settings": wandb.Settings(
            init_timeout=CONNECTION_PATIENCE_S,
            sweep_id=sweep.get("sweep_id"),
            silent=True,
            console="off",
        ),
    }
    mode = os.environ.get("WANDB_MODE", "online")
    if mode == "online" and not (options["offline"] or _unreachable):
        try:
            return wandb.init(resume="allow", **arguments)
        except Exception as error:
            _unreachable = True
            cause = " ".join(str(error).split())[:200]
            log.warning("W&B is out of reach (%s). Writing to %s/wandb instead.", cause, run.path)
    return wandb.init(mode="disabled" if mode == "disabled" else "offline", **arguments)


@contextmanager
def track_fold(
    config: Config, run: Run, name: str, is_global_zero: bool
) -> Iterator[Callable[[dict[str, float]], None]]:
    """Open a W&B run for the fold, and yield the function that logs an epoch's losses."""
    tracked = None
    if config["logger"]["wandb"] and is_global_zero:
        with _guarded():
            tracked = _start(config, run, name)
            tracked.define_metric("*", step_metric="epoch")
    if tracked is None:
        yield lambda losses: None
        return

    def on_epoch(losses: dict[str, float]) -> None:
        with _guarded():
            tracked.log(losses)

    try:
        yield on_epoch
    finally:
        record = run.record(name)
        succeeded = record is not None and record["error"] is None
        with _guarded():
            if succeeded:
                _log_fold(tracked, config, run, name)
        with _guarded():
            tracked.finish(exit_code=0 if succeeded else 1)


def _log_fold(tracked: Any, config: Config, run: Run, name: str) -> None:
    figures = figures_by(run.only(name).scored(config["score"]), "fold").get(name, {})
    tracked.summary.update({f"test/{key}": value for key, value in plain(figures).items()})
    if config["logger"]["checkpoints"]:
        tracked.log_artifact(str(run.checkpoint_path(name)), f"model-{tracked.id}", "model")


def track_summary(config: Config, run: Run, report: Callable[[bool], str]) -> None:
    """Log the study's figures. `report(signals)` gives its page, with or without raw signals."""
    if not config["logger"]["wandb"]:
        return
    with _guarded():
        tracked = _start(config, run, None)
        try:
            _log_summary(tracked, run, report(config["logger"]["signals"]))
        finally:
            tracked.finish()


def _log_summary(tracked: Any, run: Run, page: str) -> None:
    import wandb

    metrics = run.metrics
    scopes = ("pooled", "subject_mean", "validation", "chance", "counts")
    numbers = {
        key.replace(".", "/"): item for key, item in flatten({s: metrics[s] for s in scopes})
    }
    media: dict[str, Any] = {"report": wandb.Html(page, inject=False)}
    if subjects := metrics["per_subject"]:
        columns = ["subject", *next(iter(subjects.values()))]
        rows = [[name, *figures.values()] for name, figures in subjects.items()]
        media["per_subject"] = wandb.Table(columns=columns, data=rows)
    table = judged(run.scores)
    if table.label.nunique() == 2:
        points = curves(table.label.to_numpy(), table.score.to_numpy(), CURVE_POINTS)
        for title, axes in (
            ("roc", ("false_positive_rate", "recall")),
            ("pr", ("recall", "precision")),
        ):
            rows = plain(list(zip(*(points[axis] for axis in axes), strict=True)))
            media[title] = wandb.plot.line(
                wandb.Table(list(axes), rows), *axes, title=title.upper()
            )
    tracked.log(numbers | media)
    tracked.summary.update({key: metrics[key] for key in ("uses_labels", "failed_folds")})
