"""A run's provenance: its data, training losses, skipped recordings, failed folds and config."""

from ...experiments.config import flatten, view_choice_lines
from ...experiments.run import Run
from ..page import ABSENT, Picture, Section, Table
from ..plots import ANOMALOUS, NORMAL, canvas

ORDER = 90


def sections(run: Run) -> list[Section]:
    """Return the section on the run's data, training and settings."""
    study = run.study
    parts: list[str | Table | Picture] = [run.description]
    if lines := view_choice_lines(run.config):
        parts.append(Table(["What view=auto chose"], [[line] for line in lines], prose=True))
    tallies = {
        "unscorable windows": study["unscorable"],
        "windows in a personal baseline, not tested": study["baseline_windows"],
    }
    tallies = {name: count for name, count in tallies.items() if count} | study["tallies"]
    if tallies:
        rows = [[name, f"{count:,}"] for name, count in tallies.items()]
        parts.append(Table(["", "Count"], rows))
    problems = {"Skipped recording": study["skipped"], "Failed fold": run.metrics["failed_folds"]}
    for title, reasons in problems.items():
        if reasons:
            parts.append(Table([title, "Reason"], list(reasons.items()), prose=True))
    if any(record.get("history") for record in run.records.values()):
        parts.append(_losses(run))
    parts.append(_fold_sizes(run))
    settings = [[key, str(value)] for key, value in flatten(run.config)]
    parts.append(Table(["Key", "Value"], settings, "The resolved config", folded=True, prose=True))
    return [Section("Data, training and settings", parts)]


def _fold_sizes(run: Run) -> Table:
    splits = ("training", "validation")
    rows = []
    for name, record in run.records.items():
        if record["error"] is None:
            counts = [record["counts"][split] for split in splits]
            cells = [f"{count['windows']:,} ({count['anomalous']:,})" for count in counts]
            rows.append([name, *cells, str(len(record["history"]) or ABSENT)])
    caption = "Windows in each fold, with the anomalous ones in brackets"
    return Table(["Fold", "Training", "Validation", "Epochs"], rows, caption, folded=True)


def _losses(run: Run) -> Picture:
    with canvas("Losses by epoch, with a pair of lines for each fold.") as drawing:
        for split, colour in (("train", NORMAL), ("validation", ANOMALOUS)):
            histories = [record.get("history", ()) for record in run.records.values()]
            lines = [[epoch.get(f"{split}/loss") for epoch in history] for history in histories]
            for index, line in enumerate(line for line in lines if line and None not in line):
                style = {"color": colour, "alpha": 0.6, "label": None if index else split}
                drawing.axes.plot(range(1, len(line) + 1), line, ".-", lw=1, ms=2, **style)
        drawing.axes.set(xlabel="epoch", ylabel="loss")
        drawing.axes.xaxis.get_major_locator().set_params(integer=True)
        drawing.figure.legend(loc="outside upper right", ncols=2)
    return drawing.picture
