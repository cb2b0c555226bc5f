"""Which columns of a table hold the time, which hold signals, and why the others are left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import DataError
from .. import beat_intervals
from ..channel_names import is_placeholder, name_key, placeholder, split_unit
from ..channels import in_context
from ..recording import Channel
from ..units import TIME_UNITS_S
from .base import Hints, apply_names, make_channel, option, shown
from .clock import Timing
from .column_kinds import (
    COUNTER,
    PACKETS,
    ROW_NUMBERS,
    Column,
    bookkeeping,
    find_clocks,
    names_person,
    names_time,
)
from .counter import counting_step, counts_packets

_WAVEFORMS = {"ecg", "ppg", "eeg", "emg", "eog", "scg"}  # beside one, a row is no heartbeat
_VAGUE_NAMES = {"value", "values", "interval", "intervals", "duration", "ms"}


@dataclass(frozen=True)
class Roles:
    """Which columns of a table are read, and as what."""

    channels: tuple[Channel, ...]  # with neither samples nor a rate yet
    signals: tuple[int, ...]  # the column of each channel
    time: int | None
    unit_s: float | None
    counter: int | None = None  # the device's sample counter
    counter_step: int = 0  # for each row; 0 if it counts packets
    people: int | None = None  # the column that says whose a row is
    intervals: int | None = None  # the channel that may be a list of beat intervals
    names_intervals: bool = False  # whether its name says so
    interval_columns: tuple[int, ...] = ()  # its own, and those for a row's further intervals
    timing: Timing = field(default_factory=Timing)
    left_out: tuple[tuple[str, str], ...] = ()

    @property
    def wanted(self) -> list[int]:
        """The columns to read: the time and the counter if there are any, then the signals."""
        return [index for index in (self.time, self.counter, *self.signals) if index is not None]


def assign_roles(
    name: str, columns: Sequence[Column], hints: Hints, stated_hz: float | None = None
) -> Roles:
    """Find the time column and the signals. A column that `hints.channels` names is a signal."""
    columns = list(columns)
    numeric = [index for index, column in enumerate(columns) if column.holds == "numbers"]
    unnamed = not any(column.name for column in columns)
    if unnamed and len(hints.channels) == len(numeric):
        for index, label in zip(numeric, hints.channels, strict=True):
            columns[index] = replace(columns[index], name=label)
        hints = replace(hints, channels=())
    reasons = {index: bookkeeping(columns[index], index in numeric[:2]) for index in numeric}
    for index, column in enumerate(columns):
        if column.holds == "text" or column.left_out:
            is_numeric = column.example.lstrip("+-")[:1].isdigit()  # as with units in the cells
            example = f" such as {shown(column.example)!r}" * is_numeric
            reasons[index] = column.left_out or f"text{example}"
        elif index in numeric and not (column.name or unnamed or np.isfinite(column.opening).any()):
            reasons[index] = "empty"
    free = [index for index in range(len(columns)) if not reasons.get(index)]
    clocks = find_clocks(columns, free, stated_hz or hints.rate_hz)
    time = clocks[0] if clocks else None
    has_beats = any(beat_intervals.names_intervals(item.name, item.unit) for item in columns)
    odd = [item for item in columns if item.holds == "text" and names_time(item.name)]
    if odd and time is None and not (stated_hz or hints.rate_hz or has_beats):
        raise DataError(
            f"{name}: {shown(odd[0].name)} holds {shown(odd[0].example)!r}, which is no number and "
            f"no clock time. Write plain numbers, or set {option('rate_hz')}."
        )
    reasons |= dict.fromkeys(clocks[1:], "a second clock")
    asked = {name_key(split_unit(label)[0]) for label in hints.channels} - {""}
    signals = [
        index
        for index in numeric
        if index != time
        and (not reasons[index] or name_key(split_unit(columns[index].name)[0]) in asked)
    ]
    # A lone signal may open on a steady rise.
    signals = signals or [i for i in numeric if reasons[i] in (COUNTER, ROW_NUMBERS)][-1:]
    reasons = {index: why for index, why in sorted(reasons.items()) if why and index not in signals}
    left_out = tuple(
        (shown(columns[index].name) or f"column {index + 1} of the file", why)
        for index, why in reasons.items()
    )
    if not signals:
        listed = shown("; ".join(map(": ".join, left_out)), 200)
        raise DataError(
            f"{name} has no column of samples{listed and f' ({listed})'}. "
            "It needs a row of numbers a sample."
        )
    # Until the samples exist, each channel carries its column's number in their place.
    channels = [_channel(columns[index], index, place) for place, index in enumerate(signals)]
    chosen = apply_names(name, in_context(channels), hints)
    signals = [int(channel.samples[:][0]) for channel in chosen]
    counter = _counter(columns, reasons)
    intervals, is_named = _interval_candidate(chosen, [columns[index] for index in signals])
    further = [
        index
        for index in signals[(intervals or 0) + 1 :]
        if columns[index].is_sparse and beat_intervals.names_intervals(columns[index].name)
    ]
    return Roles(
        chosen,
        tuple(signals),
        time,
        None if time is None else TIME_UNITS_S.get(columns[time].time_unit),
        counter,
        0 if counter is None else counting_step(columns[counter].opening),
        next((index for index in reasons if names_person(columns[index].name)), None),
        intervals,
        is_named,
        (signals[intervals or 0], *further) if is_named else (),
        Timing(whole=bool({COUNTER, PACKETS, ROW_NUMBERS} & {*reasons.values()})),
        left_out,
    )


def _counter(columns: Sequence[Column], reasons: Mapping[int, str]) -> int | None:
    """Return the column that counts the device's samples, or else its packets."""
    for kind, counts in ((COUNTER, counting_step), (PACKETS, counts_packets)):
        for index, reason in reasons.items():
            if reason == kind and counts(columns[index].opening):
                return index
    return None


def _channel(column: Column, index: int, place: int) -> Channel:
    type = "other" if column.type == beat_intervals.TYPE else column.type  # the rows decide that
    return make_channel(column.name or placeholder(place), np.array([index]), 0, column.unit, type)


def _interval_candidate(
    channels: Sequence[Channel], columns: Sequence[Column]
) -> tuple[int | None, bool]:
    """Return the channel that may list beat intervals, and whether its name says so."""
    if any(channel.type in _WAVEFORMS for channel in channels):
        return None, False
    for index, (channel, column) in enumerate(zip(channels, columns, strict=True)):
        is_named = beat_intervals.names_intervals(channel.name, channel.unit)
        if is_named or column.type == beat_intervals.TYPE:
            return index, True
    only = channels[0]
    is_vague = is_placeholder(only.name) or name_key(only.name) in _VAGUE_NAMES
    is_possible = is_vague and only.type == "other" and only.unit in ("", "ms", "s")
    return (0 if len(channels) == 1 and is_possible else None), False
