"""The HTML report of one recording: a timeline, the channels' shares of the error, the events."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..evaluation.events import merge_windows
from ..files import write_text
from ..reports.page import Picture, Section, Table, number, render_page
from ..reports.plots import ANOMALOUS, COLOURS, GREY, NORMAL, canvas, label_log_axis
from .events import ANOMALY, SENSOR, Event, clock
from .explain import NOTICE, Explanation
from .summary import RecordingInfo, Summary
from .timeline import Bins, Timeline

DRAWN_MEASURES, LISTED_SHARES = 4, 4
SHARE_COLOURS = [colour for colour in COLOURS if colour != ANOMALOUS]


def write_report(
    path: Path,
    info: RecordingInfo,
    summary: Summary,
    timeline: Timeline,
    explanations: Mapping[float, Explanation],
) -> None:
    """Write report.html. `explanations` is keyed by each event's `start_s`."""
    anomalies, troubles = summary.top_events(ANOMALY), summary.top_events(SENSOR)
    overview: list[str | Table | Picture] = [*info.notes, summary.sentence()]
    if timeline.bins is not None:
        overview.append(_timeline(timeline.bins, info, anomalies))
    sections = [Section("Timeline", overview)]
    if anomalies:
        sections.append(Section("Anomalies", [_anomalies(anomalies, summary.counts[ANOMALY])]))
    explained = [
        _explanation_table(event, explanations[event.start_s])
        for event in anomalies
        if event.start_s in explanations
    ]
    if explained:
        sections.append(Section("Model-written explanations", [NOTICE, *explained]))
    if troubles:
        rows = [[clock(event.start_s), event.summary] for event in troubles]
        caption = _caption("The longest first", len(rows), summary.counts[SENSOR])
        table = Table(["Start", "Summary"], rows, caption, prose=True)
        sections.append(Section("Sensor trouble", [table]))
    matches = [line.split(" -> ", 1) for line in info.matches]
    sections.append(Section("Channels", [Table(["Recording", "Detector"], matches, prose=True)]))
    subtitle = f"detector {info.detector} · threshold {info.threshold:.4g}"
    write_text(
        path, render_page(info.recording, subtitle, sections, info.notices + summary.notices())
    )


def _anomalies(events: list[Event], total: int) -> Table:
    rows = []
    for event in events:
        largest = sorted(event.shares.items(), key=lambda item: -item[1])[:LISTED_SHARES]
        shares = ", ".join(f"{name} {share:.0%}" for name, share in largest)
        rows.append([clock(event.start_s), number(event.score_ratio, 2), shares, event.summary])
    caption = _caption("The furthest past the threshold first", len(rows), total)
    columns = ["Start", "Score ÷ threshold", "Channels' shares", "Summary"]
    return Table(columns, rows, caption, prose=True)


def _caption(order: str, shown: int, total: int) -> str:
    return f"{order}." + (
        f" These are {shown} of {total:,} in events.csv." if shown < total else ""
    )


def _explanation_table(event: Event, explanation: Explanation) -> Table:
    scores = (
        f"Significance {explanation.significance_score:g} of 10, "
        f"criticality {explanation.criticality_score:g} of 10"
    )
    rows = [
        ["Analysis", explanation.analysis],
        ["Causes", explanation.causes],
        ["Criticality", explanation.criticality],
        ["Scores", scores],
    ]
    return Table(
        [f"At {clock(event.start_s)}", f"Written by {explanation.model}"], rows, prose=True
    )


def _timeline(bins: Bins, info: RecordingInfo, anomalies: list[Event]) -> Picture:
    unit, unit_s = next(
        (name, size)
        for name, size in (("h", 3600.0), ("min", 60.0), ("s", 1.0))
        if bins.end_s[-1] > 4 * size or size == 1
    )
    middle = (bins.start_s + bins.end_s) / 2 / unit_s
    totals = bins.errors.sum(axis=0)
    weights = dict(zip(info.channels, totals.tolist(), strict=True))
    by_error = sorted(
        range(len(info.measures)), key=lambda i: -weights.get(info.measures[i].channel, 0)
    )
    drawn = sorted(by_error[:DRAWN_MEASURES])
    shows_shares = len(info.channels) > 1 and (totals.any() or any(e.shares for e in anomalies))
    caption = "Orange marks anomalies, and grey marks sensor trouble."
    if shows_shares:
        caption += (
            " The bars give each channel's share of the error, more opaque at higher scores."
            if totals.any()
            else " This detector does not place its error, so the bars give each channel's share "
            "of the deviation from the personal baseline, in the listed anomalies."
        )
    count = len(drawn) + 1 + shows_shares
    with canvas(caption, True, 0.5 + 1.35 * count, nrows=count, sharex=True, squeeze=False) as page:
        axes = page.axes[:, 0]
        for panel, index in zip(axes, drawn, strict=False):
            measure = info.measures[index]
            _band(panel, middle, bins.measures_low[:, index], bins.measures_high[:, index])
            panel.set_ylabel(measure.name[:24] + (f"\n{measure.unit[:24]}" if measure.unit else ""))
        _scores(axes[len(drawn)], middle, bins, info)
        for panel in axes[: len(drawn) + 1]:
            _shade(panel, bins, bins.troubled, GREY, unit_s)
            _shade(panel, bins, bins.anomalous, ANOMALOUS, unit_s)
        if shows_shares:
            _shares(axes[-1], bins, info, anomalies, unit_s)
        axes[-1].set(xlabel=f"time ({unit})", xlim=(0, bins.end_s[-1] / unit_s))
        page.figure.align_ylabels()
    return page.picture


def _band(panel: Any, time: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    marker = "." if len(time) < 100 else ""
    points = np.column_stack([low, high]).ravel()
    panel.plot(time.repeat(2), points, color=NORMAL, linewidth=0.7, marker=marker)


def _scores(panel: Any, time: np.ndarray, bins: Bins, info: RecordingInfo) -> None:
    _band(panel, time, bins.low, bins.high)
    for threshold in filter(math.isfinite, (info.threshold, info.lower_threshold)):
        panel.axhline(threshold, color="black", linestyle="--", linewidth=0.8)
    if not (bins.low <= 0).any() and (bins.high > 20 * info.threshold).any():
        panel.set_yscale("log")
        label_log_axis(panel.yaxis)
    panel.set_ylabel("score and\nthreshold")


def _shade(panel: Any, bins: Bins, chosen: np.ndarray, colour: str, unit_s: float) -> None:
    spans = merge_windows(bins.start_s, bins.end_s, chosen)
    least_s = bins.end_s[-1] / 1500  # about a pixel, so that one beat in hours stays visible
    widths_s = np.maximum(spans.end_s - spans.start_s, least_s)
    panel.broken_barh(
        np.column_stack([spans.start_s, widths_s]) / unit_s,
        (0, 1),
        transform=panel.get_xaxis_transform(),
        color=colour,
        alpha=0.3,
        linewidth=0,
    )


def _shares(
    panel: Any, bins: Bins, info: RecordingInfo, events: list[Event], unit_s: float
) -> None:
    """Draw each channel's share as stacked bars, as in Figure 6 of the UniTS stress paper."""
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Patch

    errors = bins.errors
    if errors.any():
        middle_s = (bins.start_s + bins.end_s) / 2  # overlapping windows share out their time
        edges_s = np.concatenate(
            [bins.start_s[:1], (middle_s[1:] + middle_s[:-1]) / 2, bins.end_s[-1:]]
        )
        start_s, end_s = edges_s[:-1], edges_s[1:]
        ranks = np.nan_to_num(bins.high, nan=-np.inf).argsort().argsort() / len(start_s)
        opacity = np.where(bins.anomalous, 1.0, 0.08 + 0.4 * ranks**2)
    else:
        errors = np.array([[e.shares.get(name, 0) for name in info.channels] for e in events])
        start_s, end_s = np.array([(event.start_s, event.end_s) for event in events]).T
        opacity = np.ones(len(events))
    order = np.argsort(-errors.sum(axis=0))
    named, rest = sorted(order[: len(SHARE_COLOURS) - 1]), order[len(SHARE_COLOURS) - 1 :]
    layers = [(info.channels[index][:24], errors[:, index]) for index in named]
    layers += [("others", errors[:, rest].sum(axis=1))] if len(rest) else []
    total, low, handles = np.maximum(errors.sum(axis=1), 1e-300), np.zeros(len(errors)), []
    for (name, error), colour in zip(layers, SHARE_COLOURS, strict=False):
        high = low + error / total
        across = np.array([start_s, start_s, end_s, end_s]) / unit_s
        corners = np.stack([across.T, np.array([low, high, high, low]).T], axis=2)
        colours = to_rgba_array(colour, opacity)
        panel.add_collection(PolyCollection(list(corners), facecolors=colours, linewidths=0))
        low = high
        handles.append(Patch(color=colour, label=name))
    panel.set(ylim=(0, 1), ylabel="share")
    panel.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1.1))
