"""Draw a recording's timeline: its measures, its scores and each channel's share of the error."""

import math
import textwrap
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..evaluation.events import merge_windows
from ..reports.page import Picture
from ..reports.plots import ANOMALOUS, COLOURS, GREY, NORMAL, canvas, label_log_axis
from ..reports.traces import time_ticks_s
from .events import Event, short_clock
from .summary import RecordingInfo
from .timeline import Bins

DRAWN_MEASURES, NUMBERED_EVENTS, LOAD_STEPS = 5, 10, 96
SHARE_COLOURS = [colour for colour in COLOURS if colour != ANOMALOUS]


def draw_timeline(bins: Bins, info: RecordingInfo, anomalies: list[Event]) -> Picture:
    """Draw the bins. `anomalies` are the strongest ones, in order."""
    middle = (bins.start_s + bins.end_s) / 2
    totals = bins.errors.sum(axis=0)
    weights: Mapping[str, float] = dict(zip(info.channels, totals.tolist(), strict=True))
    if not totals.any():
        weights = Counter(event.channel for event in anomalies)
    by_error = sorted(
        range(len(info.measures)), key=lambda i: -weights.get(info.measures[i].channel, 0)
    )
    drawn = sorted(by_error[:DRAWN_MEASURES])
    is_by_error = all(event.shares_of == "error" for event in anomalies)
    shows_shares = len(info.channels) > 1 and totals.any() and is_by_error
    shows_load = bins.windows.max() > 1  # merged bins are shaded for one anomaly as for many
    caption = "Orange marks anomalies, with the ranks of the strongest, and grey sensor trouble."
    if shows_shares:
        caption += " The bars give each channel's share of the error, more opaque at higher scores."
    count = len(drawn) + 1 + int(shows_load) + int(shows_shares)
    with canvas(caption, True, 0.5 + 1.35 * count, nrows=count, sharex=True, squeeze=False) as page:
        axes = page.axes[:, 0]
        for panel, index in zip(axes, drawn, strict=False):
            measure = info.measures[index]
            words, unit_name, *_ = quantity = measure.quantity
            physical = np.vectorize(quantity.physical, otypes=[float])
            with np.errstate(invalid="ignore"):
                low, high = (
                    physical(got[:, index]) for got in (bins.measures_low, bins.measures_high)
                )
            _band(panel, middle, low, high)
            name = measure.name if words in ("mean", "RMS") else words
            panel.set_ylabel("\n".join([*textwrap.wrap(name, 18)[:2], unit_name[:18]]).strip())
        _scores(axes[len(drawn)], middle, bins, info)
        for panel in axes[: len(drawn) + 1]:
            _shade(panel, bins, bins.troubled > 0, GREY)
            _shade(panel, bins, bins.anomalous > 0, ANOMALOUS)
        if shows_load:
            _load(axes[len(drawn) + 1], bins)
        if shows_shares:
            _shares(axes[-1], bins, info)
        _ranks(axes[0], anomalies[:NUMBERED_EVENTS], bins.end_s[-1])
        ticks_s = time_ticks_s(0, bins.end_s[-1], most=10)
        axes[-1].set_xticks(ticks_s, [short_clock(tick_s) for tick_s in ticks_s])
        axes[-1].set(xlabel="time from the start", xlim=(0, bins.end_s[-1]))
        page.figure.align_ylabels()
    return page.picture


def _ranks(panel: Any, events: list[Event], total_s: float) -> None:
    """Write each event's rank above it, unless that of a stronger one is in the way."""
    place = {"transform": panel.get_xaxis_transform(), "ha": "center", "va": "bottom"}
    taken_s: list[float] = []
    for rank, event in enumerate(events, 1):
        time_s = (event.start_s + event.end_s) / 2
        if all(abs(time_s - other_s) > total_s / 60 for other_s in taken_s):
            panel.text(time_s, 1, str(rank), color=ANOMALOUS, weight="bold", **place)
            taken_s.append(time_s)


def _band(panel: Any, time: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    marker = "." if len(time) < 100 else ""
    points = np.column_stack([low, high]).ravel()
    panel.plot(time.repeat(2), points, color=NORMAL, linewidth=0.7, marker=marker)


def _scores(panel: Any, time: np.ndarray, bins: Bins, info: RecordingInfo) -> None:
    _band(panel, time, bins.low, bins.high)
    dashed = {"color": "black", "linestyle": "--", "linewidth": 0.8}
    ends = np.concatenate([[0], time, 2 * time[-1:]])  # the axes' limits cut the last step
    panel.plot(ends, np.pad(bins.threshold, 1, mode="edge"), drawstyle="steps-mid", **dashed)
    if math.isfinite(info.lower_threshold):
        panel.axhline(info.lower_threshold, **dashed)
    if not (bins.low <= 0).any() and (bins.high > 20 * bins.threshold).any():
        panel.set_yscale("log")
        label_log_axis(panel.yaxis)
    panel.set_ylabel("score and\nthreshold")


def _shade(panel: Any, bins: Bins, chosen: np.ndarray, colour: str) -> None:
    spans = merge_windows(bins.start_s, bins.end_s, chosen)
    least_s = bins.end_s[-1] / 1500  # about a pixel, so that one beat in hours stays visible
    widths_s = np.maximum(spans.end_s - spans.start_s, least_s)
    panel.broken_barh(
        np.column_stack([spans.start_s, widths_s]),
        (0, 1),
        transform=panel.get_xaxis_transform(),
        color=colour,
        alpha=0.3,
        linewidth=0,
    )


def _load(panel: Any, bins: Bins) -> None:
    """Draw the share of the windows that are anomalous, over time."""
    windows, edges_s = np.histogram(bins.start_s, LOAD_STEPS, weights=bins.windows)
    anomalous, _ = np.histogram(bins.start_s, edges_s, weights=bins.anomalous)
    panel.stairs(100 * anomalous / np.maximum(windows, 1), edges_s, fill=True, color=ANOMALOUS)
    panel.set_ylabel("anomalous\nwindows, %")


def _shares(panel: Any, bins: Bins, info: RecordingInfo) -> None:
    """Draw each channel's share as stacked bars, as in Figure 6 of the UniTS stress paper."""
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Patch

    errors = bins.errors
    middle_s = (bins.start_s + bins.end_s) / 2  # overlapping windows share out their time
    edges_s = np.concatenate(
        [bins.start_s[:1], (middle_s[1:] + middle_s[:-1]) / 2, bins.end_s[-1:]]
    )
    start_s, end_s = edges_s[:-1], edges_s[1:]
    ranks = np.nan_to_num(bins.high, nan=-np.inf).argsort().argsort() / len(start_s)
    opacity = np.where(bins.anomalous, 1.0, 0.08 + 0.4 * ranks**2)
    order = np.argsort(-errors.sum(axis=0))
    named, rest = sorted(order[: len(SHARE_COLOURS) - 1]), order[len(SHARE_COLOURS) - 1 :]
    layers = [(info.channels[index][:24], errors[:, index]) for index in named]
    layers += [("others", errors[:, rest].sum(axis=1))] if len(rest) else []
    total, low, handles = np.maximum(errors.sum(axis=1), 1e-300), np.zeros(len(errors)), []
    for (name, error), colour in zip(layers, SHARE_COLOURS, strict=False):
        high = low + error / total
        across = np.array([start_s, start_s, end_s, end_s])
        corners = np.stack([across.T, np.array([low, high, high, low]).T], axis=2)
        colours = to_rgba_array(colour, opacity)
        panel.add_collection(PolyCollection(list(corners), facecolors=colours, linewidths=0))
        low = high
        handles.append(Patch(color=colour, label=name))
    panel.set(ylim=(0, 1), ylabel="share")
    panel.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1.1))
