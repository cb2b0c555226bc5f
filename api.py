"""The Python interface to a study. Its overrides are the command line's own words."""

import logging
import re
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any

from .data.datamodule import WindowDataModule
from .errors import ConfigError
from .experiments.config import default_name, view_choice_lines
from .experiments.launching import RUNS, compose_config
from .experiments.plan import configured_detector, make_plan
from .experiments.run import Run
from .models.base import Detector
from .models.trainable import TrainableDetector
from .targets import find_target
from .train import train

log = logging.getLogger(__name__)


def make_datamodule(*overrides: str, fold: int | str | None = None) -> WindowDataModule:
    """Return one fold of a study as a LightningDataModule, cutting its windows if need be.

    It also carries the study's seed, threshold rule and cleaning. The keys under `trainer`,
    `callbacks` and `logger` do not apply, since you make the Trainer.

    Args:
        overrides: Arguments of `train.py`, such as "experiment=ecg_12lead" or "data.root=DIR".
            "--config-dir=DIR" adds a folder of your own YAML files.
        fold: The fold's position, counted from 0, or its name. By default it is the first.

    Returns:
        A DataModule with `layout`, and with `test_windows`: a table of the test windows' subjects,
        times in seconds and labels, in the order of `Trainer.predict`.
    """
    # The masks of the config's default detector must not reach another that is fitted here.
    config = compose_config([*overrides, "++model.default_masking=null"])
    plan = make_plan(config)
    data = plan.data(plan.fold(config["fold"] or 0 if fold is None else fold))
    data.overrides = overrides
    for line in view_choice_lines(config):
        log.info("view=auto: %s", line)
    skipped = [f"Skipped {name}. {problem}" for name, problem in plan.study.problems.items()]
    for warning in [*skipped, *plan.study.warnings, *data.warnings]:
        log.warning("%s", warning)
    return data


def make_detector(model: str | type[Detector], data: WindowDataModule, **settings: Any) -> Detector:
    """Return a new detector for the windows of `data`, seeded as `train.py` would seed it.

    Args:
        model: A choice of `model=`, such as "robust", or your own subclass of `Detector`.
        data: From `make_datamodule`. Its overrides that begin with `model.` apply here, unless
            they come with a `model=` that names another detector.
        settings: Settings that replace those of the detector's YAML file. A dict, such as
            `denoiser={"width": 8}`, replaces only the entries that it names. A detector with no
            optimiser ignores those of gradient training, with a warning.
    """
    if not isinstance(data, WindowDataModule):
        raise ConfigError("`data` must come from make_datamodule. For arrays, use Estimator.")
    overrides = list(data.overrides)
    if any(item.startswith("model=") and item != f"model={model}" for item in overrides):
        overrides = [item for item in overrides if not re.match(r"[+~]*model(=|\.|@model)", item)]
    config = compose_config(overrides, model, settings)
    kind = find_target(config["model"], "model")
    has_no_optimiser = getattr(kind, "fitting_callback", None) is Detector.fitting_callback
    if has_no_optimiser and "members" not in config["model"]:
        for name in {*TrainableDetector.training_settings} - {*signature(kind).parameters}:
            if config["model"].pop(name, None) is not None:
                log.warning("%s has no effect on %s, which has no optimiser.", name, kind.__name__)
    return configured_detector(config, data)


def run_study(*overrides: str, output: str | PathLike[str] | None = None) -> Run:
    """Fit and score every fold and write the run, as `train.py` does, but print no table.

    The same call resumes an unfinished run, and trains nothing for a finished one. If a fold fails,
    the others finish and PhysioadError is raised.

    Args:
        overrides: Arguments of `train.py`, as for `make_datamodule`. For a sweep, write a loop.
        output: The run's folder. By default it is derived from the config, under `runs`.

    Returns:
        The run, with `scores` (a DataFrame with a row for each test window), `metrics` (the
        content of metrics.json), `path`, `folds` and `checkpoint_path(fold)`.
    """
    config = compose_config(overrides)
    path = Path(output or config["output"] or RUNS / default_name(config)).expanduser()
    train(config, path, show=False)
    return Run(path)
