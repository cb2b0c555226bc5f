"""How the run came about: its data, its training, whatever went wrong, and its config."""

from __future__ import annotations

from ...experiments.config import flatten
from ...experiments.run import Run
from ..page import ABSENT, Picture, Section, Table
from ..plots import ANOMALOUS, NORMAL, canvas

ORDER = 90


def sections(run: Run) -> list[Section]:
    study = run.study
    parts: list[str | Table | Picture] = [run.description]
    tallies = {
        "unscorable windows": study["unscorable"],
        "windows in a personal baseline, not tested": study["baseline_windows"],
    }
    tallies = {name: count for name, count in tallies.items() if count} | study["tallies"]
    if tallies:
        parts.append(
            Table(["", "Count"], [[name, f"{count:,}"] for name, count in tallies.items()])
        )
    for title, reasons in (
        ("Skipped recording", study["skipped"]),
        ("Failed fold", run.metrics["failed_folds"]),
    ):
        if reasons:
            parts.append(Table([title, "Reason"], list(reasons.items()), prose=True))
    if any(record.get("history") for record in run.records.values()):
        parts.append(_losses(run))
    parts.append(_sides(run))
    settings = [[key, str(value)] for key, value in flatten(run.config)]
    parts.append(Table(["Key", "Value"], settings, "The resolved config", folded=True, prose=True))
    return [Section("Data, training and settings", parts)]


def _sides(run: Run) -> Table:
    sides = ("training", "validation")
    rows = []
    for name, record in run.records.items():
        if record["error"] is None:
            counts = [record["counts"][side] for side in sides]
            cells = [f"{count['windows']:,} ({count['anomalous']:,})" for count in counts]
            rows.append([name, *cells, str(len(record["history"]) or ABSENT)])
    caption = "Windows in each fold, with the anomalous ones in brackets"
    return Table(["Fold", "Training", "Validation", "Epochs"], rows, caption, folded=True)


def _losses(run: Run) -> Picture:
    with canvas("Losses by epoch, with a pair of lines for each fold.") as drawing:
        for side, colour in (("train", NORMAL), ("validation", ANOMALOUS)):
            histories = [record.get("history", ()) for record in run.records.values()]
            lines = [[epoch.get(f"{side}/loss") for epoch in history] for history in histories]
            for index, line in enumerate(line for line in lines if line and None not in line):
                style = {"color": colour, "alpha": 0.6, "label": None if index else side}
                drawing.axes.plot(range(1, len(line) + 1), line, ".-", lw=1, ms=2, **style)
        drawing.axes.set(xlabel="epoch", ylabel="loss")
        drawing.axes.xaxis.get_major_locator().set_params(integer=True)
        drawing.figure.legend(loc="outside upper right", ncols=2)
    return drawing.picture
