"""A run's main figures beside chance, and what a reader must know to trust them."""

from __future__ import annotations

from collections.abc import Sequence

from ..evaluation.metrics import FIGURES
from ..experiments.run import Run
from .page import Table, number, with_interval

TITLES = {
    "auroc": "AUROC",
    "average_precision": "AP",
    "f1": "F1",
    "precision": "Precision",
    "recall": "Recall",
    "accuracy": "Accuracy",
    "false_positive_rate": "FPR",
    "false_negative_rate": "FNR",
    "point_adjusted_f1": "Point-adjusted F1",
}
SCOPES = {"pooled": "All windows pooled", "subject_mean": "Mean over subjects"}
CHANCE = {"random": "random scores", "flag_everything": "flag everything"}
LABEL_MARK = "†"


def mark(run: Run) -> str:
    return f" {LABEL_MARK}" if run.metrics["uses_labels"] else ""


def detector_name(run: Run) -> str:
    variant = run.config["score"]
    return run.config["names"]["model"] + (f" ({variant})" if variant else "") + mark(run)


def headline_table(run: Run, scope: str, intervals: Sequence[str] = FIGURES[:3]) -> Table:
    """The figures that are not named in `intervals` are shown without one."""
    metrics = run.metrics
    names = list(metrics[scope])
    spans = {name: metrics["intervals"][scope][name] for name in intervals}
    rows = [[detector_name(run), *(with_interval(metrics[scope][n], spans.get(n)) for n in names)]]
    for key, title in CHANCE.items():
        rows.append([title, *(number(metrics["chance"][key][scope][name]) for name in names)])
    caption = f"{SCOPES[scope]}, with 95% bootstrap intervals over subjects"
    return Table(["", *(TITLES[name] for name in names)], rows, caption)


def scopes_of(run: Run) -> list[str]:
    """Where no subject has both classes, a mean over subjects says little."""
    counts = run.metrics["counts"]
    if counts["windows"] == counts["unlabelled"]:
        return []
    return list(SCOPES) if counts["subjects_without_auroc"] < counts["subjects"] else ["pooled"]


def counts_sentence(run: Run) -> str:
    counts = run.metrics["counts"]
    if not counts["windows"]:
        return "This run has no test set, so it has no test figures."
    parts = [
        f"{counts['windows']:,} test windows from {counts['subjects']:,} subjects: "
        f"{counts['anomalous']:,} anomalous, {counts['flagged']:,} flagged."
    ]
    if counts["unlabelled"]:
        parts.append(f"{counts['unlabelled']:,} have no label and enter no figure.")
    if counts["subjects_without_auroc"] and counts["unlabelled"] < counts["windows"]:
        parts.append(
            f"{counts['subjects_without_auroc']:,} subjects lack a class, and so an AUROC."
        )
    return " ".join(parts)


def notices(run: Run) -> list[str]:
    metrics, found = run.metrics, []
    if run.config["names"]["data"] == "simulated":
        found.append("The data is simulated, so these figures are no evidence of accuracy.")
    if metrics["uses_labels"]:
        found.append(
            f"{LABEL_MARK} Labels were used by the {' and the '.join(metrics['uses_labels'])}."
        )
    if failed := metrics["failed_folds"]:
        found.append(f"{len(failed)} of {len(run.folds)} folds failed: {', '.join(failed)}.")
    if unscored := metrics["counts"]["unscored"]:
        found.append(
            f"{unscored:,} test windows have no score and enter no figure: too much of their "
            "signal is missing, the detector cannot judge them, or their fold failed."
        )
    if skipped := list(metrics["skipped_recordings"]):
        names = ", ".join(skipped[:5]) + ", ..." * (len(skipped) > 5)
        found.append(f"{len(skipped)} recording(s) could not be used and were skipped: {names}.")
    if "point_adjusted_f1" in metrics["pooled"]:
        found.append(
            "Point-adjusted F1 counts a whole episode as found if one of its windows is flagged. "
            "Compare it with that of random scores."
        )
    warnings = metrics["warnings"]
    more = [f"metrics.json lists {len(warnings) - 6} more warnings."] * (len(warnings) > 6)
    return found + warnings[:6] + more
