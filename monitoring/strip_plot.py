"""Lay out an event's strips beside the typical ones, on the same scales."""

import numpy as np
from scipy.ndimage import median_filter

from ..data.beat_intervals import beat_series
from ..data.views.base import Excerpt
from ..reports.plots import ANOMALOUS, GREY
from ..reports.traces import Trace, draw_traces
from ..signals.beats import LOWEST_RATE_HZ, find_beats
from .events import ANOMALY, Event, short_clock
from .strips import WAVEFORM_S, EventStrips, Strip

RATE_FROM_S = 60.0  # a heart signal this long is drawn as its rate, beat by beat
TREND_BEATS = 21


def draw_strips(event: Event, found: EventStrips) -> list[tuple[str, str, str]]:
    """Return the caption, alternative text and SVG of the event, and of the typical stretch."""
    own, typical = [], []
    for strip in found.strips:
        sides = [_traces(event, strip, strip.event, found.peak_s)]
        if strip.typical is not None:
            sides.append(_traces(event, strip, strip.typical, None))
        for pair in zip(*sides, strict=True):
            first, *second = _on_one_scale(pair, strip.event.type in WAVEFORM_S)
            own.append(first)
            typical += second
    colour = ANOMALOUS if event.kind == ANOMALY else GREY
    spans_s = (event.start_s, event.end_s), found.peak_s
    shaded_s = [(start_s - found.lead_s, end_s - found.lead_s) for start_s, end_s in spans_s]
    drawings = [("The event", event.summary, draw_traces(own, shaded_s, colour, short_clock))]
    if typical:
        caption = "A typical stretch" if found.is_calm else "The calmest stretch there is"
        caption += ", on the same scale"
        drawings.append((caption, caption, draw_traces(typical, shaded_s, colour, short_clock)))
    return drawings


def _traces(
    event: Event, strip: Strip, excerpt: Excerpt, peak_s: tuple[float, float] | None
) -> list[Trace]:
    """Return the whole strip, and a close-up if it is too long to show its waveform."""
    values, first, rate_hz, type = excerpt
    times_s = excerpt.start_s + np.arange(len(values)) / rate_hz
    title = f"{strip.name[:40]} ({strip.unit[:16]})" if strip.unit else strip.name[:40]
    whole = Trace(title, times_s, values, (excerpt.start_s, excerpt.start_s + strip.length_s))
    if type == "rr":  # a dot for each beat, on a line that breaks at gaps
        beats_s, before_s = beat_series(values, first)
        inside = beats_s >= excerpt.start_s
        before_ms = 1000 * before_s[inside]
        return [Trace(title, beats_s[inside], before_ms, whole.span_s, trend=before_ms)]
    close_s = WAVEFORM_S.get(type, np.inf)
    if strip.length_s <= 2 * close_s:
        return [whole]
    is_heart = rate_hz >= LOWEST_RATE_HZ.get(type, np.inf) and strip.length_s >= RATE_FROM_S
    if is_heart and event.kind == ANOMALY:
        beats_s = excerpt.start_s + find_beats(values, rate_hz, type)
        rates = 60 / np.diff(beats_s)
        name = f"Rate of each beat in {strip.name[:24]}, and its median (a minute)"
        trend = median_filter(rates, TREND_BEATS, mode="mirror")
        whole = Trace(name, beats_s[1:], rates, whole.span_s, trend=trend)
    width = max(round(close_s * rate_hz), 1)
    low, high = np.searchsorted(times_s, peak_s or whole.span_s)
    firsts = range(low, max(high - width, low) + 1, max(width // 2, 1))
    parts = [values[first : first + width] for first in firsts]
    order = np.argsort([np.nan_to_num(part.std()) if len(part) else 0.0 for part in parts])
    # The close-up shows the largest swing. But a rate is a matter of the whole window.
    first = firsts[order[-1 if peak_s and whole.trend is None else len(order) // 2]]
    start_s, part = excerpt.start_s + first / rate_hz, slice(first, first + width)
    title += f", {close_s:g} s of it"
    return [whole, Trace(title, times_s[part], values[part], (start_s, start_s + close_s))]


def _on_one_scale(traces: tuple[Trace, ...], wanders: bool) -> list[Trace]:
    """Give the traces one scale. If their baseline `wanders` far, each is centred by itself."""
    known = [_extent(trace) for trace in traces]
    ranges = np.array([(got.min(), got.max()) if len(got) else (np.nan,) * 2 for got in known])
    low, high = np.nan_to_num([np.fmin.reduce(ranges[:, 0]), np.fmax.reduce(ranges[:, 1])])
    height, middles = high - low, np.full(len(traces), (low + high) / 2)
    tallest = np.fmax.reduce(np.ptp(ranges, axis=1))
    if wanders and traces[0].trend is None and height > 2 * tallest:
        height, middles = tallest, ranges.mean(axis=1)
    half = 0.53 * (height or abs(high) or 1.0)
    return [
        trace._replace(limits=(middle - half, middle + half))
        for trace, middle in zip(traces, middles.tolist(), strict=True)
    ]


def _extent(trace: Trace) -> np.ndarray:
    """Return the values that a scale must hold. False beats must not flatten a rate's trend."""
    if trace.trend is None or trace.trend is trace.values or not len(trace.trend):
        return trace.values[np.isfinite(trace.values)]
    return np.append(trace.trend, np.percentile(trace.values, [10, 90]))
