"""What a channel is, judged by its name, and how to find it in another recording."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..errors import DataError
from .channel_names import channel_type, is_lead, is_placeholder, site, split_unit, words
from .recording import Channel, Recording
from .samples import mapped
from .units import conversion, quantity, standard_unit

__all__ = ["Wanted", "channel_type", "in_unit", "match_channels", "split_unit"]

log = logging.getLogger(__name__)

_USUAL_UNITS = {"ecg": "mV", "emg": "mV", "eeg": "µV", "eog": "µV", "eda": "µS", "temp": "°C"}


class Wanted(NamedTuple):
    """A channel that a view needs. An empty type accepts any, and so does an empty unit."""

    name: str
    type: str = ""
    unit: str = ""

    @property
    def kind(self) -> str:
        return self.type if self.type not in ("", "other") else channel_type(self.name)


def match_channels(recording: Recording, wanted: Sequence[Wanted]) -> list[Channel]:
    """One channel for each wish, by name, alias or type, converted to the wanted unit.

    No channel serves two wishes, and one lead or electrode never stands in for another, except
    that a recording's only ECG lead does, with a warning.
    """
    channels = recording.channels
    found: dict[int, int] = {}
    for rule in _RULES:
        for place, wish in enumerate(wanted):
            free = [index for index in range(len(channels)) if index not in found.values()]
            fits = [index for index in free if place not in found and rule(wish, channels[index])]
            if len(fits) == 1 or (fits and rule is _same_name):
                found[place] = fits[0]
    if not found and len(wanted) == len(channels) and _unnamed(wanted, channels):
        found = {index: index for index in range(len(wanted))}
        _warn_once(
            f"Columns without names are taken in order: {_names(channels)} as {_names(wanted)}. "
            "Name them with data.channels or --channels if that is wrong."
        )
    for place, wish in enumerate(wanted):
        if place not in found:
            found[place] = _only_of_its_type(recording, wish, wanted, set(found.values()))
    return [
        in_unit(channels[found[place]], _unit_for(wish, channels[found[place]]), recording.name)
        for place, wish in enumerate(wanted)
    ]


def in_unit(channel: Channel, unit: str, recording_name: str) -> Channel:
    """`channel` in `unit`. Where either side states no unit, the values stay as they are."""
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


def _unit_for(wish: Wanted, channel: Channel) -> str:
    """Files that state no unit are taken to be in the usual one, so that others can join them."""
    usual = _USUAL_UNITS.get(wish.type, "")
    if wish.unit or channel.unit == usual or not conversion(channel.unit, usual):
        return wish.unit
    _warn_once(
        f"{channel.name} is converted from {channel.unit} to {usual}, the usual unit, because no "
        "unit is known for the recordings that it is compared with."
    )
    return usual


def _same_name(wish: Wanted, channel: Channel) -> bool:
    return wish.name == channel.name


def _same_words(wish: Wanted, channel: Channel) -> bool:
    return "".join(words(wish.name)) == "".join(words(channel.name)) != ""


def _same_site(wish: Wanted, channel: Channel) -> bool:
    return wish.kind == channel.type != "other" and site(wish.name) == site(channel.name)


def _usual_lead(wish: Wanted, channel: Channel) -> bool:
    """An ECG that names no lead is taken to be lead II, as on a monitor."""
    sites = {site(wish.name), site(channel.name)}
    return wish.kind == channel.type == "ecg" and sites == {"", "ii"}


_RULES: tuple[Callable[[Wanted, Channel], bool], ...] = (
    _same_name,
    _same_words,
    _same_site,
    _usual_lead,
)


def _only_of_its_type(
    recording: Recording, wish: Wanted, wanted: Sequence[Wanted], taken: set[int]
) -> int:
    kind = wish.kind if wish.kind != "other" else wish.name.lower()
    typed = [index for index, item in enumerate(recording.channels) if item.type == kind != "other"]
    if len(typed) == 1 and typed[0] not in taken and sum(w.kind == wish.kind for w in wanted) == 1:
        only = recording.channels[typed[0]]
        if not site(wish.name) or not site(only.name) or wish.name.lower() == kind:
            return typed[0]
        if kind not in ("eeg", "emg", "eog", "acc", "bp"):
            what = "lead" if is_lead(only.name) else "channel"
            _warn_once(f"{only.name}, the only {kind} {what} there is, stands in for {wish.name}.")
            return typed[0]
    advice = ""
    if len(typed) > 1 and not site(wish.name):
        advice = f" Several are {kind}: choose one with view.channels or --channels."
    elif any(item.type == "other" for item in recording.channels) and not typed:
        advice = " Columns can be named with data.channels or --channels."
    raise DataError(
        f"{recording.name} has no channel {wish.name!r}. "
        f"It has: {_names(recording.channels)}.{advice}"
    )


def _unnamed(wanted: Sequence[Wanted], channels: Sequence[Channel]) -> bool:
    return any(all(is_placeholder(item.name) for item in side) for side in (wanted, channels))


def _names(items: Sequence[Wanted] | Sequence[Channel]) -> str:
    return ", ".join(item.name for item in items)


@lru_cache(maxsize=256)
def _warn_once(message: str) -> None:
    log.warning(message)
