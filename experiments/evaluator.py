"""Applying a study's threshold rule to a fold: which windows it sees, and what it then flags."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..console import progress
from ..data.datamodule import WindowDataModule
from ..data.loaders import BatchOptions
from ..data.windows import ROW_COLUMNS, VARIANT, Windows
from ..errors import ConfigError, DataError
from ..evaluation.summary import figures_by
from ..evaluation.thresholds.base import Boundary, Calibration, Threshold
from ..models.base import Detector
from ..models.scoring import score_windows
from ..targets import build
from .config import Config
from .distributed import Ranks
from .vitals import vital_columns

STORED_QUANTILES = 41  # of the calibration scores, in a checkpoint


class Evaluator:
    """Fits a detector's threshold, and computes its test figures. A DataModule holds one.

    Attributes:
        calibration_scores: The table of scores that the last threshold was fitted on.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.threshold: Threshold = build(config["threshold"], "threshold")
        self.calibration_scores = pd.DataFrame({"side": []})

    def calibration_rows(self, data: WindowDataModule) -> dict[str, np.ndarray]:
        """Return the rows that the threshold is fitted on, by side."""
        sides, testable = data.sides(), data.windows.testable
        if self.threshold.skips_baseline and testable[data.training].any():
            sides = {side: rows[testable[rows]] for side, rows in sides.items()}
        present = [side for side, rows in sides.items() if len(rows)]
        return {side: sides[side] for side in self.threshold.calibration_sides(present)}

    def check(self, data: WindowDataModule) -> None:
        """Refuse, before any training, a fold that lacks a class which the threshold needs."""
        labels, sides = data.windows.column("label"), self.calibration_rows(data)
        found = {label for rows in sides.values() for label in labels[rows]}
        if self.threshold.uses_labels and not {0, 1} <= found:
            raise DataError(
                f"threshold={self.config['names']['threshold']} needs normal and anomalous "
                f"windows on the {self.threshold.fit_on} side, which lacks one of them. Raise "
                "protocol.validation_share, or use threshold=percentile."
            )

    def fit_threshold(self, detector: Detector, data: WindowDataModule) -> None:
        """Score the calibration windows and set the detector's threshold. `Trainer.fit` ends so."""
        options, ranks = detector.batch_options(data.settings), Ranks.of(data.trainer)
        # A fixed threshold needs no scores, but one window shows which variants there are.
        sides = self.calibration_rows(data) or {"none": data.training[: ranks.world_size]}
        table = score_sides(detector, data.windows, sides, options, ranks)
        self.set_threshold(detector, table, data.cleaned_by_labels)
        self.calibration_scores = table[table.side != "none"]

    def set_threshold(
        self, detector: Detector, table: pd.DataFrame, cleaned_by_labels: bool
    ) -> None:
        """Set the detector's threshold from a table of `score_sides`, and note what used labels."""
        variant = self.config["score"]
        column = score_column(variant, table)
        boundary = self.boundaries(table, [column], detector.uses_labels).get(column)
        if boundary is None:
            raise DataError(f"No threshold: the variant {variant} has no finite score.")
        users = {"detector": detector.uses_labels, "cleaning": cleaned_by_labels}
        users["threshold"] = self.threshold.uses_labels
        deployment = detector.deployment
        deployment.score, deployment.threshold = variant, float(boundary.upper)
        deployment.lower_threshold = float(boundary.lower)
        scores = table[column][table.side.isin(self.threshold.calibration_sides(set(table.side)))]
        scores, levels = scores[np.isfinite(scores)], np.linspace(0, 1, STORED_QUANTILES)
        deployment.score_quantiles = np.quantile(scores, levels).tolist() if len(scores) else []
        deployment.facts["threshold"] = self.config["names"]["threshold"]
        deployment.facts["uses_labels"] = [name for name, uses in users.items() if uses]
        deployment.facts.pop("estimated_anomalous_share", None)  # of an earlier rule
        if boundary.anomalous_share is not None:
            deployment.facts["estimated_anomalous_share"] = float(boundary.anomalous_share)

    def boundaries(
        self, table: pd.DataFrame, columns: Sequence[str], supervised: bool
    ) -> dict[str, Boundary]:
        """Fit the rule to each column, never on test rows. A variant without scores is left out."""
        threshold, contamination = self.threshold, self.config["data"]["contamination"]
        sides = threshold.calibration_sides(set(table.side.unique()))
        table = table[table.side.isin(sides)]
        if threshold.uses_labels:
            table = table[table.label >= 0]
        elif supervised:
            # Such a detector trains on many anomalies, and its results are marked as using labels.
            table, contamination = table[table.label != 1], 0.0
        steps_s = table.groupby("recording").start_s.diff()
        steps_s = steps_s[steps_s > 0] if (steps_s > 0).any() else table.end_s - table.start_s
        step_s, arrays = float(steps_s.median()), {name: table[name].to_numpy() for name in table}
        boundaries = {}
        for name in columns:
            known = np.isfinite(arrays[name])
            labels = arrays["label"][known] if threshold.uses_labels else None
            if sides and (not known.any() or (labels is not None and len(set(labels)) < 2)):
                if name != "score":
                    continue
                lack = "both classes" if known.any() else "a finite score"
                raise DataError(f"No threshold: the {sides[0]} windows do not have {lack}.")
            calibration = Calibration(
                arrays[name][known],
                arrays["subject"][known],
                labels,
                step_s,
                None if isinstance(contamination, str) else contamination,
                "training" not in sides,
                *(arrays[key][known] for key in ("recording", "start_s", "end_s")),
            )
            boundaries[name] = threshold.fit(calibration)
        return boundaries

    def test_figures(
        self, detector: Detector, data: WindowDataModule, scores: pd.DataFrame
    ) -> dict[str, float]:
        """Return the pooled figures and counts of a table of scores of test windows."""
        score = scores[score_column(detector.deployment.score, scores)]
        flagged = Boundary(*detector.deployment.limits).flags(score.to_numpy())
        table = data.windows.table.iloc[scores.index].assign(score=score, flagged=flagged, fold="")
        return figures_by(table, "fold")[""]


def score_column(variant: str | None, table: pd.DataFrame) -> str:
    """Return the column of a table of scores that holds this variant, or the main score."""
    if variant is None:
        return "score"
    if (column := f"{VARIANT}{variant}") not in table:
        known = [name.removeprefix(VARIANT) for name in table if name.startswith(VARIANT)]
        raise ConfigError(f"score: this detector has no variant {variant!r}. It has {known}.")
    return column


def score_sides(
    detector: Detector,
    windows: Windows,
    sides: Mapping[str, np.ndarray],
    options: BatchOptions,
    ranks: Ranks,
) -> pd.DataFrame:
    """Return a row for each window, indexed by its position. The ranks share out the work."""
    parts, size = [], options.batch_size
    total = sum(math.ceil(len(rows) / size / ranks.world_size) for rows in sides.values())
    with progress("Scoring", total) as advance:
        # Side by side, so that not even a rounding error passes from test windows to the others.
        for side, rows in sides.items():
            own = rows[np.arange(len(rows)) // size % ranks.world_size == ranks.global_rank]
            work = partial(score_windows, detector, windows, own, options, advance)
            parts += [part.assign(side=side) for part in ranks.all_gather(work)]
    scores = pd.concat([part for part in parts if len(part)] or parts).sort_index(kind="stable")
    scores = scores.assign(**vital_columns(windows, scores.index.to_numpy(int)))
    return pd.concat([windows.table.iloc[scores.index][[*ROW_COLUMNS, "quality"]], scores], axis=1)
