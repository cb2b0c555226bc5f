"""The header of OpenSignals text files, from BITalino and biosignalsplux devices."""

import json
from collections.abc import Sequence
from dataclasses import replace

from .base import reading
from .columns import Column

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


def describe(
    name: str, top: Sequence[str], columns: Sequence[Column]
) -> tuple[tuple[Column, ...], float, int] | None:
    """Parse an OpenSignals header, or return None for any other file.

    Returns the named and calibrated columns, the rate in Hz, and the period of the sample
    counter (0 if there is none).
    """
    if not any("opensignals text file" in line.lower() for line in top[:5]):
        return None
    with reading(name, "an OpenSignals file"):
        header = next(line for line in top if "{" in line)
        devices = json.loads(header[header.index("{") : header.rindex("}") + 1]).values()
        devices = sorted(devices, key=lambda device: device.get("position", 0))
        if sum(len(device["column"]) for device in devices) != len(columns):
            raise ValueError("its header and its rows differ in the number of columns")
        described: list[Column] = []
        for device in devices:
            for place in range(len(device["column"])):
                described.append(_column(device, place, columns[len(described)]))
        first = devices[0]
        is_bitalino = "bitalino" in first.get("device", "")
        period = 0 if first["column"][0] != "nSeq" else 2**4 if is_bitalino else 2**16
        return tuple(described), float(first["sampling rate"]), period


def _column(device: dict, place: int, column: Column) -> Column:
    port = device["column"][place]
    # The analogue inputs come last, after the counter and the digital ports.
    index = place - (len(device["column"]) - len(device["sensor"]))
    if index < 0:
        return replace(column, name=port, holds="text")
    sensor = device["sensor"][index].upper().split("BIT")[0]
    name = device["label"][index] if sensor in ("RAW", "CUSTOM") else sensor
    table = _BITALINO if "bitalino" in device.get("device", "") else _BIOSIGNALSPLUX
    full_range, zero, unit = table.get(sensor, (0.0, 0.0, ""))
    if device.get("convertedValues") or (column.opening % 1 > 0).any():
        return replace(column, name=name, unit=unit)
    if not unit:
        return replace(column, name=name, unit="counts")
    bits = device["resolution"]
    bits = bits if isinstance(bits, int) else bits[place - len(device["column"])]
    gain = full_range / 2.0**bits
    return replace(column, name=name, unit=unit, gain=gain, offset=-zero * full_range)
