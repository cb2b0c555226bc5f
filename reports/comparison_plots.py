"""The plots of a comparison: intervals, ranks, and metrics against the settings that vary."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..files import safe_name
from .headline import LABEL_MARK, MAIN_FIGURES, SCOPES, TITLES
from .leaderboard import Board, Entry
from .page import Picture
from .pairing import Pairing
from .plots import ANOMALOUS, COLOURS, GREY, NORMAL, canvas, label_log_axis
from .sweep import RUN, shown

SIGNIFICANCE = 0.05
HEAT_MAP_AXES = ("data.masking", "data.contamination")
MOST_PICTURES = 12  # of one kind; comparison.csv holds the rest
MOST_ROWS = 60

Named = tuple[str, Picture]


def interval_plot(board: Board) -> Picture:
    """Plot each entry's main metrics with their 95% intervals, beside those of random scores."""
    entries = [entry for members in board.test_sets.values() for entry in members][:MOST_ROWS]
    caption = f"{SCOPES[board.scope]}, with 95% intervals. Grey marks: random scores."
    with canvas(caption, True, 0.8 + 0.26 * len(entries), ncols=3, sharey=True) as drawing:
        for axes, figure in zip(drawing.axes, MAIN_FIGURES, strict=True):
            for row, entry in enumerate(entries):
                estimate = entry.estimate(board.scope, figure)
                axes.plot(estimate.interval, [row, row], color=NORMAL)
                axes.plot(estimate.value, row, "o", color=NORMAL, mfc=_fill(entry, NORMAL))
                chance = entry.stored("chance", "random", board.scope, figure)
                axes.plot(chance, row, "|", color=GREY, markersize=10)
            axes.set(xlabel=TITLES[figure], ylim=(len(entries) - 0.5, -0.5))
            axes.grid(axis="y", alpha=0.25)
        names = [entry.title + f" ({entry.status})" * bool(entry.status) for entry in entries]
        drawing.axes[0].set_yticks(range(len(entries)), [_short(name, 60) for name in names])
    return drawing.picture


def rank_plot(found: Sequence[Pairing]) -> Picture:
    """Plot the entries' mean ranks on one test set, with a panel for each metric."""
    names = list(found[0].ranks.mean_ranks.sort_values(kind="stable").index)[:MOST_ROWS]
    caption = (
        f"Mean rank over {found[0].unit}; 1 is the best. The star is the control. A filled point "
        f"differs from it by Dunn's test (corrected p < {SIGNIFICANCE}), and an open one does not."
    )
    height = 0.8 + 0.26 * len(names)
    with canvas(caption, True, height, ncols=len(found), sharey=True, squeeze=False) as drawing:
        for axes, pairing in zip(drawing.axes[0], found, strict=True):
            ranks, tests = pairing.ranks.mean_ranks, pairing.tests.set_index("name")
            for row, name in enumerate(names):
                if name not in tests.index:
                    axes.axvline(ranks[name], color=ANOMALOUS, linewidth=0.6)
                    axes.plot(ranks[name], row, "*", color=ANOMALOUS, markersize=12)
                else:
                    differs = tests.dunn_p_holm[name] < SIGNIFICANCE
                    axes.plot(ranks[name], row, "o", color=NORMAL, mfc=NORMAL if differs else "w")
            axes.set(xlim=(0.7, len(ranks) + 0.3), ylim=(len(names) - 0.5, -0.5))
            axes.set(xlabel=f"Mean rank by {TITLES[pairing.figure]}")
            axes.locator_params(axis="x", integer=True)
            axes.grid(axis="y", alpha=0.25)
        labels = [_short(found[0].title(name), 60) for name in names]
        drawing.axes[0, 0].set_yticks(range(len(names)), labels)
    return drawing.picture


def ablation_plots(board: Board) -> Iterator[Named]:
    """Yield (file name, plot) pairs of the main metrics against each setting that varies.

    A plot has a line for each combination of the other settings.
    """
    for key in board.sweep.axes:
        if key in ("method", "model", RUN):  # the leaderboard's own plot shows these
            continue
        lines = list(_sliced(board, [key]).items())
        for page, first in enumerate(range(0, len(lines), len(COLOURS))[:MOST_PICTURES]):
            name = f"ablation-{safe_name(key.replace('.', '-'))}" + f"-{page + 1}" * bool(page)
            yield name, _line_plot(board, key, dict(lines[first : first + len(COLOURS)]))


def heat_maps(board: Board) -> Iterator[Named]:
    """Yield (file name, heat map) pairs: masking by contamination, or else any two-way grid."""
    keys = HEAT_MAP_AXES if set(HEAT_MAP_AXES) <= set(board.sweep.axes) else tuple(board.sweep.axes)
    if len(keys) != 2:
        return
    size = np.prod([len(board.sweep.axes[key]) for key in keys])
    grids = [item for item in _sliced(board, keys).items() if 2 * len(item[1]) > size]
    for page, (title, entries) in enumerate(grids[:MOST_PICTURES]):
        yield "heatmap" + f"-{page + 1}" * bool(page), _heat_map(board, keys, title, entries)


def _sliced(board: Board, keys: Sequence[str]) -> dict[str, list[Entry]]:
    """Group the entries that differ only in `keys`, under the name of the settings they share."""
    slices: dict[str, list[Entry]] = {}
    for entry in board.entries:
        slices.setdefault(board.sweep.label(entry.cell, without=keys), []).append(entry)
    return {name: entries for name, entries in slices.items() if len(entries) > 1}


def _place(board: Board, entry: Entry, key: str) -> int:
    """Return the index of the entry's value among the values of the setting `key`."""
    return board.sweep.axes[key].index(entry.cell[list(board.sweep.axes).index(key)])


def _line_plot(board: Board, key: str, lines: dict[str, list[Entry]]) -> Picture:
    levels = board.sweep.axes[key]
    numeric = all(type(level) in (int, float) for level in levels)
    logarithmic = numeric and levels[-1] >= 50 * levels[0] > 0
    places = np.array(levels if numeric else range(len(levels)), float)
    even = np.log(places) if logarithmic else places
    nudge = np.diff(even).min() * 0.3 / len(lines)  # so that intervals do not hide each other
    caption = (
        f"{SCOPES[board.scope]} against {key}, with 95% intervals. Dotted: random scores. "
        "An open point lacks some seeds or folds; a cross on the axis is a missing or failed run."
    )
    with canvas(caption, True, ncols=3) as drawing:
        for axes, figure in zip(drawing.axes, MAIN_FIGURES, strict=True):
            chance: list[list[Entry]] = [[] for _ in levels]
            for index, (name, entries) in enumerate(lines.items()):
                entries = sorted(entries, key=lambda entry: _place(board, entry, key))
                columns = [_place(board, entry, key) for entry in entries]
                x = even[columns] + nudge * (index - (len(lines) - 1) / 2)
                x = np.exp(x) if logarithmic else x
                mark = f" {LABEL_MARK}" * any(entry.uses_labels for entry in entries)
                style = {"color": COLOURS[index], "label": _short(name, 40) + mark}
                values = [entry.estimate(board.scope, figure).value for entry in entries]
                axes.plot(x, values, "-" if numeric else "o", markersize=5, **style)
                for column, at, entry in zip(columns, x, entries, strict=True):
                    _point(axes, at, entry, board.scope, figure, COLOURS[index])
                    chance[column].append(entry)
            random = [board.chance(group, "random", board.scope, figure) for group in chance]
            axes.plot(places, random, ":", color=GREY)
            if logarithmic:
                axes.set_xscale("log")
                label_log_axis(axes.xaxis)
                axes.minorticks_off()
            _label_levels(axes, places, levels)
            axes.set(xlabel=key, ylabel=TITLES[figure])
        handles, labels = drawing.axes[0].get_legend_handles_labels()
        if any(labels):
            drawing.figure.legend(handles, labels, loc="outside right upper")
    return drawing.picture


def _point(axes: Any, x: float, entry: Entry, scope: str, figure: str, colour: str) -> None:
    if not entry.scored_runs:
        axes.plot(x, 0, "X", color=colour, transform=axes.get_xaxis_transform(), clip_on=False)
        axes.update_datalim([(x, 0)], updatey=False)
        return
    estimate = entry.estimate(scope, figure)
    axes.plot([x, x], estimate.interval, color=colour, linewidth=1, alpha=0.7)
    axes.plot(x, estimate.value, "o", color=colour, mfc=_fill(entry, colour), markersize=5)


def _heat_map(board: Board, keys: Sequence[str], title: str, entries: Sequence[Entry]) -> Picture:
    down, across = (board.sweep.axes[key] for key in keys)
    cells = {(_place(board, item, keys[0]), _place(board, item, keys[1])): item for item in entries}
    caption = f"{title + ': ' if title else ''}{SCOPES[board.scope]}, with 95% intervals."
    stacked = len(across) > 4  # side by side, the cells would be too narrow for their text
    shape = {"nrows": 3, "sharex": True} if stacked else {"ncols": 3, "sharey": True}
    height = (0.9 + 0.55 * len(down)) * (3 if stacked else 1)
    with canvas(caption, True, height, **shape) as drawing:
        for axes, figure in zip(drawing.axes, MAIN_FIGURES, strict=True):
            values = np.full((len(down), len(across)), np.nan)
            for place, entry in cells.items():
                values[place] = entry.estimate(board.scope, figure).value
            known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
            # At least 0.1 wide, so that differences within the noise do not look dramatic.
            middle, half = (known.min() + known.max()) / 2, max(np.ptp(known) / 2, 0.05)
            axes.imshow(values, cmap="Blues", vmin=middle - half, vmax=middle + half, aspect="auto")
            for place in np.ndindex(values.shape):
                text = _cell_text(cells.get(place), board.scope, figure)
                colour = "w" if values[place] > middle + 0.2 * half else "k"
                axes.text(*place[::-1], text, ha="center", va="center", color=colour, fontsize=7.5)
            _label_levels(axes, range(len(across)), across)
            axes.set_yticks(range(len(down)), [_short(shown(level), 24) for level in down])
            axes.set(title=TITLES[figure], xlabel=keys[1], ylabel=keys[0], facecolor="#e4e4e4")
            axes.label_outer()
    return drawing.picture


def _cell_text(entry: Entry | None, scope: str, figure: str) -> str:
    if entry is None or not entry.scored_runs:
        return entry.status if entry else "missing"
    estimate = entry.estimate(scope, figure)
    low, high = estimate.interval
    lines = [f"{estimate.value:.3f}" + f" {LABEL_MARK}" * entry.uses_labels]
    lines += [f"{low:.2f}–{high:.2f}"] * bool(np.isfinite(low))
    return "\n".join(lines + textwrap.wrap(entry.status, 13))


def _label_levels(axes: Any, places: Any, levels: Sequence[Any]) -> None:
    names = [_short(shown(level), 24) for level in levels]
    slanted = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 30 else {}
    axes.set_xticks(places, names, **slanted)


def _fill(entry: Entry, colour: str) -> str:
    return "w" if entry.status else colour


def _short(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"
