"""Plots of the highest-scoring windows, with the detector's explanation of each score."""

from typing import Any

import numpy as np

from ...experiments.run import Run
from ..page import Picture, Section, Table
from ..plots import COLOURS, GREY, canvas

ORDER = 50
SHOWN_WINDOWS = 4
SHOWN_CHANNELS = 4
INK, RED = "#30363d", "#f02a1a"
TRACE_COLOURS = (COLOURS[0], *COLOURS[2:])
LABELS = {0: "labelled normal", 1: "labelled anomalous", -1: "unlabelled"}


def sections(run: Run) -> list[Section]:
    """Return plots of the stored example windows, and of their channel graphs if there are any."""
    # Each fold's best first, so that one odd subject does not fill the section.
    candidates = sorted(
        (place, -example["score"], fold)
        for fold, record in run.records.items()
        for place, example in enumerate(record.get("examples", ()))
    )[:SHOWN_WINDOWS]
    if not candidates:
        return []
    parts: list[str | Table | Picture] = [
        "Signals are shown as the detector sees them, after normalisation. Where it explains its "
        "score, the channels that contribute most are shown, and are redder where the score arises."
    ]
    graphs: list[Picture] = []
    for place, _, fold in sorted(candidates, key=lambda candidate: candidate[1]):
        record = run.records[fold]
        example = record["examples"][place]
        arrays = {name: array[place] for name, array in run.examples(fold).items()}
        parts.append(_window(run.study["layout"], arrays, _caption(example, record, arrays)))
        if "graph" in arrays and len(graphs) < 3:
            graphs.append(_graph(run.study["layout"]["channels"], arrays["graph"], example))
    found = [Section("Highest-scoring windows", parts, shows_signals=True)]
    return found + [Section("The learned channel graph", graphs)] * bool(graphs)


def _caption(example: dict[str, Any], record: dict[str, Any], arrays: dict[str, np.ndarray]) -> str:
    kind = f" ({example['kind']})" if example["kind"] else ""
    caption = (
        f"{example['recording']}, {example['start_s']:g} to {example['end_s']:g} s, "
        f"{LABELS[example['label']]}{kind}. Score {example['score']:.4g}."
    )
    if "contributions" in arrays:
        deviations, names = np.nan_to_num(arrays["contributions"]), record["contribution_names"]
        largest = np.argsort(-np.abs(deviations))[:3]
        listed = ", ".join(f"{names[index]} {deviations[index]:+.1f}" for index in largest)
        caption += f" Largest deviations: {listed}."
    return caption


def _window(layout: dict[str, Any], arrays: dict[str, np.ndarray], caption: str) -> Picture:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap

    signal, heat = arrays["signal"], arrays.get("map")
    weight = np.abs(signal).mean(axis=1) if heat is None else np.nan_to_num(heat).sum(axis=1)
    channels = np.sort(np.argsort(-weight)[:SHOWN_CHANNELS])
    time_s = np.arange(signal.shape[1]) / layout["rate_hz"]
    traces = {name.removeprefix("trace/"): item for name, item in arrays.items() if "/" in name}
    colours = LinearSegmentedColormap.from_list("score", [INK, RED])
    marker = "." if len(time_s) <= 30 else None
    options = {"nrows": len(channels), "sharex": True, "squeeze": False}
    with canvas(caption, True, 0.7 + 0.85 * len(channels), **options) as drawing:
        for axes, channel in zip(drawing.axes[:, 0], channels, strict=True):
            axes.plot(time_s, signal[channel], color=INK, lw=0.8, marker=marker, label="signal")
            if heat is not None and len(time_s) > 1:
                points = np.stack([time_s, signal[channel]], axis=1)
                steps = list(np.stack([points[:-1], points[1:]], axis=1))
                lines = LineCollection(steps, cmap=colours, lw=1.3, zorder=3)
                lines.set_array(np.nan_to_num(np.fmax(heat[channel, :-1], heat[channel, 1:])))
                lines.set_clim(0, np.percentile(np.nan_to_num(heat), 99) or 1)
                axes.add_collection(lines)
            for (name, trace), colour in zip(traces.items(), TRACE_COLOURS, strict=False):
                axes.plot(time_s, trace[channel], color=colour, lw=0.9, marker=marker, label=name)
            axes.set_ylabel(layout["channels"][channel][:18], rotation=0, ha="right", va="center")
            if marker:  # in a few slow values the level is the finding, so keep zero in sight
                axes.axhline(0, color=GREY, lw=0.5)
        drawing.figure.align_ylabels()
        axes.set_xlabel("seconds into the window")
        if traces:
            handles, names = axes.get_legend_handles_labels()
            drawing.figure.legend(handles, names, loc="outside upper right", ncols=5)
    return drawing.picture


def _graph(channels: list[str], graph: np.ndarray, example: dict[str, Any]) -> Picture:
    caption = f"Edge weights for {example['recording']} at {example['start_s']:g} s."
    with canvas(caption, height_inches=3.6) as drawing:
        drawing.figure.colorbar(drawing.axes.imshow(graph, cmap="Blues", vmin=0), shrink=0.8)
        names = [name[:12] for name in channels]
        drawing.axes.set_xticks(range(len(names)), names, rotation=90)
        drawing.axes.set_yticks(range(len(names)), names)
    return drawing.picture
