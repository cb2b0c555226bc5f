"""From a config to windows and folds, with every mistake found before anything is written."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from ..data.cache import Study, cached_study
from ..data.datamodule import DataSettings, WindowDataModule, tested_rows
from ..data.protocols import Fold
from ..data.views.base import View
from ..errors import ConfigError, DataError
from ..evaluation.thresholds.base import Threshold
from ..files import digest
from ..models.base import Detector
from ..models.registry import build_detector
from ..targets import build
from .config import Config
from .fitting import needs_for

SHARED_KEYS = tuple(item.name for item in fields(DataSettings))


def data_settings(config: Config) -> DataSettings:
    return DataSettings(**{key: config["data"][key] for key in SHARED_KEYS})


def load_study(config: Config, view: View | None = None) -> Study:
    data, view = config["data"], view or build(config["view"], "view")
    if 0 < view.baseline_s < view.shortest_s:
        raise ConfigError(
            f"view.baseline_s is {view.baseline_s:g}, shorter than a window of "
            f"{view.shortest_s:g} s. Raise it, or shorten the window."
        )
    others = (*SHARED_KEYS, "strict", "cache", "usual")
    sources = build({key: value for key, value in data.items() if key not in others}, "data")
    if not sources:
        raise DataError(f"No recording was found in {data['root']}.")
    return cached_study(sources, view, data["cache"], data["strict"])


def describe(study: Study, folds: list[str], deploys: bool) -> dict[str, Any]:
    """The content of study.json."""
    table = study.windows.table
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
        "fingerprint": digest(int(pd.util.hash_pandas_object(table).to_numpy().sum())),
    }


@dataclass(frozen=True)
class Plan:
    config: Config
    study: Study
    folds: list[Fold]
    settings: DataSettings
    threshold: Threshold

    def detector(self) -> Detector:
        return build_detector(self.config["model"], self.study.windows.layout, self.config["seed"])

    def data(self, fold: Fold) -> WindowDataModule:
        """The fold's DataModule. Raises DataError if the threshold could not be fitted on it."""
        data = WindowDataModule(self.study.windows, fold, self.settings, self.config["seed"])
        if self.threshold.uses_labels:
            labels = self.study.windows.column("label")
            rows = {"training": data.training, "held_out": data.held_out}
            sides = calibration_sides(self.threshold, bool(len(data.held_out)))
            if not {0, 1} <= {label for side in sides for label in labels[rows.get(side, [])]}:
                raise DataError(
                    f"threshold={self.config['names']['threshold']} needs normal and anomalous "
                    f"windows on the {self.threshold.fit_on} side, which lacks one of them. Raise "
                    "protocol.validation_share, or use threshold=percentile."
                )
        return data

    def check(self) -> None:
        """Raise the first fold's error if no fold at all can run."""
        tests = np.concatenate([fold.test for fold in self.folds])
        if len(tests) and not len(tested_rows(self.study.windows, tests, self.settings)):
            raise ConfigError("view.baseline_s and data.test_kinds leave no window to test.")
        detector, failures = self.detector(), []
        needs = needs_for(detector, self.settings)
        for fold in self.folds:
            try:
                self.data(fold).serving(needs)
            except DataError as error:
                failures.append(error)
                continue
            if needs.features is not None:
                self.study.windows.features(needs.features)
            return
        raise failures[0]


def make_plan(config: Config) -> Plan:
    if not (isinstance(config["seed"], int) and 0 <= config["seed"] < 2**32):
        raise ConfigError(f"seed must be a whole number from 0 to 2^32, not {config['seed']!r}.")
    settings, threshold = data_settings(config), build(config["threshold"], "threshold")
    study = load_study(config)
    # A protocol is never shown the labels.
    table = study.windows.table.drop(columns=["label", "kind"])
    return Plan(config, study, build(config["protocol"], "protocol", table), settings, threshold)


def calibration_sides(threshold: Threshold, has_validation: bool) -> tuple[str, ...]:
    """The values of `side` that a threshold is fitted on."""
    validation = ("validation", "held_out") if threshold.uses_labels else ("validation",)
    if not threshold.needs_scores:
        return ()
    if threshold.fit_on == "training" or not has_validation:
        return ("training",)
    return validation if threshold.fit_on == "validation" else ("training", *validation)
