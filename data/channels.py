"""Find the channels that a view needs in a recording, and convert them to its units."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..errors import DataError
from .channel_names import (
    channel_type,
    is_lead,
    is_placeholder,
    name_key,
    site,
    split_unit,
    states_type,
)
from .recording import Channel, Recording
from .samples import mapped
from .units import conversion, quantity, standard_unit

__all__ = [
    "MissingChannelError",
    "Wanted",
    "channel_type",
    "in_context",
    "in_unit",
    "match_channels",
    "split_unit",
]

log = logging.getLogger(__name__)

_USUAL_UNITS = {"ecg": "mV", "emg": "mV", "eeg": "µV", "eog": "µV", "eda": "µS", "temp": "°C"}


class Wanted(NamedTuple):
    """A channel that a view needs. An empty type accepts any, and so does an empty unit."""

    name: str
    type: str = ""
    unit: str = ""

    @property
    def kind(self) -> str:
        """The type, inferred from the name where it is not given."""
        return self.type if self.type not in ("", "other") else channel_type(self.name)


class MissingChannelError(DataError):
    """A recording lacks the channels `missing`. `free` are those of its own that matched none."""

    missing: Sequence[Wanted] = ()
    free: Sequence[Channel] = ()


def match_channels(recording: Recording, wanted: Sequence[Wanted]) -> list[Channel]:
    """Return one channel for each of `wanted`, by name, alias or type, in the wanted unit.

    No channel is used twice, and one lead or electrode never stands in for another, except that a
    recording's only ECG lead does, with a warning. Raises DataError if a channel is absent.
    """
    channels = recording.channels
    found: dict[int, int] = {}
    for rule in (_same_name, _same_words, _same_but_for_unit, _same_site, _usual_lead):
        for place, request in enumerate(wanted):
            free = [index for index in range(len(channels)) if index not in found.values()]
            fits = [
                index for index in free if place not in found and rule(request, channels[index])
            ]
            if len(fits) == 1 or (fits and rule is _same_name):
                found[place] = fits[0]
    if not found and len(wanted) == len(channels) and _unnamed(wanted, channels):
        found = {index: index for index in range(len(wanted))}
        _warn_once(
            f"Columns without names are taken in order: {_names(channels)} as {_names(wanted)}. "
            "Name them with data.channels or --channels if that is wrong."
        )
    missing = []
    for place, request in enumerate(wanted):
        if place not in found:
            only = _only_of_its_type(recording, request, wanted, set(found.values()))
            if only is None:
                missing.append(request)
            else:
                found[place] = only
    if missing:
        error = MissingChannelError(_absence(recording, missing))
        error.missing = missing
        error.free = [item for index, item in enumerate(channels) if index not in found.values()]
        raise error
    chosen = [(request, channels[found[place]]) for place, request in enumerate(wanted)]
    return [in_unit(item, _unit_for(request, item), recording.name) for request, item in chosen]


def in_unit(channel: Channel, unit: str, recording_name: str) -> Channel:
    """Convert a channel to `unit`. If either unit is empty or unknown, the values are kept."""
    source, target = (standard_unit(text, channel.type) for text in (channel.unit, unit))
    if source == target or not source or not target:
        return channel
    if convert := conversion(source, target):
        return replace(channel, samples=mapped(channel.samples, convert), unit=target)
    if quantity(source) and quantity(target):
        raise DataError(
            f"{recording_name}: {channel.name} is in {source}, which cannot be converted to the "
            f"{target} that is needed. Export it in {target}."
        )
    _warn_once(f"{channel.name} is in {source!r}, and is taken as {target!r} without conversion.")
    return channel


def in_context(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """Take the type from E1, E2, I1 and I2 where an E3 or I3 shows that they are only numbered."""
    names = {channel.name for channel in channels}
    numbered = {f"{row}{number}" for row in "EI" if f"{row}3" in names for number in (1, 2)}
    return tuple(
        replace(item, type="other")
        if item.name in numbered and item.type == channel_type(item.name)
        else item
        for item in channels
    )


def _unit_for(request: Wanted, channel: Channel) -> str:
    """Return the unit to convert to: the wanted one, or without one the usual one of its type."""
    if request.type and not request.unit and (named := split_unit(request.name)[1]):
        return named
    usual = _USUAL_UNITS.get(request.type, "")
    if request.unit or channel.unit == usual or not conversion(channel.unit, usual):
        return request.unit
    _warn_once(
        f"{channel.name} is converted from {channel.unit} to {usual}, the usual unit, because no "
        "unit is known for the recordings that it is compared with."
    )
    return usual


def _same_name(request: Wanted, channel: Channel) -> bool:
    return request.name == channel.name


def _same_words(request: Wanted, channel: Channel) -> bool:
    return name_key(request.name) == name_key(channel.name) != ""


def _same_but_for_unit(request: Wanted, channel: Channel) -> bool:
    """Match a name that still holds its unit, as a checkpoint's may."""
    name, unit = split_unit(request.name)
    return name == channel.name and standard_unit(unit, channel.type) == channel.unit


def _same_site(request: Wanted, channel: Channel) -> bool:
    return request.kind == channel.type != "other" and site(request.name) == site(channel.name)


def _usual_lead(request: Wanted, channel: Channel) -> bool:
    """Match an ECG that names no lead with lead II, as on a monitor."""
    sites = {site(request.name), site(channel.name)}
    return request.kind == channel.type == "ecg" and sites == {"", "ii"}


def _only_of_its_type(
    recording: Recording, request: Wanted, wanted: Sequence[Wanted], taken: set[int]
) -> int | None:
    """Return the index of the only channel of the wanted type, if it may stand in."""
    kind, typed = _of_its_type(recording, request)
    if kind in ("emg", "eog", "resp"):  # "EMG submental" goes before "Leg"
        typed = [index for index in typed if states_type(recording.channels[index].name)] or typed
    if (
        len(typed) == 1
        and typed[0] not in taken
        and sum(w.kind == request.kind for w in wanted) == 1
    ):
        only = recording.channels[typed[0]]
        if not site(request.name) or not site(only.name) or request.name.lower() == kind:
            return typed[0]
        if kind not in ("eeg", "emg", "eog", "acc", "bp"):
            what = "lead" if is_lead(only.name) else "channel"
            _warn_once(
                f"{only.name}, the only {kind} {what} there is, stands in for {request.name}."
            )
            return typed[0]
    return None


def _of_its_type(recording: Recording, request: Wanted) -> tuple[str, list[int]]:
    """Return the wanted type, and the indices of the channels that have it."""
    kind = request.kind if request.kind != "other" else request.name.lower()
    return kind, [i for i, item in enumerate(recording.channels) if item.type == kind != "other"]


def _absence(recording: Recording, missing: Sequence[Wanted]) -> str:
    request, advice = missing[0], ""
    kind, typed = _of_its_type(recording, request)
    reasons = {name_key(split_unit(name)[0]): reason for name, reason in recording.left_out}
    if reason := reasons.get(name_key(request.name)):
        advice = (
            f" That column is left out ({reason}), unless data.channels or --channels lists it."
        )
    elif len(typed) > 1 and not site(request.name):
        advice = f" Several are {kind}: choose one with view.channels or --channels."
    elif any(item.type == "other" for item in recording.channels) and not typed:
        advice = " Columns can be named with data.channels or --channels."
    others = f", nor {_names(missing[1:])}" if missing[1:] else ""
    return (
        f"{recording.name} has no channel {request.name!r}{others}. "
        f"It has: {_names(recording.channels)}.{advice}"
    )


def _unnamed(wanted: Sequence[Wanted], channels: Sequence[Channel]) -> bool:
    return any(all(is_placeholder(item.name) for item in group) for group in (wanted, channels))


def _names(items: Sequence[Wanted] | Sequence[Channel]) -> str:
    return ", ".join(item.name for item in items)


@lru_cache(maxsize=256)
def _warn_once(message: str) -> None:
    log.warning(message)
