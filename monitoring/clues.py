"""Tie each number that can explain an event to its meaning, its channels and its usual value."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..data.features import feature_set
from ..data.layout import Layout
from ..data.quantities import Quantity, plain_quantity
from ..data.views.vitals import EDA_MEASURES
from ..models.base import Detector
from .meanings import meaning
from .scanner import Scanner

HEART_TYPES = ("ecg", "ppg", "rr", "hr")
SOURCE_TYPES = {  # the signals from which `view=vitals` takes each measure
    **dict.fromkeys(("hr", "rmssd", "pulse_rmssd"), HEART_TYPES),
    **dict.fromkeys(EDA_MEASURES, ("eda",)),
    "movement": ("movement",),
}


class Clue(NamedTuple):
    """One number that can explain an event.

    `value` and `usual` are positions in a window's figures: `ScoredRows.measures`, then `values`.
    """

    quantity: Quantity
    channels: tuple[int, ...]  # positions in `Measurer.channels`
    value: int | None = None  # None if there is nothing to quote
    usual: int | None = None  # None if the view gives no usual value
    centre: float = math.nan  # the usual value that the detector has learnt


def measure_clues(scanner: Scanner) -> list[Clue]:
    """Return a clue for each of `Measurer.measures`."""
    clues = []
    for index, item in enumerate(scanner.measurer.measures):
        channels = (scanner.measurer.channels.index(item.channel),) if item.channel else ()
        clues.append(Clue(_with_unit(item.quantity, scanner, channels), channels, index))
    return clues


def named_clues(scanner: Scanner, names: Sequence[str]) -> list[Clue]:
    """Return a clue for each name of a feature or a context value.

    A name without a known meaning is told as it is. Its value is quoted unless it is a descriptor
    or a deviation, whose scales mean nothing to a reader.
    """
    layout, first = scanner.layout, len(scanner.measurer.measures)
    columns = {name: first + index for index, name in enumerate(scanner.value_names)}
    quantities, described = scanner.view.context_quantities(), _described(scanner)
    centres = {} if scanner.view.baseline_s else _centres(scanner.detector)
    clues = []
    for name in names:
        channels, quantity = described.get(name) or (_channels_of(name, layout), None)
        quantity = quantities.get(name, quantity)
        quoted = (quantity.value if quantity else "") or name
        is_scaled = quoted.endswith("_z") or (quantity is None and name in described)
        quantity = quantity or plain_quantity(name)
        clues.append(
            Clue(
                _with_unit(quantity, scanner, channels),
                channels,
                None if is_scaled else columns.get(quoted),
                columns.get(quantity.usual),
                centres.get(quoted, math.nan),
            )
        )
    return clues


def sensor_of(scanner: Scanner, channel: int) -> int:
    """Return the position among the channels read of the signal behind one of the view's own."""
    layout, sensors = scanner.layout, scanner.channels
    if not scanner.view.derives_channels and len(layout.own) == len(sensors):
        return channel
    name, type = layout.channels[layout.own[channel]], layout.types[layout.own[channel]]
    named = [i for i, item in enumerate(sensors) if item.name == name.partition(":")[0]]
    typed = [i for i, item in enumerate(sensors) if item.type in SOURCE_TYPES.get(type, (type,))]
    return next(iter(named + typed), 0)


def _with_unit(quantity: Quantity, scanner: Scanner, channels: Sequence[int]) -> Quantity:
    """Fill in the channel's unit: the detector's, or the recording's if the detector knows none."""
    unit = ""
    for channel in channels[:1]:
        unit = scanner.layout.units[scanner.layout.own[channel]]
        unit = unit or scanner.channels[sensor_of(scanner, channel)].unit
    return quantity._replace(unit=quantity.unit.replace("{unit}", unit or "units"))


def _described(scanner: Scanner) -> dict[str, tuple[tuple[int, ...], Quantity | None]]:
    """Return the channels and the meaning of each feature that belongs to a finding."""
    layout, described = scanner.layout, {}
    for name in filter(None, (scanner.detector.features or "").split("+")):
        for finding in getattr(feature_set(name), "findings", lambda _: ())(layout):
            measure = finding.measure
            if (finding.type, measure) == ("eda", "level") and layout.length < 8:
                measure = "mean"  # so few samples get no other descriptor, and no logarithm
            for column in finding.columns:
                channels = _channels_of(column, layout, finding.type)
                part = column.rpartition(f" {finding.measure}")[2].strip()
                described[column] = channels, meaning(finding.type, measure, part)
    return described


def _channels_of(name: str, layout: Layout, type: str = "") -> tuple[int, ...]:
    """Return the channel with which a name begins, or else all channels of the type, or all."""
    own = [(layout.channels[index], layout.types[index]) for index in layout.own]
    named = [
        (len(channel), place)
        for place, (channel, _) in enumerate(own)
        if name.startswith((f"{channel} ", f"{channel}_", f"{channel}:"))
    ]
    if named:
        return (max(named)[1],)
    type = type or ("ecg" if "reference" in layout.types else "")  # beats are timed by the ECG
    return tuple(place for place, item in enumerate(own) if item[1] == type) or tuple(
        range(len(own))
    )


def _centres(detector: Detector) -> dict[str, float]:
    """Return the values from which a detector measures its contributions, if it keeps them."""
    names = detector.contribution_names()
    if "centre" not in detector.memory or detector.memory["centre"].shape != (len(names),):
        return {}
    return dict(zip(names, detector.memory["centre"].tolist(), strict=True))
