"""A run's main metrics beside chance, and the warnings that go with them."""

from ..evaluation.metrics import FIGURES
from ..experiments.run import Run
from .page import Table, number, with_interval

MAIN_FIGURES = FIGURES[:3]
SPREAD_FIGURES = ("accuracy", "precision", "recall", "auroc", "average_precision", "f1")
SPREAD_CAPTION = "Mean ± standard deviation over subjects, in %"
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
    """Return " †" if the run's detector or threshold used labels, and otherwise ""."""
    return f" {LABEL_MARK}" if run.metrics["uses_labels"] else ""


def detector_name(run: Run) -> str:
    """Return the model's name, with its score variant and label mark if it has them."""
    variant = run.config["score"]
    return run.config["names"]["model"] + (f" ({variant})" if variant else "") + mark(run)


def headline_table(run: Run, scope: str) -> Table:
    """Tabulate the metrics beside chance, for one of `SCOPES`. `MAIN_FIGURES` get intervals."""
    metrics = run.metrics
    names = list(metrics[scope])
    spans = {name: metrics["intervals"][scope][name] for name in MAIN_FIGURES}
    rows = [[detector_name(run), *(with_interval(metrics[scope][n], spans.get(n)) for n in names)]]
    for key, title in CHANCE.items():
        rows.append([title, *(number(metrics["chance"][key][scope][name]) for name in names)])
    caption = f"{SCOPES[scope]}, with 95% bootstrap intervals over subjects"
    return Table(["", *(TITLES[name] for name in names)], rows, caption)


def scopes_of(run: Run) -> list[str]:
    """Return the `SCOPES` to show: none without labels, only pooled if no subject has an AUROC."""
    counts = run.metrics["counts"]
    if counts["windows"] == counts["unlabelled"]:
        return []
    return list(SCOPES) if counts["subjects_without_auroc"] < counts["subjects"] else ["pooled"]


def counts_sentence(run: Run) -> str:
    """Say how many test windows there are, and how many are anomalous, flagged or unlabelled."""
    counts = run.metrics["counts"]
    if not counts["windows"]:
        return "This run has no test set, so it has no test figures."
    if counts["unlabelled"] == counts["windows"]:
        return (
            f"{counts['windows']:,} test windows from {counts['subjects']:,} subjects: "
            f"{counts['flagged']:,} flagged. They have no labels, so there are no figures."
        )
    parts = [
        f"{counts['windows']:,} test windows from {counts['subjects']:,} subjects: "
        f"{counts['anomalous']:,} anomalous, {counts['flagged']:,} flagged."
    ]
    if counts["unlabelled"]:
        parts.append(f"{counts['unlabelled']:,} have no label and enter no figure.")
    if lacking := counts["subjects_without_auroc"]:
        parts.append(f"{lacking:,} subjects lack a class, and so an AUROC.")
    return " ".join(parts)


def data_sentences(run: Run) -> list[str]:
    """Say how many windows are of poor quality, and what share the threshold takes as anomalous."""
    found = []
    if poor := run.metrics.get("poor_quality"):  # runs of release 0.1 lack these keys
        causes = ", ".join(f"{cause} {count:,}" for cause, count in poor.items())
        found.append(
            f"{sum(poor.values()):,} test windows have poor signal quality ({causes}). "
            "Those with a score count in the figures."
        )
    dropped = [record.get("poor_quality_dropped", 0) for record in run.records.values()]
    if any(dropped):
        where = "" if len(dropped) == 1 else " in the fold with most"
        found.append(f"{max(dropped):,} poor windows were kept out of fitting{where}.")
    if (share := run.metrics.get("estimated_anomalous_share")) is not None:
        mean = " (mean over folds)" if len(run.folds) > 1 else ""
        found.append(
            f"Estimated anomalous share: {share:.1%} of the windows that the threshold was "
            f"fitted on{mean}. It leaves out anomalies whose scores blend into the normal ones."
        )
    return found


def notices(run: Run) -> list[str]:
    """List the warnings about a run, such as simulated data, use of labels and failed folds."""
    metrics, found = run.metrics, []
    if run.config["names"]["data"] == "simulated":
        found.append("The data is simulated, so these figures are no evidence of accuracy.")
    if users := metrics["uses_labels"]:
        found.append(f"{LABEL_MARK} Labels were used by the {' and the '.join(users)}.")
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
