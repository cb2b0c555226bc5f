"""Score variants, the other scores that a detector gave in the same pass, as a table and curves."""

import math
import re
from itertools import zip_longest

from ...experiments.run import Run
from ..headline import CHANCE, TITLES, mark
from ..page import Picture, Section, Table, number
from ..plots import GREY, canvas

ORDER = 20
SHOWN = ("auroc", "average_precision", "f1", "accuracy")
CURVES = {"pooled": "pooled", "subject_mean": "mean over subjects", "validation": "validation"}


def sections(run: Run) -> list[Section]:
    """Return the section on score variants, if the run has any and labelled test scores."""
    if not run.variants or run.metrics["pooled"]["accuracy"] is None:
        return []
    advice = (
        "Choose among these by the validation column, not by the test figures. "
        "evaluate.py RUN --set score=NAME makes one of them the run's score."
    )
    return [Section("Score variants", [advice, variants_table(run), *_curves(run)])]


def variants_table(run: Run) -> Table:
    """Tabulate each score variant's test metrics and validation AUROC, beside chance."""
    entries = {name + mark(run): item for name, item in run.metrics["variants"].items()}
    entries |= {title: run.metrics["chance"][key] for key, title in CHANCE.items()}
    rows = [
        [
            name,
            *(number(item["pooled"][figure]) for figure in SHOWN),
            number(item["subject_mean"]["auroc"]),
            number(item.get("validation", {}).get("auroc")),
        ]
        for name, item in entries.items()
    ]
    columns = ["", *(TITLES[figure] for figure in SHOWN), "Mean subject AUROC", "Validation AUROC"]
    if lacking := _lacking(run):
        columns.append("Windows left out")
        for row, name in zip_longest(rows, run.metrics["variants"]):
            row.append(f"{lacking[name]:,}" if name in lacking else "")
    return Table(columns, rows, "Score variants, pooled, each with its own thresholds")


def _lacking(run: Run) -> dict[str, int]:
    """Count the scored windows that each variant lacks, as when a fold has too few references."""
    scored = run.scored(run.config["score"]).score.notna()
    counts = {name: int((scored & run.scored(name).score.isna()).sum()) for name in run.variants}
    return {name: count for name, count in counts.items() if count}


def _curves(run: Run) -> list[Picture]:
    """Plot AUROC for each family of variants with names such as k=1, k=2, ..."""
    families: dict[str, list[tuple[float, ...]]] = {}
    lacking = _lacking(run)  # on fewer windows, a point would not be comparable
    for name, item in run.metrics["variants"].items():
        if name not in lacking and (found := re.fullmatch(r"(.+)=(\d+(?:\.\d+)?)", name)):
            values = [item[scope]["auroc"] for scope in CURVES]
            point = (float(found[2]), *(float("nan") if v is None else v for v in values))
            families.setdefault(found[1], []).append(point)
    pictures = []
    for family, points in families.items():
        if len(points) < 2:
            continue
        across, *lines = zip(*sorted(points), strict=True)
        with canvas(f"AUROC against {family}.") as drawing:
            for line, name in zip(lines, CURVES.values(), strict=True):
                if not all(map(math.isnan, line)):
                    drawing.axes.plot(across, line, ".-", label=name)
            if 0 < 1000 * across[0] <= across[-1]:
                drawing.axes.set_xscale("log")
            drawing.axes.axhline(0.5, color=GREY, linestyle="--", label="chance")
            drawing.axes.set(xlabel=family, ylabel="AUROC")
            drawing.axes.legend()
        pictures.append(drawing.picture)
    return pictures
