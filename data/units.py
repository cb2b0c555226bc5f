"""Normalise the spelling of units, and convert between them."""

import re
from collections.abc import Callable

import numpy as np

# unit: (quantity, size, other spellings in lower case)
_UNITS: dict[str, tuple[str, float, str]] = {
    "V": ("voltage", 1e9, "volt volts"),
    "mV": ("voltage", 1e6, "millivolt millivolts mvolt mvolts"),
    "µV": ("voltage", 1e3, "microvolt microvolts microv"),
    "nV": ("voltage", 1.0, "nanovolt nanovolts"),
    "S": ("conductance", 1e9, "siemens mho"),
    "mS": ("conductance", 1e6, "millisiemens"),
    "µS": ("conductance", 1e3, "microsiemens microsiemen micros umho umhos micromho micromhos"),
    "nS": ("conductance", 1.0, "nanosiemens"),
    "Ω": ("resistance", 1.0, "ohm ohms"),
    "kΩ": ("resistance", 1e3, "kohm kohms kiloohm"),
    "MΩ": ("resistance", 1e6, "mohm mohms megaohm"),
    "°C": ("temperature", 1.0, "c degc celsius degreec degreesc ºc oc ℃"),
    "°F": ("temperature", 1.0, "f degf fahrenheit ºf"),
    "g": ("acceleration", 9.80665, ""),
    "mg": ("acceleration", 9.80665e-3, ""),
    "m/s²": ("acceleration", 1.0, "m/s2 m/s^2"),
    "mmHg": ("pressure", 133.322387, ""),
    "kPa": ("pressure", 1e3, ""),
    "cmH2O": ("pressure", 98.0665, ""),
    "bpm": ("frequency", 1.0, "beats/min 1/min /min pm"),
    "Hz": ("frequency", 60.0, ""),
    "%": ("share", 1.0, "percent"),
    "counts": ("counts", 1.0, "adu adc lsb"),
}
_ARBITRARY = {"", "-", "?", "nu", "au", "a.u.", "a.u", "n.u.", "n/a", "na", "none", "arb", "raw"}
TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_TIME_SPELLINGS = {
    "s": "s sec secs second seconds sek sekunden",
    "ms": "ms msec millis millisec millisecond milliseconds",
    "us": "us usec micros microsec microsecond microseconds",
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "min": "min mins minute minutes",
    "h": "h hour hours",
}
_TIMES = {word: unit for unit, words in _TIME_SPELLINGS.items() for word in words.split()}


def _folded(text: str) -> str:
    # "æ" is how the DOS code pages' micro sign reads in the Windows one.
    return re.sub("[µμæ]", "u", re.sub(r"[\s_'()\[\]]", "", text).lower())


_SPELLINGS = {
    _folded(spelling): unit
    for unit, (_, _, others) in _UNITS.items()
    for spelling in (unit, *others.split())
}


def time_unit_of(text: str) -> str:
    """Return the key of TIME_UNITS_S that `text` spells, or "" if it is no unit of time."""
    return _TIMES.get(_folded(text), "")


def is_unit(text: str) -> bool:
    """Return whether `text` spells a known unit, or an arbitrary one such as "a.u." or ""."""
    return _folded(text) in _SPELLINGS or _folded(text) in _ARBITRARY or bool(time_unit_of(text))


def standard_unit(text: str, channel_type: str = "") -> str:
    """Return a unit's standard spelling: "" if it is arbitrary, and unchanged if unknown."""
    folded = _folded(text)
    if folded in _ARBITRARY:
        return ""
    # Only the channel tells microseconds from microsiemens once the case is lost.
    if folded in _TIMES and channel_type != "eda" and text.strip(" ()[]")[-1] != "S":
        return _TIMES[folded]
    return _SPELLINGS.get(folded, text.strip())


def quantity(unit: str) -> str:
    """Return what a standard unit measures, such as "voltage", or "" if it is unknown."""
    return _UNITS[unit][0] if unit in _UNITS else "time" if unit in TIME_UNITS_S else ""


def conversion(source: str, target: str) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return the function that converts between two standard units, or None if there is none."""
    kinds = quantity(source), quantity(target)
    if not all(kinds):
        return None
    if kinds == ("temperature", "temperature") and source != target:
        return (lambda f: (f - 32) / 1.8) if target == "°C" else (lambda c: c * 1.8 + 32)
    sizes = [TIME_UNITS_S.get(unit) or _UNITS[unit][1] for unit in (source, target)]
    if kinds[0] == kinds[1]:
        return lambda values: values * sizes[0] / sizes[1]
    if set(kinds) == {"conductance", "resistance"}:
        return lambda values: 1e9 / (sizes[0] * sizes[1]) / np.where(values > 0, values, np.nan)
    return None
