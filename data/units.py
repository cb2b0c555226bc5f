"""Normalise the spelling of units, and convert between them."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

import numpy as np


def _spelled(prefixes: str, names: str) -> str:
    return " ".join(prefix + name for prefix in prefixes.split() for name in names.split())


_VOLTS, _SIEMENS, _OHMS = "v volt volts voltios", "siemens siemen mho mhos", "Ω ohm ohms"
_DEGREES = "° deg degs degree degrees grad degrés grados"
# unit: (quantity, size, other spellings)
_UNITS: dict[str, tuple[str, float, str]] = {
    "V": ("voltage", 1e9, _VOLTS),
    "mV": ("voltage", 1e6, _spelled("m milli mili", _VOLTS)),
    "µV": ("voltage", 1e3, _spelled("u mc micro mikro", _VOLTS)),
    "nV": ("voltage", 1.0, _spelled("n nano", _VOLTS)),
    "S": ("conductance", 1e9, _SIEMENS),
    "mS": ("conductance", 1e6, _spelled("m milli", _SIEMENS)),
    "µS": ("conductance", 1e3, _spelled("u micro mikro", f"s {_SIEMENS}")),
    "nS": ("conductance", 1.0, _spelled("n nano", _SIEMENS)),
    "Ω": ("resistance", 1.0, _OHMS),
    "kΩ": ("resistance", 1e3, _spelled("k kil kilo", _OHMS)),
    "MΩ": ("resistance", 1e6, _spelled("m meg mega", _OHMS)),
    "°C": ("temperature", 1.0, f"c oc c° celsius centigrade {_spelled(_DEGREES, 'c celsius')}"),
    "°F": ("temperature", 1.0, f"f fahrenheit {_spelled(_DEGREES, 'f fahrenheit')}"),
    "g": ("acceleration", 9.80665, ""),
    "mg": ("acceleration", 9.80665e-3, "millig"),
    "m/s²": ("acceleration", 1.0, "m/sec2 m/s/s ms-2 meters/second2 meterspersecondsquared"),
    "mmHg": ("pressure", 133.322387, "torr"),
    "kPa": ("pressure", 1e3, ""),
    "hPa": ("pressure", 100.0, "mbar millibar"),
    "cmH2O": ("pressure", 98.0665, "cmh20"),
    "bpm": ("frequency", 1.0, "pm min-1 " + _spelled("1 b beat beats", "/min /minute perminute")),
    "rpm": ("frequency", 1.0, "brpm " + _spelled("br breaths", "/min /minute perminute")),
    "Hz": ("frequency", 60.0, "hertz"),
    "%": ("share", 1.0, "percent percentage pct prozent"),
    "counts": ("counts", 1.0, "adu adc lsb adccounts adcunits"),
}
# These are recognised as units, and kept as they are written.
_OTHER_UNITS = (
    "° deg degree degrees rad radians dps nt ut gauss mgauss tesla microtesla pa bar psi ppm db dba"
    " dbm lux lx mm cm km meters kg mmol/l mg/dl ml liters litres lpm ma ua mw nw khz kcal ms2 uv2"
    " mv2 uv2/hz bit bits samples steps ticks bool boolean kelvin newton newtons nm m/s km/h cm/s "
    + _spelled("° deg degree degrees rad radians l ml liters litres", "/s /sec /second /m /min")
)
_OTHER_LETTERS = ("L", "N", "K", "m")  # in another case they are more often names
_ARBITRARY = {"", "-", "--", "?", "nu", "au", "n/a", "na", "none", "raw", "unitless", "unknown"}
_ARBITRARY |= {"arb", "arbu", "arbitrary", "dimensionless"}
_ARBITRARY |= {*_spelled("no arb arbitrary", "unit units").split()}
TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SECONDS = "s sec secs second seconds sek sekunden secondes segundos"
_TIME_SPELLINGS = {
    "s": _SECONDS,
    "ms": _spelled("m milli", _SECONDS),
    "us": _spelled("u micro", _SECONDS),
    "ns": _spelled("n nano", _SECONDS),
    "min": "min mins minute minutes minuten minutos",
    "h": "h hour hours",
}
_TIMES = {word: unit for unit, words in _TIME_SPELLINGS.items() for word in words.split()}
# How the signs read after a wrong decoding of UTF-8, DOS, Mac, Japanese or Chinese text.
_MISREAD = {
    "u": "[Â¬]µ|Î¼|Œº|ƒÊ|\x83Ê|¦Ì|[µμæ]|(?:[\ufffd?]{1,2}|ï¿½)(?=[VS])",
    "°": "[Â¬][°º∞]|[º˚ø]|(?:[\ufffd?]{1,2}|ï¿½)(?=[CF/])",
    "Ω": "Î©|â„¦",
    "2": "Â²",
    "-": "[⁻−]",
}


@lru_cache(maxsize=4096)
def _folded(text: str) -> str:
    for sign, misread in _MISREAD.items():
        text = re.sub(misread, sign, text)
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u")
    return re.sub(r"""[\s_'"()\[\]{}.*^·]|(?<=[a-z])-(?=[a-z])""", "", text)


_SPELLINGS = {
    _folded(spelling): unit
    for unit, (_, _, others) in _UNITS.items()
    for spelling in (unit, *others.split())
} | {"/min": "bpm"}
_KNOWN = {*_SPELLINGS, *_ARBITRARY, *_TIMES, *_OTHER_UNITS.split()}


def time_unit_of(text: str) -> str:
    """Return the key of TIME_UNITS_S that `text` spells, or "" if it is no unit of time."""
    return _TIMES.get(_folded(text), "")


def is_unit(text: str) -> bool:
    """Return whether `text` spells a unit, convertible or not, or none, as "a.u." and "" do."""
    return _folded(text) in _KNOWN or text.strip(" ()[]") in _OTHER_LETTERS


def standard_unit(text: str, channel_type: str = "") -> str:
    """Return a unit's standard spelling: "" if it is arbitrary, and unchanged if unknown."""
    folded = _folded(text)
    if folded in _ARBITRARY:
        return ""
    # Only the channel tells microseconds from microsiemens once the case is lost.
    bare = text.strip(" ()[]")
    may_be_siemens = channel_type == "eda" or (bare.endswith("S") and bare != "MS")
    if folded in _TIMES and not (may_be_siemens and folded in _SPELLINGS):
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
