"""From a config to windows and folds, with every mistake found before anything is written."""

import logging
from dataclasses import asdict, dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.cache import WindowedData, cached_windows
from ..data.datamodule import DataSettings, WindowDataModule, tested_rows
from ..data.protocols import Fold
from ..data.survey import sample_recordings
from ..data.views.auto import AutoView
from ..data.views.base import View
from ..data.views.raw import RawView
from ..errors import ConfigError, DataError
from ..files import digest
from ..models.base import Detector
from ..models.factory import build_detector
from ..models.settings import storable
from ..targets import build
from .cleaning import clean
from .config import VIEW_CHOICE, Config, study_code
from .evaluator import Evaluator

log = logging.getLogger(__name__)
SHARED_KEYS = tuple(item.name for item in fields(DataSettings))


def data_settings(config: Config) -> DataSettings:
    """Return the keys under `data` that every data set shares."""
    return DataSettings(**{key: config["data"][key] for key in SHARED_KEYS})


def load_windows(config: Config, view: View | None = None) -> WindowedData:
    """Cut the config's data set with its view or with `view`, or open it from the cache.

    What `view=auto` chooses is added to `config`, so that the run stores it.
    """
    data, built = config["data"], view or build(config["view"], "view")
    if not isinstance(built, AutoView):
        _check_baseline(built)
    others = (*SHARED_KEYS, "strict", "cache", "usual")
    sources = build({key: value for key, value in data.items() if key not in others}, "data")
    if not sources:
        raise DataError(f"No recording was found in {data['root']}.")
    if isinstance(built, AutoView):
        choice = built.choose(sample_recordings(sources))
        _check_baseline(built := choice.view)
        config[VIEW_CHOICE] = {"reasons": choice.reasons, "overrides": choice.overrides}
    return cached_windows(sources, built, data["cache"], data["strict"])


def _check_baseline(view: View) -> None:
    window_s = view.seconds if isinstance(view, RawView) else view.shortest_s
    if 0 < view.baseline_s < window_s:
        raise ConfigError(
            f"view.baseline_s is {view.baseline_s:g}, shorter than a window of "
            f"{window_s:g} s. Raise it, or shorten the window."
        )


def describe(study: WindowedData, folds: list[str], deploys: bool) -> dict[str, Any]:
    """Return the content of study.json."""
    table = study.windows.table
    # Release 0.1 had no such column, and its runs must still be recognised.
    identifying = table.drop(columns="quality", errors="ignore")
    return {
        "folds": folds,
        "deploys": deploys,
        "layout": asdict(study.windows.layout),
        "windows": len(table),
        "subjects": table.subject.nunique(),
        "unscorable": int((~table.scorable).sum()),
        "baseline_windows": int((~study.windows.testable).sum()),
        "skipped": study.problems,
        "tallies": study.tallies,
        "warnings": study.warnings,
        "fingerprint": digest(int(pd.util.hash_pandas_object(identifying).to_numpy().sum())),
    }


def configured_detector(config: Config, data: WindowDataModule) -> Detector:
    """Return a new detector of the config's `model`, for the windows and seed of `data`."""
    settings = {key: item for key, item in config["model"].items() if key != "_target_"}
    detector = build_detector(config["model"] | storable(settings), data.layout, data.seed)
    detector.deployment.facts["model"] = config["names"]["model"]
    return detector


@dataclass(frozen=True)
class Plan:
    """A study that is ready to run: its config, its windows and its folds."""

    config: Config
    study: WindowedData
    folds: list[Fold]

    @cached_property
    def code(self) -> dict[str, str]:
        """The fingerprint of the code that computes a fold."""
        detector = build_detector(self.config["model"], self.study.windows.layout)
        return study_code(self.config, detector.code_names())

    def data(self, fold: Fold) -> WindowDataModule:
        """Return the fold's DataModule, or raise DataError if no threshold can be fitted on it."""
        config, study = self.config, self.study
        data = WindowDataModule(
            study.windows, fold, data_settings(config), config["seed"], study.view
        )
        data.cleaner, data.evaluator = partial(clean, config["cleaning"]), Evaluator(config)
        data.evaluator.check(data)
        return data

    def fold(self, choice: int | str) -> Fold:
        """Return the fold at this position, counted from 0, or of this name."""
        names = [fold.name for fold in self.folds]
        if isinstance(choice, int | np.integer) and 0 <= choice < len(names):
            return self.folds[choice]
        if str(choice) in names:
            return self.folds[names.index(str(choice))]
        raise ConfigError(
            f"fold={choice} does not exist. Give a number from 0 to {len(names) - 1}, "
            f"or a name such as {names[0]}."
        )

    def check(self) -> None:
        """Raise the first fold's error if no fold at all can run, and compute the features."""
        windows, settings = self.study.windows, data_settings(self.config)
        tests = np.concatenate([fold.test for fold in self.folds])
        if len(tests) and not len(tested_rows(windows, tests, settings)):
            raise ConfigError("view.baseline_s and data.test_kinds leave no window to test.")
        detector = build_detector(self.config["model"], windows.layout)
        options, failures = detector.batch_options(settings), []
        if settings.masking is not None and not detector.uses_masks:
            log.warning("data.masking has no effect on model=%s.", self.config["names"]["model"])
        for fold in self.folds:
            try:
                self.data(fold).fitting_rows(options)
            except DataError as error:
                failures.append(error)
                continue
            if options.features is not None:
                windows.features(options.features)
            return
        raise failures[0]


def make_plan(config: Config, study: WindowedData | None = None) -> Plan:
    """Check the config, and split its data set, or else the windows of `study`, into folds."""
    if not (isinstance(config["seed"], int) and 0 <= config["seed"] < 2**32):
        raise ConfigError(f"seed must be a whole number from 0 to 2^32, not {config['seed']!r}.")
    data_settings(config), Evaluator(config)  # their mistakes show before any file is read
    study = study or load_windows(config)
    # A protocol is never shown the labels.
    table = study.windows.table.drop(columns=["label", "kind"])
    return Plan(config, study, build(config["protocol"], "protocol", table))
