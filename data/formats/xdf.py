"""XDF files of the Lab Streaming Layer: streams at their own rates, aligned on one clock."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ...errors import DataError
from .. import beat_intervals
from ..channel_names import channel_type
from ..recording import Channel, Interval, Recording
from ..samples import PlacedSamples, joined, mapped
from .base import Hints, check_size, make_channel, shown
from .beat_lists import interval_unit_ms
from .column_kinds import Column, bookkeeping
from .columns import Roles
from .detection import bare_name
from .grid import Grid
from .multichannel import TRIGGER, delayed, is_trigger, plain_rate
from .store import Store
from .xdf_chunks import load_streams

log = logging.getLogger(__name__)

_MARKERS = re.compile(r"marker|event|trigger", re.IGNORECASE)
_MAX_STAGGER_S = 86400
_SETTLING_S = 1.0  # samples that were merely late have caught up by then
_OPENING_ROWS = 64


@dataclass(frozen=True)
class _Stream:
    name: str
    type: str
    nominal_hz: float  # 0 for an irregular stream
    stamps_s: np.ndarray  # (samples,)
    values: Any  # (samples, channels): an array, or lists of text
    described: list[Any]  # the header's entry for each channel

    @property
    def is_markers(self) -> bool:
        return isinstance(self.values, list) or bool(_MARKERS.search(self.type or self.name))


def read_xdf(path: Path, hints: Hints) -> Recording:
    """Read an XDF file. Time starts with the first sample of any signal, and markers are events."""
    streams = [_stream(loaded) for loaded in load_streams(path)]
    left_out = [(item.name, "an empty stream") for item in streams if not len(item.stamps_s)]
    streams = [item for item in streams if len(item.stamps_s)]
    if not all(np.isfinite(item.stamps_s).all() for item in streams):
        raise DataError(f"{path} has time stamps that are no numbers. Copy it again.")
    main = max(streams, key=lambda item: (not item.is_markers, len(item.stamps_s)), default=None)
    signals, markers = [], []
    for item in streams:
        assert main is not None
        ahead_s = max(item.stamps_s[0] - main.stamps_s[-1], main.stamps_s[0] - item.stamps_s[-1])
        if item is not main and ahead_s > _MAX_STAGGER_S:
            left_out.append((item.name, "a stream on another clock"))
        elif item.is_markers:
            markers.append(item)
        else:
            signals.append(item)
    # Each channel with the time of its first sample.
    placed = [pair for item in signals for pair in _channels(path, item, left_out)]
    starts_s = [start_s for _, start_s in placed] or [item.stamps_s[0] for item in markers]
    origin_s = min(starts_s, default=0.0)
    events = [event for item in markers for event in _events(item, origin_s)]
    return Recording(
        bare_name(path),
        tuple(delayed(channel, start_s - origin_s) for channel, start_s in placed),
        events=tuple(sorted(events, key=lambda event: event.start_s)),
        left_out=tuple(left_out),
    )


def _stream(loaded: dict[str, Any]) -> _Stream:
    info = loaded["info"]
    listing = _child(_child(info, "desc"), "channels")
    described = listing.get("channel", []) if isinstance(listing, dict) else []
    count = int(_text(info, "channel_count"))
    return _Stream(
        _text(info, "name") or "stream",
        _text(info, "type"),
        float(_text(info, "nominal_srate")),
        loaded["time_stamps"],
        loaded["time_series"],
        (described + [None] * count)[:count],
    )


def _child(element: Any, key: str) -> Any:
    return element[key][0] if isinstance(element, dict) and element.get(key) else None


def _text(element: Any, key: str) -> str:
    return text.strip() if isinstance(text := _child(element, key), str) else ""


def _events(stream: _Stream, origin_s: float) -> list[Interval]:
    rows = np.arange(len(stream.stamps_s))
    is_text = isinstance(stream.values, list)
    if stream.nominal_hz and not is_text:  # a sampled trigger line: each new code is an event
        changes = np.append(True, (stream.values[1:] != stream.values[:-1]).any(axis=1))
        rows = rows[changes & np.nan_to_num(stream.values).any(axis=1)]
    events = []
    for row in rows:
        at_s = float(stream.stamps_s[row] - origin_s)
        cells = [cell if is_text else f"{cell:.10g}" for cell in stream.values[row]]
        events.append(Interval(at_s, at_s, kind=" ".join(cells).strip() or stream.name))
    return events


def _channels(
    path: Path, stream: _Stream, left_out: list[tuple[str, str]]
) -> list[tuple[Channel, float]]:
    """Return each of a stream's channels with its start time. Add the others to `left_out`."""
    where = f"{path}: {shown(stream.name)}"
    rate_hz, start_s, runs = _runs(where, stream) if stream.nominal_hz else (0.0, 0.0, [])
    channels = []
    for index, entry in enumerate(stream.described):
        label = _text(entry, "label") or _text(entry, "name")
        name = label or stream.name + f"_{index + 1}" * (len(stream.described) > 1)
        stated, unit = _text(entry, "type") or stream.type, _text(entry, "unit")
        values = mapped(stream.values[:, index], np.asarray)
        if is_trigger(name) or is_trigger(stated):
            left_out.append((name, TRIGGER))
            continue
        if label and (reason := bookkeeping(Column(label, values[:_OPENING_ROWS], unit), False)):
            left_out.append((name, reason))
            continue
        channel = make_channel(name, values, rate_hz, unit, _type(stream, entry, name, unit))
        if runs:
            parts = [PlacedSamples(at, length, values, first) for at, length, first in runs]
            channels.append((replace(channel, samples=joined(parts)), start_s))
            continue
        titles = (name, stated) if len(stream.described) == 1 else (name,)
        is_beats = any(beat_intervals.names_intervals(title, unit) for title in titles)
        try:
            channels.append(_irregular(where, channel, stream.stamps_s, is_beats))
        except DataError:  # the other streams are still of use
            left_out.append((name, "an irregular stream whose stamps are too few or out of order"))
    return channels


def _type(stream: _Stream, entry: Any, name: str, unit: str) -> str:
    """Return the type that the header states of a channel, or else the one its name tells."""
    own = _text(entry, "type")
    stated, named = channel_type(own or stream.type, unit), channel_type(name, unit)
    # Amplifiers call all their inputs EEG, and a stream's type may not fit all its channels.
    is_vague = stated in ("eeg", "other") or not (own or len(stream.described) == 1)
    return named if is_vague and named != "other" else stated


def _runs(where: str, stream: _Stream) -> tuple[float, float, list[tuple[int, int, int]]]:
    """Return a regular stream's rate, its start, and its runs of samples between dropouts.

    A run is its place on the time grid, its length and its first row. Stamps jitter, so a dropout
    is a step in how far they lag behind the row numbers that exceeds the jitter and lasts.
    """
    check_size(where, 0, stream.nominal_hz)
    times_s, count = stream.stamps_s - stream.stamps_s[0], len(stream.stamps_s)
    reach = max(1, min(max(8, round(_SETTLING_S * stream.nominal_hz)), count // 8))
    step_s = float(np.median(times_s[reach:] - times_s[:-reach])) / reach if count > 1 else 0.0
    if not step_s > 0:  # bursts that are longer than `reach`, or stamps that stand still
        step_s = 1 / stream.nominal_hz
    lag_s = times_s - step_s * np.arange(count)
    ahead = {"size": reach, "origin": -(reach // 2), "mode": "nearest"}
    after_s = minimum_filter1d(lag_s, **ahead)
    before_s = minimum_filter1d(lag_s[::-1], **ahead)[::-1]
    least_s = 0.5 * step_s + 2 * np.median(maximum_filter1d(lag_s, **ahead) - after_s)
    is_dropout = (np.diff(lag_s) > least_s) & (after_s[1:] - before_s[:-1] > least_s)
    firsts = np.append(0, np.flatnonzero(is_dropout) + 1)
    lengths = np.diff(firsts, append=count)
    # One straight line through all runs, each with its own offset.
    rows = np.arange(count) - np.repeat(firsts + (lengths - 1) / 2, lengths)
    slope_s = float(rows @ times_s / (rows @ rows)) if rows.any() else 0.0
    rate_hz = stream.nominal_hz
    if slope_s > 0:
        rate_hz = plain_rate(1 / slope_s, rate_hz, count)
    if abs(rate_hz / stream.nominal_hz - 1) > 0.01:
        log.warning(
            f"{where} states {stream.nominal_hz:g} Hz, but is read at the {rate_hz:g} Hz of its "
            "time stamps."
        )
    starts_s = np.add.reduceat(times_s, firsts) / lengths - (lengths - 1) / 2 / rate_hz
    lost = np.maximum.accumulate(np.round((starts_s - starts_s[0]) * rate_hz) - firsts)
    check_size(where, count + int(lost[-1]), rate_hz)
    places = firsts + lost.astype(np.int64)
    runs = list(zip(places.tolist(), lengths.tolist(), firsts.tolist(), strict=True))
    return rate_hz, float(stream.stamps_s[0] + starts_s[0]), runs


def _irregular(
    where: str, channel: Channel, stamps_s: np.ndarray, is_beats: bool
) -> tuple[Channel, float]:
    """Place an irregular stream's channel as a table's rows are. Return it with its start time."""
    values = channel.samples[:]
    roles = Roles((channel,), (1,), 0, 1.0, intervals=0 if is_beats else None, names_intervals=True)
    grid, store = Grid(where, roles, None, Hints()), Store()
    store.add(grid.add(np.column_stack([stamps_s - stamps_s[0], values]), final=True))
    channel, start_s = store.fill(grid.channels)[0], float(stamps_s[0])
    if channel.type == beat_intervals.TYPE:  # an interval is stamped when it ends
        first = np.argmax(values > 0)
        start_s = float(stamps_s[first] - values[first] * (interval_unit_ms(values) or 1) / 1000)
    return channel, start_s
