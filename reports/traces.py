"""Draw stacked signal traces as SVG. A report holds dozens, which matplotlib would draw slowly."""

import math
from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from .plots import GREY, NORMAL

WIDTH, LEFT, RIGHT = 480, 44, 6
TITLE_HEIGHT, PLOT_HEIGHT, AXIS_HEIGHT = 18, 78, 20
COLUMNS = 900  # a longer trace is drawn as its least and greatest value in each of so many
TIME_STEPS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800)


class Trace(NamedTuple):
    """One panel. NaN in `values` leaves a gap."""

    title: str
    times_s: np.ndarray
    values: np.ndarray
    span_s: tuple[float, float]
    limits: tuple[float, float] = (0.0, 1.0)
    trend: np.ndarray | None = None  # if given, it is the line and `values` are dots


def draw_traces(
    traces: Sequence[Trace],
    shaded_s: Sequence[tuple[float, float]],
    colour: str,
    label_time: Callable[[float], str],
) -> str:
    """Return the SVG of the panels. Each span of `shaded_s` adds a layer of `colour`."""
    parts, top = [], 0
    for index, trace in enumerate(traces):
        parts.append(f'<g transform="translate({LEFT} {top + TITLE_HEIGHT})">')
        top += TITLE_HEIGHT + PLOT_HEIGHT
        is_last = index + 1 == len(traces) or traces[index + 1].span_s != trace.span_s
        top += AXIS_HEIGHT if is_last else 2
        parts += _frame(trace, shaded_s, colour, label_time if is_last else None)
        if trace.trend is not None:
            parts.append(_line(trace, trace.values, dotted=True))
        parts.append(_line(trace, trace.values if trace.trend is None else trace.trend))
        parts.append("</g>")
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {top}" width="{WIDTH}" '
        f'height="{top}" font-family="sans-serif" font-size="11.5" fill="#566272">'
        f"{''.join(parts)}</svg>"
    )


def time_ticks_s(start_s: float, end_s: float, most: int) -> np.ndarray:
    """Return about `most` times or fewer within a span, at round seconds, minutes or hours."""
    least_s = (end_s - start_s) / most
    hours_s = 3600 * math.ceil(least_s / 3600)
    step_s = next((item for item in TIME_STEPS_S if item >= least_s), hours_s)
    return step_s * np.arange(math.ceil(start_s / step_s), math.floor(end_s / step_s) + 1)


def _across(trace: Trace, times_s: np.ndarray) -> np.ndarray:
    start_s, end_s = trace.span_s
    return ((times_s - start_s) / (end_s - start_s)).clip(0, 1) * (WIDTH - LEFT - RIGHT)


def _down(trace: Trace, values: np.ndarray) -> np.ndarray:
    low, high = trace.limits
    return ((high - values) / (high - low)).clip(0, 1) * PLOT_HEIGHT


def _frame(
    trace: Trace,
    shaded_s: Sequence[tuple[float, float]],
    colour: str,
    label_time: Callable[[float], str] | None,
) -> list[str]:
    """Return a panel's title, shading, grid and labels."""
    from matplotlib.ticker import MaxNLocator

    width = WIDTH - LEFT - RIGHT
    title = "".join(letter for letter in trace.title if letter.isprintable())  # or XML breaks
    parts = [f'<text y="-5" fill="#1d2733">{escape(title)}</text>']
    for left, right in _across(trace, np.reshape(shaded_s, (-1, 2))):
        if right > left:
            size = f'width="{right - left:.1f}" height="{PLOT_HEIGHT}"'
            parts.append(f'<rect x="{left:.1f}" {size} fill="{colour}" opacity=".13"/>')
    low, high = trace.limits
    levels = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))
    levels = levels[(levels >= low) & (levels <= high)]
    grid = ""
    for level, down in zip(levels, _down(trace, levels), strict=True):
        grid += f"M0 {down:.1f}H{width}"
        label = f"{level:g}".replace("e-0", "e-").replace("e+0", "e")
        place = f'x="-4" y="{down + 4:.1f}" text-anchor="end"'
        parts.append(f'<text {place} font-size="{min(11.5, 64 / len(label)):.1f}">{label}</text>')
    ticks_s = time_ticks_s(*trace.span_s, most=6)
    for tick_s, across in zip(ticks_s.tolist(), _across(trace, ticks_s), strict=True):
        grid += f"M{across:.1f} 0V{PLOT_HEIGHT}"
        if label_time and across < width - 22:
            place = f'x="{across:.1f}" y="{PLOT_HEIGHT + 14}" text-anchor="middle"'
            parts.append(f"<text {place}>{label_time(tick_s)}</text>")
    return [*parts, f'<path d="{grid}" stroke="{GREY}" stroke-width=".5" opacity=".4"/>']


def _line(trace: Trace, values: np.ndarray, dotted: bool = False) -> str:
    times_s = trace.times_s
    if len(values) > 2 * COLUMNS:
        firsts = np.linspace(0, len(values), COLUMNS, endpoint=False).astype(int)
        extremes = [how.reduceat(values, firsts) for how in (np.fmin, np.fmax)]
        times_s, values = times_s[firsts].repeat(2), np.column_stack(extremes).ravel()
    known = np.isfinite(values)
    starts = (~np.append(False, known)[:-1] | dotted)[known]
    # Whole tenths of a unit are quick to format, and short.
    points = np.rint(10 * np.array([_across(trace, times_s[known]), _down(trace, values[known])]))
    steps = zip(starts.tolist(), *points.astype(int).tolist(), strict=True)
    path = "".join(f"M{x} {y}h0" if start else f"L{x} {y}" for start, x, y in steps)
    return (
        f'<path d="{path}" transform="scale(.1)" fill="none" stroke="{GREY if dotted else NORMAL}" '
        f'stroke-width="{16 if dotted else 9}" stroke-linecap="round" '
        'stroke-linejoin="round"/>'
    )
