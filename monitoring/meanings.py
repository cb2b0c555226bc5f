"""What each descriptor and measure means to a reader: its words, its unit and its kinds of event.

`MEANINGS` is keyed by (channel type, measure), and the type "" serves every type. Each `physical`
undoes the logarithm and the floor with which the value is stored. The measures `mean` and `sd`
are a window's own mean and standard deviation, which describe an event under any detector.
"""

from collections.abc import Callable
from functools import partial
from operator import mul

import numpy as np

from ..data.quantities import Quantity
from ..data.views.vitals import ACTIVITY_FLOOR_MICROSIEMENS_PER_S, LEVEL_FLOOR_MICROSIEMENS
from ..signals.activity import EDA_RESPONSE_US

SIGNAL_WORDS = {
    "ecg": "ECG",
    "ppg": "pulse wave",
    "eda": "skin conductance",
    "emg": "EMG",
    "eeg": "EEG",
    "eog": "EOG",
    "resp": "breathing",
    "temp": "temperature",
    "acc": "acceleration",
    "spo2": "oxygen saturation",
    "bp": "blood pressure",
    "rr": "beat interval",
}


def _unlog(floor: float = 0.0, factor: float = 1.0) -> Callable[[float], float]:
    """Return the inverse of log(value / factor + floor)."""
    return partial(_exponential, floor, factor)  # unlike a closure, a Detection can pickle it


def _exponential(floor: float, factor: float, stored: float) -> float:
    return factor * max(float(np.exp(stored)) - floor, 0.0)


def _times(factor: float) -> Callable[[float], float]:
    return partial(mul, factor)


def _eda(stored: float) -> float:
    return 2 * EDA_RESPONSE_US * float(np.sinh(stored))


def _shape(words: str, unit: str, kind: str) -> Quantity:
    """Describe one point of a waveform, whose direction says nothing by itself."""
    return Quantity(words, unit, kind, kind, _times(100))


_RATE = Quantity("heart rate", "a minute", "slow heart rate", "fast heart rate")
_RMSSD = Quantity("RMSSD", "ms", "low heart rate variability", "high heart rate variability")
_PULSE_RMSSD = Quantity("pulse RMSSD", "ms", "steady pulse intervals", "uneven pulse intervals")
_CONDUCTANCE = Quantity(
    "skin conductance", "µS", "fall in skin conductance", "rise in skin conductance"
)
_RESPONSES = Quantity(
    "summed EDA rises",
    "µS a minute",
    "few skin conductance responses",
    "skin conductance responses",
)
_LEVEL = Quantity("mean", "{unit}", "fall in {signal}", "rise in {signal}")
_AMPLITUDE = Quantity("RMS", "{unit}", "low {signal} amplitude", "high {signal} amplitude")
_VITALS = {
    "hr": _RATE,
    "eda_level": _CONDUCTANCE._replace(physical=_unlog(LEVEL_FLOOR_MICROSIEMENS)),
    "eda_activity": _RESPONSES._replace(physical=_unlog(ACTIVITY_FLOOR_MICROSIEMENS_PER_S, 60)),
    "eda_trend": Quantity(
        "net EDA change", "% of all changes", "falling skin conductance",
        "climbing skin conductance", _times(100),
    ),
    "movement": Quantity("mean acceleration", "g", "stillness", "body movement"),
}  # fmt: skip
_EEG_RMS = 1e-6 * 0.5**0.5  # EEG power is stored as a density, times 1e12, in bins of 0.5 Hz
_OF_QRS = "% of the QRS size"

MEANINGS = {
    ("", "mean"): _LEVEL,
    ("", "sd"): _AMPLITUDE,
    ("", "level"): _LEVEL,
    ("", "spread"): _AMPLITUDE._replace(words="mean deviation", physical=_unlog()),
    ("", "peakedness"): Quantity(
        "largest excursion", "times the mean one", "blunt {signal}", "spike in {signal}", _unlog()
    ),
    ("", "frequency"): Quantity(
        "mean frequency", "Hz", "slower {signal} waves", "faster {signal} waves", _unlog()
    ),
    # The exponential of an entropy is the number of equal parts that would give it.
    ("", "entropy"): Quantity(
        "power spread over", "frequency bins", "rhythmic {signal}", "noise-like {signal}", _unlog()
    ),
    ("", "departure"): Quantity(
        "difference from the reference beat", "%", "", "unusual beat shape", _unlog(0.05, 100)
    ),
    ("", "rate"): _RATE._replace(physical=_unlog()),
    ("", "irregularity"): Quantity(
        "typical change between beat intervals",
        "%",
        "very even rhythm",
        "irregular rhythm",
        lambda stored: 100 * float(np.expm1(_unlog(0.02)(stored))),
    ),
    ("", "prematurity"): Quantity(
        "largest change between beat intervals",
        "%",
        "very even rhythm",
        "early or late beat",
        lambda stored: 100 * float(np.expm1(_unlog(0.04)(stored))),
    ),
    ("", "beat_spread"): Quantity(
        "typical difference from the median beat", "%", "", "varying beat shape", _unlog(0.05, 100)
    ),
    ("", "odd_beat"): Quantity(
        "largest difference from the median beat", "%", "", "unusual beat shape", _unlog(0.05, 100)
    ),
    ("ecg", "ectopy"): Quantity(
        "early by", "% of the mean interval", "", "premature beat of another shape", _times(100)
    ),
    ("ecg", "p_scatter"): Quantity(
        "beat-to-beat scatter", "% of the P wave", "", "unsteady P waves", _unlog(0.1, 100)
    ),
    ("ecg", "qrs_duration"): Quantity(
        "duration", "ms", "narrow QRS", "wide QRS", _unlog(0.02, 1000)
    ),
    ("ecg", "pr_interval"): Quantity(
        "P peak to QRS onset", "ms", "short PR interval", "long PR interval", _times(1000)
    ),
    ("ecg", "qt_peak"): Quantity(
        "rate-corrected time from QRS onset", "ms", "early T peak", "late T peak", _unlog(0, 1000)
    ),
    ("ecg", "voltage"): Quantity("RMS", "{unit}", "low QRS voltage", "high QRS voltage", _unlog()),
    ("ecg", "p_wave"): _shape("signed height", "% of its size", "unusual P wave"),
    ("ecg", "qrs"): _shape("height {part} after onset", _OF_QRS, "unusual QRS shape"),
    ("ecg", "st_level"): Quantity(
        "ST level", _OF_QRS, "low ST level", "high ST level", _times(100)
    ),
    ("ecg", "t_wave"): _shape("height {part} of the time to its peak", _OF_QRS, "unusual T wave"),
    ("ppg", "pulse_height"): Quantity("height", "{unit}", "weak pulse", "strong pulse", _unlog()),
    ("ppg", "pulse_shape"): _shape(
        "height {part} of a beat from the peak", "% of the pulse", "unusual pulse shape"
    ),
    ("eda", "mean"): _CONDUCTANCE._replace(unit="{unit}"),
    ("eda", "level"): _CONDUCTANCE._replace(unit="{unit}", physical=_eda),
    ("eda", "responses"): _RESPONSES._replace(unit="{unit} a minute", physical=_eda),
    ("eda", "largest_response"): _RESPONSES._replace(
        words="largest rise", unit="{unit}", physical=_eda
    ),
    ("emg", "envelope"): Quantity(
        "mean envelope", "{unit}", "low muscle activity", "high muscle activity", _unlog()
    ),
    ("emg", "burst"): Quantity(
        "peak envelope", "times its mean", "", "burst of muscle activity", _unlog()
    ),
    ("eeg", "line_length"): Quantity(
        "line length", "{unit} a second", "low EEG activity", "high EEG activity", _unlog()
    ),
    ("eeg", "amplitude"): _AMPLITUDE._replace(physical=_unlog(0, _EEG_RMS)),
    ("eeg", "band_power"): Quantity(
        "relative {part} power", "%", "low relative {part} power", "high relative {part} power",
        _unlog(0, 100),
    ),
    ("eeg", "power"): Quantity(
        "RMS in that band", "{unit}", "low {part} power", "high {part} power",
        lambda stored: _exponential(0, _EEG_RMS, stored / 2),
    ),
    ("eeg", "topography"): Quantity(
        "{part} power", "times the mean of all electrodes", "locally low {part} power",
        "locally high {part} power", _unlog(),
    ),
    ("eeg", "focus"): Quantity(
        "line length", "times the mean of all electrodes", "locally low EEG activity",
        "locally high EEG activity", _unlog(),
    ),
    ("rmssd", "mean"): _RMSSD,
    ("rmssd", "level"): _RMSSD._replace(physical=np.sinh),
    ("pulse_rmssd", "mean"): _PULSE_RMSSD,
    ("pulse_rmssd", "level"): _PULSE_RMSSD._replace(physical=np.sinh),
    **{(type, key): item for type, item in _VITALS.items() for key in ("mean", "level")},
}  # fmt: skip


def meaning(type: str, measure: str, part: str = "") -> Quantity | None:
    """Return the meaning of a measure on a channel of this type, or None if it is unknown.

    `part` is the place within a pattern, such as "alpha" or "at 30 ms". "{unit}" is left in.
    """
    found = MEANINGS.get((type, measure)) or MEANINGS.get(("", measure))
    if found is None:
        return None
    slots = {"unit": "{unit}", "part": part, "signal": SIGNAL_WORDS.get(type, "signal")}
    texts = (text.format(**slots).strip() for text in found[:4])
    return Quantity(*texts, physical=found.physical)  # type: ignore[misc,arg-type]
