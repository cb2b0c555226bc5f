"""Convert a user's files, arrays and channel names into a `Recording` that a detector can read."""

import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.beat_intervals import IntervalClock, names_intervals
from ..data.channels import MissingChannelError, channel_type
from ..data.formats import is_mne_raw, read_recording
from ..data.formats.base import make_channel
from ..data.layout import Layout
from ..data.quality import Sensors
from ..data.recording import Channel, Recording
from ..data.stand_ins import nearest_channels
from ..data.views.base import View
from ..errors import ConfigError, DataError

Rates = float | Mapping[str, float]  # one for all channels, or one for each name


def as_recording(
    source: Any,
    rate_hz: Rates | None,
    channels: Sequence[str] | None,
    usual_channels: Sequence[str],
    file_options: Mapping[str, Any],
) -> tuple[Recording, Path | None]:
    """Return the recording of a file, an MNE `Raw` or samples, and its path if it has one.

    An array's columns are named by `channels`, or else by `usual_channels`.
    """
    if isinstance(source, Recording):
        return source, None
    path = Path(source) if isinstance(source, str | PathLike) else None
    if path is not None or is_mne_raw(source):
        options: dict[str, Any] = {"rate_hz": rate_hz, "channels": channels, **file_options}
        return read_recording(path or source, **options), path
    channels = [channels] if isinstance(channels, str) else channels
    if not isinstance(source, Mapping | pd.DataFrame):
        channels = channels or usual_channels
        if not channels and getattr(source, "ndim", 0) == 1:
            channels = [str(getattr(source, "name", None) or "signal")]
    return array_recording("The array", named_columns(source, channels), rate_hz), None


def named_columns(samples: Any, names: Sequence[str] | None) -> dict[str, np.ndarray]:
    """Return a float array of (samples,) for each channel name, or raise DataError.

    `samples` is a DataFrame, a dict of arrays, or an array of (samples, channels) or its transpose.
    `names` selects from the first two, and names the columns of an array.
    """
    try:
        if isinstance(samples, Mapping | pd.DataFrame):
            columns = {str(name): np.asarray(samples[name], float) for name in names or samples}
            if any(column.ndim != 1 for column in columns.values()):
                raise DataError("Each channel must be an array of one dimension.")
            return columns
        array = np.asarray(samples, dtype=float)
    except KeyError as error:
        raise DataError(f"The samples lack the channel {error}.") from error
    except (TypeError, ValueError) as error:
        raise DataError(f"The samples must be numbers: {error}.") from error
    if not names:
        raise DataError("Name the array's columns, such as channels=['ECG', 'EDA'].")
    if array.ndim < 2 and (len(names) == 1 or array.size in (0, len(names))):
        array = array.reshape(-1, len(names))
    if array.ndim != 2 or len(names) not in array.shape:
        raise DataError(
            f"The samples have the shape {array.shape}, and the channels are {list(names)}. "
            "Give an array of (samples, channels), and name its columns with `channels`."
        )
    return dict(zip(names, array.T if array.shape[1] == len(names) else array, strict=True))


def interval_clocks(titles: Iterable[str], rate_hz: Rates | None) -> dict[str, IntervalClock]:
    """Return a clock for each title that has no rate and names beat intervals."""
    rateless = (title for title in titles if _rate_of(title, rate_hz) is None)
    return {title: IntervalClock(title) for title in rateless if names_intervals(title)}


def _rate_of(title: str, rate_hz: Rates | None) -> float | None:
    return rate_hz.get(title) if isinstance(rate_hz, Mapping) else rate_hz


def array_recording(name: str, columns: Mapping[str, Any], rate_hz: Rates | None) -> Recording:
    """Return a `Recording` of these columns. A title may carry a unit, as in "ECG (µV)"."""
    channels, clocks = [], interval_clocks(columns, rate_hz)
    for title, samples in columns.items():
        if title in clocks:
            channels.append(clocks[title].channel(samples))
        elif (rate := _rate_of(title, rate_hz)) is not None and 0 < rate < math.inf:
            channels.append(make_channel(title, samples, float(rate)))
        else:
            raise DataError(f"Give the sampling rate of {title} as rate_hz, a positive number.")
    return Recording(name, tuple(channels))


def select_sensors(
    view: View, recording: Recording, names: Mapping[str, str], layout: Layout
) -> Sensors:
    """Return the channels that the view reads, or raise a DataError that says how to map them."""
    renamed = rename_channels(recording, names, layout)
    try:
        return Sensors(view.select(renamed), renamed)
    except DataError as error:
        if offer := _working_offer(view, recording, names, layout):
            options = " ".join(f"--map {shlex.quote('='.join(pair))}" for pair in offer.items())
            advice = f"To use the nearest of the same type instead, add {options}"
        elif names:
            raise
        else:
            advice = "--map WANTED=PRESENT uses a channel under another name."
        raise DataError(f"{error}\n{advice}") from error


def _working_offer(
    view: View, recording: Recording, names: Mapping[str, str], layout: Layout
) -> dict[str, str]:
    """Return the further names with which the view accepts the recording, or {} if none do."""
    offer: dict[str, str] = {}
    while True:  # a view may ask for its channels one after another
        try:
            view.select(rename_channels(recording, {**names, **offer}, layout))
            return offer
        except MissingChannelError as error:
            mapped = {*names, *offer}
            more: dict[str, str] = {}
            for type in {item.kind for item in error.missing} - {"other"}:
                missing = [item.name for item in error.missing if item.kind == type]
                free = [c.name for c in error.free if c.type == type and c.name not in mapped]
                more |= nearest_channels(missing, free, type)
            if len(more) < len(error.missing) or mapped & more.keys():
                return {}
            offer |= {item.name: more[item.name] for item in error.missing}
        except (ConfigError, DataError):
            return {}


def rename_channels(recording: Recording, names: Mapping[str, str], layout: Layout) -> Recording:
    """Return the recording with channels renamed. `names` maps the detector's names to its own."""
    present = {channel.name.lower(): channel for channel in recording.channels}
    types = dict(zip(map(str.lower, layout.channels), layout.types, strict=True))
    mapped: dict[str, Channel] = {}
    used = set()
    for wanted, given in names.items():
        if given.lower() not in present:
            hint = f" The order is {given}={wanted}." if wanted.lower() in present else ""
            raise DataError(
                f"{recording.name} has no channel {given!r} to map. It has: "
                f"{', '.join(channel.name for channel in recording.channels)}.{hint}"
            )
        type = types.get(wanted.lower()) or channel_type(wanted)
        if type == "other" and wanted.lower() not in types:
            raise ConfigError(
                f"Cannot map {wanted!r}: it is no channel type, and no channel of the detector "
                f"({', '.join(layout.channels)})."
            )
        own = present[given.lower()]
        if "rr" in (type, own.type):  # no name makes a list of a signal, or a signal of a list
            type = own.type
        mapped[wanted.lower()] = replace(own, name=wanted, type=type)
        used.add(given.lower())
    others = [channel for key, channel in present.items() if key not in used | set(mapped)]
    return replace(recording, channels=(*mapped.values(), *others)) if names else recording


def describe_matches(
    recording: Recording, names: Mapping[str, str], chosen: Sequence[Channel], layout: Layout
) -> list[str]:
    """Return a line "recording's channel -> detector's channel" for each match, with units."""
    own = layout.own
    direct = len(chosen) <= len(own) and all(
        layout.types[index] == channel.type or "other" in (layout.types[index], channel.type)
        for index, channel in zip(own, chosen, strict=False)
    )
    present = {channel.name.lower(): channel for channel in recording.channels}
    lines = []
    for index, channel in enumerate(chosen):
        given = present.get(names.get(channel.name, channel.name).lower(), channel)
        rate = "beat intervals" if given.type == "rr" else f"{given.rate_hz:g} Hz"
        line = f"{_label(given.name, rate, given.unit)} -> "
        if not direct:
            lines.append(f"{line}{channel.type}, to measure {', '.join(layout.channels)}")
            continue
        line += _label(layout.channels[index], f"{layout.rate_hz:g} Hz", layout.units[index])
        if layout.units[index] and not given.unit:
            line += f"; no unit is stated, so {layout.units[index]} is assumed"
        lines.append(line)
    if direct:
        lines += [
            f"nothing -> {layout.channels[i]}; scoring without it" for i in own[len(chosen) :]
        ]
    return lines


def _label(name: str, rate: str, unit: str) -> str:
    return f"{name} ({rate}{f', {unit}' if unit else ''})"
