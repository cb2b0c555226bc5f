"""Fitting a fold's thresholds on its table of scores, from which the test rows are kept."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..data.windows import VARIANT
from ..errors import DataError
from ..evaluation.thresholds.base import Boundary, Calibration, Threshold
from .plan import calibration_sides


def sides_needed(threshold: Threshold, table: pd.DataFrame) -> tuple[str, ...]:
    offered = ("validation", "held_out") if threshold.uses_labels else ("validation",)
    return calibration_sides(threshold, bool(table.side.isin(offered).any()))


def fit_boundaries(
    table: pd.DataFrame, threshold: Threshold, contamination: float | str, supervised: bool
) -> dict[str, Boundary]:
    """A boundary for the column `score` and for each variant that has scores."""
    sides = sides_needed(threshold, table)
    table = table[table.side.isin(sides)]
    if threshold.uses_labels:
        table = table[table.label >= 0]
    elif supervised:
        # Such a detector trains on many anomalies, and its results are marked as using labels.
        table, contamination = table[table.label != 1], 0.0
    steps_s = table.groupby("recording").start_s.diff()
    steps_s = steps_s[steps_s > 0] if (steps_s > 0).any() else table.end_s - table.start_s
    columns = {name: table[name].to_numpy() for name in table}
    boundaries = {}
    for name in ["score", *(name for name in table if name.startswith(VARIANT))]:
        known = np.isfinite(columns[name])
        labels = columns["label"][known] if threshold.uses_labels else None
        if sides and (not known.any() or (labels is not None and len(set(labels)) < 2)):
            if name != "score":
                continue
            lack = "both classes" if known.any() else "a finite score"
            raise DataError(f"No threshold: the {sides[0]} windows do not have {lack}.")
        calibration = Calibration(
            columns[name][known],
            columns["subject"][known],
            labels,
            float(steps_s.median()),
            None if isinstance(contamination, str) else contamination,
            "training" not in sides,
            *(columns[key][known] for key in ("recording", "start_s", "end_s")),
        )
        boundaries[name] = threshold.fit(calibration)
    return boundaries
