"""Descriptors: what a physiologist would measure on each type of channel.

`READINGS` is version 1, whose numbers stored checkpoints depend on. `descriptors_2` builds on it.

A *finding* is one descriptor, such as the PR interval, or a pattern of several, such as the ST
level in every lead. Its direction is `up` or `down` where it follows arousal by degrees, and
`excess` where it measures a disorder, of which less than usual means nothing.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...signals import activity, cardiac
from ..layout import Layout


class Finding(NamedTuple):
    """One descriptor, or a pattern of several, that is scored as a unit."""

    source: str  # a channel, or the type of several that are read together
    type: str
    measure: str
    direction: str  # up, down, excess, either, context or ignore
    columns: tuple[str, ...]  # the names of its descriptors
    weight: float = 1.0  # multiplies its deviation
    least_scale: float = 0.0  # its standard deviation is taken to be at least this


class Reading(NamedTuple):
    """The function that measures one type of channel, and the descriptors that it yields."""

    measure: Callable[[np.ndarray, float], Mapping[str, Any]]  # one window, (channels, time)
    directions: dict[str, str]  # single descriptors
    patterns: dict[str, tuple[str, ...]] = {}  # noqa: RUF012  (their parts, in every channel)
    together: bool = False  # all channels of the type are read as one source
    least_rate_hz: float = 0.0  # slower or shorter signals get the generic descriptors
    least_s: float = 0.0
    shared_patterns: dict[str, tuple[str, ...]] = {}  # noqa: RUF012  (one for all channels)


def _eeg(channels: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    """Measure EEG: means over electrodes show what is widespread, differences what is focal."""
    each = activity.eeg_measures(channels, rate_hz)
    means = {name: values.mean(axis=0) for name, values in each.items()}
    return means | {
        "band_power": each["band_power"],
        "focus": each["line_length"] - means["line_length"],
    }


def _level(channels: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    return {"level": channels.mean(axis=-1)}


def _log_level(channels: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    return {"level": np.arcsinh(channels).mean(axis=-1)}


def _departure(pair: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    beat, reference = pair
    return {"departure": np.log((beat - reference).std() / (reference.std() + 1e-12) + 0.05)}


_BEATS = {"rate": "either"} | dict.fromkeys(
    ("irregularity", "prematurity", "beat_spread", "odd_beat"), "excess"
)
GENERIC = Reading(
    activity.generic_measures,
    dict.fromkeys(("level", "spread", "peakedness", "frequency", "entropy"), "either"),
)
LEVEL = Reading(_level, {"level": "either"})
# A beat's shape is personal, so where the view gives a reference beat, only the difference counts.
AGAINST_REFERENCE = Reading(_departure, {"departure": "up"})
READINGS = {
    "ecg": Reading(
        cardiac.ecg_measures,
        _BEATS
        | dict.fromkeys(("p_scatter", "qrs_duration"), "excess")
        | dict.fromkeys(("pr_interval", "qt_peak", "voltage"), "either"),
        {
            "p_wave": ("",),
            "qrs": tuple(f"at {time_ms} ms" for time_ms in cardiac.QRS_TIMES_MS),
            "st_level": ("",),
            "t_wave": tuple(f"at {share:.0%}" for share in cardiac.T_SHARES),
        },
        together=True,
        least_rate_hz=40,
        least_s=2.5,
    ),
    "ppg": Reading(
        lambda channels, rate_hz: cardiac.ppg_measures(channels[0], rate_hz),
        _BEATS | {"pulse_height": "either"},
        {"pulse_shape": tuple(f"at {share:+.0%}" for share in cardiac.PULSE_SHARES)},
        least_rate_hz=15,
        least_s=2.5,
    ),
    "eda": Reading(
        activity.eda_measures, dict.fromkeys(("level", "responses", "largest_response"), "up")
    ),
    "emg": Reading(
        activity.emg_measures,
        {"envelope": "up", "burst": "excess", "frequency": "either"},
        least_rate_hz=40,
    ),
    "eeg": Reading(
        _eeg,
        {"line_length": "up", "amplitude": "up", "entropy": "either"},
        {"band_power": tuple(activity.EEG_BANDS_HZ), "focus": ("",)},
        together=True,
        least_rate_hz=20,
        least_s=0.5,
    ),
    "hr": Reading(_level, {"level": "up"}),
    "rmssd": Reading(_log_level, {"level": "down"}),
    # From a wearable's pulse wave, the movement and speech of arousal outweigh the vagal fall.
    "pulse_rmssd": Reading(_log_level, {"level": "up"}),
    "eda_level": Reading(_level, {"level": "up"}),
    "eda_activity": Reading(_level, {"level": "up"}),
    "spo2": Reading(_level, {"level": "down"}),
    "temp": LEVEL,
}
# Of `view=beats`. Its suspicion and rank repeat the shape and the prematurity.
CONTEXT_DIRECTIONS = {
    "shape_distance": "up",
    "prematurity": "up",
    "suspicion": "ignore",
    "rank": "ignore",
}


def findings(layout: Layout, readings: Mapping[str, Reading] = READINGS) -> list[Finding]:
    """Return the findings for windows of this layout, in the order of the feature columns."""
    return [finding for _, _, group in _sources(layout, readings) for finding in group]


def context_findings(layout: Layout) -> list[Finding]:
    """Return a finding for each number in `layout.context`, which the view gives per window."""
    return [
        Finding("", "", name, CONTEXT_DIRECTIONS.get(name, "either"), (name,))
        for name in layout.context
    ]


def names(layout: Layout, readings: Mapping[str, Reading] = READINGS) -> tuple[str, ...]:
    """Return the name of each column of `compute`."""
    return tuple(name for finding in findings(layout, readings) for name in finding.columns)


def compute(
    signals: np.ndarray | Sequence[np.ndarray],
    layout: Layout,
    readings: Mapping[str, Reading] = READINGS,
) -> np.ndarray:
    """Measure windows (windows, channels, time). Returns (windows, descriptors), NaN if absent."""
    table = np.full((len(signals), len(names(layout, readings))), np.nan, dtype=np.float32)
    sources = list(_sources(layout, readings))
    for row, window in zip(table, signals, strict=True):
        column = 0
        for reading, channels, group in sources:
            with np.errstate(divide="ignore", invalid="ignore"):
                measures = reading.measure(window[channels].astype(float), layout.rate_hz)
            for finding in group:
                width = len(finding.columns)
                row[column : column + width] = np.ravel(measures.get(finding.measure, np.nan))
                column += width
    return np.where(np.isfinite(table), table, np.nan)


def _sources(
    layout: Layout, readings: Mapping[str, Reading]
) -> Iterator[tuple[Reading, list[int], list[Finding]]]:
    for index, kind in enumerate(layout.types):
        reading = _reading(readings.get(kind, GENERIC), layout)
        channels = [index]
        if kind == "reference":
            continue
        if (reference := f"{layout.channels[index]} reference") in layout.channels:
            reading, channels = AGAINST_REFERENCE, [index, layout.channels.index(reference)]
        elif reading.together:
            channels = [number for number, other in enumerate(layout.types) if other == kind]
            if index != channels[0]:
                continue
        labels = [layout.channels[number] for number in channels]
        source = kind if reading.together and len(labels) > 1 else labels[0]
        group = [
            Finding(source, kind, measure, direction, (f"{source} {measure}",))
            for measure, direction in reading.directions.items()
        ]
        for measure, parts in reading.patterns.items():
            columns = (f"{label} {measure} {part}".strip() for label in labels for part in parts)
            group.append(Finding(source, kind, measure, "either", tuple(columns)))
        for measure, parts in reading.shared_patterns.items():
            columns = (f"{source} {measure} {part}" for part in parts)
            group.append(Finding(source, kind, measure, "either", tuple(columns)))
        yield reading, channels, group


def _reading(reading: Reading, layout: Layout) -> Reading:
    """Return the reading, or a plainer one if the windows are too slow or too short for it."""
    duration_s = layout.length / layout.rate_hz
    if layout.rate_hz < reading.least_rate_hz or duration_s < reading.least_s:
        reading = GENERIC
    if layout.length < 8 and reading.measure not in (_level, _log_level):
        return LEVEL._replace(directions={"level": reading.directions.get("level", "either")})
    return reading
