"""The header of OpenSignals text files, from BITalino and biosignalsplux devices."""

import json
from collections.abc import Sequence
from dataclasses import replace

from ...errors import DataError
from .column_kinds import COUNTER, Column

# sensor: (the converter's full range, where zero lies in it, unit), from PLUX's data sheets
_BITALINO = {
    "ECG": (3.3e3 / 1100, 0.5, "mV"),
    "EMG": (3.3e3 / 1009, 0.5, "mV"),
    "EEG": (3.3e6 / 41782, 0.5, "µV"),
    "EDA": (3.3 / 0.132, 0.0, "µS"),
}
_BIOSIGNALSPLUX = {
    "ECG": (3.0, 0.5, "mV"),
    "EMG": (3.0, 0.5, "mV"),
    "EDA": (3.0 / 0.12, 0.0, "µS"),
}


def is_opensignals(top: Sequence[str]) -> bool:
    """Return whether these lines are the header of an OpenSignals file."""
    return any("opensignals text file" in line.lower() for line in top[:5])


def describe(
    name: str, top: Sequence[str], columns: Sequence[Column]
) -> tuple[tuple[Column, ...], float | None]:
    """Return the named and calibrated columns, and the rate in Hz, by an OpenSignals header."""
    problem = "it has no readable line of settings"
    try:
        header = "".join([line for line in top if "{" in line][:1])
        devices = json.loads(header[header.index("{") : header.rindex("}") + 1]).values()
        devices = sorted(devices, key=lambda device: device.get("position", 0))
        problem = "it has no list of columns that fits the rows"
        if len(devices) == 1 and len(devices[0]["sensor"]) <= len(columns):
            devices[0].setdefault("column", [""] * len(columns))  # converters leave it out
        places = [(device, place) for device in devices for place in range(len(device["column"]))]
        pairs = list(zip(places, columns, strict=True))
        problem = "its sensors, their resolution or the sampling rate are not as they should be"
        rate_hz = devices[0].get("sampling rate")
        return tuple(_column(*at, column) for at, column in pairs), rate_hz and float(rate_hz)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise DataError(
            f"{name} has a damaged OpenSignals header: {problem}. Export it again."
        ) from None


def _column(device: dict, place: int, column: Column) -> Column:
    port = str(device["column"][place])
    # The analogue inputs come last, after the counter and the digital ports.
    index = place - (len(device["column"]) - len(device["sensor"]))
    if index < 0:
        return replace(column, name=port, left_out="a digital port" if place else COUNTER)
    sensor = device["sensor"][index].upper().split("BIT")[0]
    name = (
        str(device["label"][index]) if sensor in ("RAW", "CUSTOM") and "label" in device else sensor
    )
    table = _BITALINO if "bitalino" in device.get("device", "") else _BIOSIGNALSPLUX
    full_range, zero, unit = table.get(sensor, (0.0, 0.0, ""))
    if device.get("convertedValues") or (column.opening % 1 > 0).any():
        return replace(column, name=name, unit=unit)
    if not unit or "resolution" not in device:
        return replace(column, name=name, unit="counts")
    bits = device["resolution"]
    bits = bits if isinstance(bits, int) else bits[place - len(device["column"])]
    gain = full_range / 2.0**bits
    return replace(column, name=name, unit=unit, gain=gain, offset=-zero * full_range)
