"""Events in continuous recordings, and a promised false-alarm rate against the achieved one."""

import numpy as np
import pandas as pd

from ...data.windows import VARIANT
from ...evaluation.events import event_figures
from ...evaluation.summary import judged
from ...experiments.run import Run
from ..headline import CHANCE, mark
from ..page import Picture, Section, Table, number
from ..plots import ANOMALOUS, GREY, canvas
from .subjects import MOST_OPEN_ROWS

ORDER = 35
EVENT_COLUMNS = {
    "event_recall": ("Event recall", 3),
    "event_precision": ("Event precision", 3),
    "detection_delay_s": ("Median delay (s)", 1),
    "false_alarms_per_hour": ("False alarms an hour", 2),
    "alarms": ("Alarms", 0),
    "vus_pr": ("VUS-PR", 3),
    "vus_roc": ("VUS-ROC", 3),
}


def sections(run: Run) -> list[Section]:
    """Return the event metrics and the false-alarm budget, each only if the run has them."""
    return [section for section in (_events(run), _budget(run)) if section]


def _events(run: Run) -> Section | None:
    if not (figures := run.metrics.get("continuous")):
        return None
    names = {"detector": run.config["names"]["model"] + mark(run), "random": CHANCE["random"]}
    rows = [
        [name, *(number(figures[scorer].get(key), item[1]) for key, item in EVENT_COLUMNS.items())]
        for scorer, name in names.items()
    ]
    found, buffer_s = figures["detector"], run.config["evaluation"]["buffer_s"]
    caption = (
        f"{found['events']:,} events and {found['normal_hours']:.1f} normal hours, pooled. "
        f"VUS with buffers of up to {buffer_s:g} s."
    )
    meaning = (
        "Flagged windows that overlap or touch are one alarm, which is true if it shares a window "
        "with an event. An alarm that never ends scores well here, so read these figures together "
        "with the false-positive rate."
    )
    columns = ["", *(title for title, _ in EVENT_COLUMNS.values())]
    return Section("Events", [meaning, Table(columns, rows, caption)])


def _budget(run: Run) -> Section | None:
    column = "score" if run.config["score"] is None else VARIANT + run.config["score"]
    promises = {
        name: record["boundaries"].get(column, {}).get("promised_rate")
        for name, record in run.records.items()
    }
    if not any(promises.values()) or not len(run.scores):
        return None
    title = "False-alarm budget"
    table = judged(run.scores)
    table = table.assign(promised=table.fold.map(promises).astype(float))
    if not (table.label == 0).any():
        return Section(title, ["No test window is labelled normal, so no rate can be measured."])
    hourly = run.config["threshold"].get("alarms_per_hour")
    groups = table.groupby("subject")
    rates = {name: _rates(rows, hourly) for name, rows in groups if 0 in rows.label.array}
    subjects = pd.DataFrame.from_dict(rates, orient="index")
    pooled = _rates(table, hourly)
    unit = "false alarms an hour" if hourly else "of normal windows flagged"
    form = "{:.2f}" if hourly else "{:.1%}"
    summary = (
        f"Promised: {form.format(pooled['promised'])} {unit}. Achieved: "
        f"{form.format(pooled['achieved'])}, pooled over {len(subjects):,} test subjects. "
        "The promise is an average over people, and does not hold for each."
    )
    caveats = {text for item in run.records.values() for text in item.get("threshold_warnings", ())}
    parts: list[str | Table | Picture] = [summary, *sorted(caveats)]
    if len(subjects) > 1 and subjects.windows.median() > 1:
        parts.append(_picture(subjects, pooled, unit if hourly else f"share {unit}"))
    rows = [
        [name, f"{row.windows:,.0f}", form.format(row.promised), form.format(row.achieved)]
        for name, row in subjects.iterrows()
    ]
    caption = f"By subject ({len(rows):,}): {unit if hourly else f'share {unit}'}"
    columns = ["Subject", "Normal windows", "Promised", "Achieved"]
    return Section(title, [*parts, Table(columns, rows, caption, len(rows) > MOST_OPEN_ROWS)])


def _rates(table: pd.DataFrame, hourly: float | None) -> dict[str, float]:
    """Count the normal windows, and give the promised and achieved rate, per hour if `hourly`."""
    normal = table.label.to_numpy() == 0
    if hourly:
        promised, achieved = hourly, event_figures(table)["false_alarms_per_hour"]
    else:
        promised = table.promised.to_numpy()[normal].mean()
        achieved = table.flagged.to_numpy()[normal].mean()
    return {"windows": normal.sum(), "promised": promised, "achieved": achieved}


def _picture(subjects: pd.DataFrame, pooled: dict[str, float], unit: str) -> Picture:
    subjects = subjects.sort_values("achieved")
    with canvas("Each subject's achieved rate, against the promise.", True, 2.6) as drawing:
        axes = drawing.axes
        axes.plot(np.arange(len(subjects)), subjects.achieved, "o", label="subject", clip_on=False)
        axes.axhline(pooled["promised"], color=ANOMALOUS, label="promised")
        axes.axhline(pooled["achieved"], color=GREY, linestyle="--", label="achieved, pooled")
        shown = subjects.index[:: 1 + len(subjects) // 60]
        axes.set_xticks(subjects.index.get_indexer(shown), shown.str[:20], rotation=90)
        axes.set(ylabel=unit, ylim=(0, None))
        axes.legend(loc="upper left")
    return drawing.picture
