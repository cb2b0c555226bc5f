"""The headline tables, the ROC and precision-recall curves, and the scores by class."""

import numpy as np
import pandas as pd

from ...evaluation.metrics import curves
from ...evaluation.summary import judged
from ...experiments.run import Run
from ..headline import counts_sentence, data_sentences, headline_table, scopes_of
from ..page import Picture, Section, Table
from ..plots import ANOMALOUS, CLASSES, GREY, canvas, histogram, label_log_axis

ORDER = 10
CURVE_POINTS = 1000
LIMITS = (-0.02, 1.02)


def sections(run: Run) -> list[Section]:
    """Return the main results. Without a test set, the histogram shows the validation scores."""
    parts: list[str | Table | Picture] = [counts_sentence(run), *data_sentences(run)]
    parts += [headline_table(run, scope) for scope in scopes_of(run)]
    parts += [f"{key.capitalize()}: {note}" for key, note in run.metrics["notes"].items()]
    table = judged(run.scores)
    if table.label.nunique() == 2:
        parts += _curves(run, table)
    split = "test" if len(run.scores) else "validation"
    shown = run.scored(run.config["score"], split).dropna(subset="score")
    if len(shown):
        parts.append(_distributions(shown, split))
    return [Section("Results", parts)]


def _curves(run: Run, table: pd.DataFrame) -> list[Picture]:
    points = curves(table.label.to_numpy(), table.score.to_numpy(), CURVE_POINTS)
    pooled, share = run.metrics["pooled"], table.label.mean()
    plots = (
        ("ROC curve", "false_positive_rate", "recall", [0, 1]),
        ("Precision against recall", "recall", "precision", [share, share]),
    )
    pictures = []
    for title, across, up, chance in plots:
        with canvas(f"{title}, over the windows of all folds.") as drawing:
            axes = drawing.axes
            axes.plot(points[across], points[up], label="detector")
            axes.plot([0, 1], chance, "--", color=GREY, label="chance")
            if pooled[up] is not None:
                operating_point = pooled[across], pooled[up]
                axes.plot(*operating_point, "o", color=ANOMALOUS, label="at the thresholds")
            axes.set(xlabel=across.replace("_", " "), ylabel=up, xlim=LIMITS, ylim=LIMITS)
            axes.legend(loc="best")
        pictures.append(drawing.picture)
    return pictures


def _distributions(table: pd.DataFrame, split: str) -> Picture:
    thresholds = table.groupby("fold").threshold.first().dropna()
    thresholds = thresholds[np.isfinite(thresholds)]
    low, high = np.percentile(table.score, [0.5, 99.5])
    low, high = min([low, *thresholds]), max([high, *thresholds])
    is_log = low > 0 and high > 30 * low
    edges = (np.geomspace if is_log else np.linspace)(low, high if high > low else low + 1, 41)
    caption = f"Scores of the {split} windows. The outer bars include the most extreme 1%."
    with canvas(caption) as drawing:
        axes = drawing.axes
        for label, (name, colour) in CLASSES.items():
            histogram(axes, table.score[table.label == label].to_numpy(), edges, name, colour)
        if len(thresholds) > 1:
            span = (thresholds.min(), thresholds.max())
            axes.axvspan(*span, color=GREY, alpha=0.15, linewidth=0, label="range over folds")
        axes.axvline(thresholds.median(), color="black", linestyle="--", label="threshold")
        axes.set(xlabel="score", ylabel="share of the class")
        if is_log:
            axes.set_xscale("log")
            label_log_axis(axes.xaxis)
        drawing.figure.legend(loc="outside upper center", ncols=2)
    return drawing.picture
