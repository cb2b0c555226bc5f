"""Version 2 of the descriptors, for recordings as they come: noisy, moving and of any polarity.

Version 1, in `descriptors.py`, stays as it is for stored checkpoints. This one differs in that

- rhythm is measured between beats that can be trusted;
- a beat's shape weighs less than its timing, since it depends on where the electrodes sit;
- EEG may fall as well as rise, and is judged by band power and its spread over the scalp;
- an accelerometer is context for the other signals, and no evidence of its own.
"""

from functools import partial

import numpy as np

from ...signals import activity, cardiac
from ..layout import Layout
from ..units import conversion, standard_unit
from ..views.raw import without_repeats
from . import descriptors
from .descriptors import Finding, Reading

STANDARD_LEADS = 6  # so many leads are a standard placement, whose shapes people share
SHAPE_WEIGHTS = {True: 0.5, False: 0.25}  # with and without a standard placement
_SHAPES = ("qt_peak", "voltage", "p_wave", "qrs", "st_level", "t_wave", "beat_spread", "odd_beat")
# Differences that a measurement cannot resolve, in the measure's own unit.
LEAST_SCALES = {"pr_interval": 0.008, "ectopy": 0.15}
# By how much a level wanders in a person at rest, in its own unit. Those of EDA are logarithms.
LEAST_LEVEL_SCALES = {"hr": 5.0, "spo2": 0.5, "temp": 0.1, "rmssd": 0.1, "eda": 0.2}
LEAST_LEVEL_SCALES |= {"eda_level": 0.2, "eda_activity": 0.4, "eda_trend": 0.3}
LEAST_SCALE = 0.02  # for the other measures; most are logarithms, of which 0.02 is 2%


def _eeg(channels: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    each = activity.eeg_measures(channels, rate_hz)
    each["power"] = each["band_power"] + 2 * each["amplitude"][:, None]  # no longer relative
    means = {name: values.mean(axis=0) for name, values in each.items()}
    return means | {
        "topography": each["power"] - means["power"],
        "focus": each["line_length"] - means["line_length"],
    }


def _movement(axes: np.ndarray, rate_hz: float, g_per_unit: float) -> dict[str, float]:
    return {"movement": g_per_unit * float(activity.movement(axes, rate_hz).mean())}


_FIRST, _BANDS = descriptors.READINGS, tuple(activity.EEG_BANDS_HZ)
READINGS = _FIRST | {
    "ecg": _FIRST["ecg"]._replace(
        measure=partial(cardiac.trusted_ecg_measures, upright_below=STANDARD_LEADS),
        directions=_FIRST["ecg"].directions | {"ectopy": "excess"},
    ),
    "ppg": _FIRST["ppg"]._replace(
        measure=lambda channels, rate_hz: cardiac.ppg_measures(channels[0], rate_hz, trusted=True)
    ),
    "eeg": _FIRST["eeg"]._replace(
        measure=_eeg,
        directions={"line_length": "excess", "amplitude": "either", "entropy": "either"},
        patterns={"topography": _BANDS, "focus": ("",)},
        shared_patterns={"power": _BANDS},
    ),
    "eda_trend": _FIRST["eda_level"],
    "movement": descriptors.LEVEL._replace(directions={"level": "context"}),
}


def _readings(layout: Layout) -> dict[str, Reading]:
    readings = dict(READINGS)
    if layout.types.count("eeg") == 1:
        readings["eeg"] = readings["eeg"]._replace(patterns={})
    if "acc" in layout.types and set(layout.types) != {"acc"}:
        to_g = conversion(standard_unit(layout.units[layout.types.index("acc")]), "g")
        measure = partial(_movement, g_per_unit=float(to_g(np.ones(()))) if to_g else np.nan)
        readings["acc"] = Reading(measure, {"movement": "context"}, together=True)
    return readings


def findings(layout: Layout) -> list[Finding]:
    """Return the findings for windows of this layout, in the order of the feature columns."""
    shape_weight = SHAPE_WEIGHTS[layout.types.count("ecg") >= STANDARD_LEADS]
    return [
        finding._replace(
            weight=shape_weight if finding.type == "ecg" and finding.measure in _SHAPES else 1.0,
            least_scale=_least_scale(finding),
        )
        for finding in descriptors.findings(layout, _readings(layout))
    ]


def _least_scale(finding: Finding) -> float:
    if finding.measure == "level":
        return LEAST_LEVEL_SCALES.get(finding.type, 0.0)
    return LEAST_SCALES.get(finding.measure, LEAST_SCALE)


def names(layout: Layout) -> tuple[str, ...]:
    """Return the name of each column of `compute`."""
    return descriptors.names(layout, _readings(layout))


def compute(signals: np.ndarray, layout: Layout) -> np.ndarray:
    """Measure windows (windows, channels, time). Returns (windows, descriptors), NaN if absent."""
    windows = [without_repeats(window, layout.rate_hz) for window in signals]
    return descriptors.compute(windows, layout, _readings(layout))
