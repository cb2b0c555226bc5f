"""The `vitals` view: slow measures over a sliding minute, a few steps to a window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...errors import ConfigError, DataError
from ...signals.activity import movement
from ...signals.beats import LOWEST_RATE_HZ, find_beats
from ...signals.filters import band_filter, bridge_gaps, resample_at
from ...signals.hrv import interval_rate_and_rmssd, rate_and_rmssd
from ...signals.pulse_rate import spectral_pulse_rates
from ..beat_intervals import beat_series, comes_from_pulse
from ..channels import Wanted, match_channels
from ..layout import Layout
from ..movement import find_accelerometer
from ..recording import Channel, Recording
from .base import Block, Excerpt, Piece, View, require_positive

UNITS = {"hr": "bpm", "rmssd": "ms", "eda_level": "log µS", "eda_activity": "log µS/s"}
UNITS |= {"eda_trend": "", "movement": "g"}
EDA_MEASURES = ("eda_level", "eda_activity", "eda_trend")
# The sources of heart rate, best first. "ppi" is a list of intervals that a pulse wave has timed.
HEART_ORDER = ("ecg", "rr", "ppg", "ppi", "hr")
PULSE_FIRST_ORDER = ("ppg", "ppi", "ecg", "rr", "hr")
BLOCK_S = 30.0
MARGIN_S = 5.0
SLOW_RATE_HZ = 4.0  # EDA and device heart rates are brought to this rate
EDA_BAND_HZ = (None, 1.0)
TREND_CUT_OFF_HZ = 0.3
PULSE_STEP_S = 2.0
# About a wristband's resolution. They keep the logarithms finite on a quiet or dry sensor.
LEVEL_FLOOR_MICROSIEMENS = 0.01
ACTIVITY_FLOOR_MICROSIEMENS_PER_S = 1e-4
LEAST_COVER_SHARE = 0.25  # of a step's time, by plausible beats or by samples


@dataclass(frozen=True, kw_only=True)
class VitalsView(View):
    """Measures HR and RMSSD from ECG, PPG or beat intervals, and EDA's log mean and upward slope.

    Two more measures come only on request. `eda_trend` is EDA's net change over all its changes:
    1 while it only rises, and -1 while it recovers. It is missing under 0.01 µS. `movement` is
    the mean acceleration without gravity, and is 0 with no accelerometer in a known unit.
    """

    derives_channels = True

    seconds: float = 60.0  # each value is measured over this long
    step_s: float = 10.0
    steps: int = 5  # values in a window; a new window starts at every step
    measures: Sequence[str] | None = None  # None takes all that the recording allows
    heart: str | None = None  # a channel's name; None takes the first of HEART_ORDER
    eda: str | None = None  # a channel's name; None takes the first EDA channel
    pulse: bool | None = None  # whether the beats come from a PPG; set by `bind`
    spectral: bool | None = None  # take a PPG's HR from its spectrum, and not from its beats

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(seconds=self.seconds, step_s=self.step_s, steps=self.steps)
        if isinstance(self.measures, str):
            object.__setattr__(self, "measures", [self.measures])
        if self.measures is not None and not (self.measures and set(self.measures) <= set(UNITS)):
            raise ConfigError(f"view.measures is {self.measures}. Choose from {list(UNITS)}.")
        if self.spectral and (self.measures is None or "rmssd" in self.measures):
            raise ConfigError("view.spectral finds no beats. Give view.measures without rmssd.")

    def bind(self, recording: Recording) -> Self:
        heart = self._heart(recording)
        pulse = self.pulse if self.pulse is not None else heart is not None and heart.type == "ppg"
        if self.measures is not None:
            return replace(self, pulse=pulse)
        measures = [] if heart is None else ["hr"] if heart.type == "hr" else ["hr", "rmssd"]
        if self._eda(recording) is not None:
            measures += ["eda_level", "eda_activity"]
        if not measures:
            raise _absent(recording, "ECG, PPG, RR, HR or EDA")
        return replace(self, measures=measures, pulse=pulse)

    def layout(self) -> Layout:
        assert self.measures is not None, "bind the view first"
        names = tuple(self.measures)
        units = tuple(UNITS[name] for name in names)
        # Movement disturbs a pulse far more than an ECG, so its RMSSD is another quantity.
        types = tuple("pulse_rmssd" if name == "rmssd" and self.pulse else name for name in names)
        return Layout(names, types, units, 1 / self.step_s, self.steps)

    def select(self, recording: Recording) -> list[Channel]:
        measures, channels = set(self.layout().channels), []
        if measures & {"hr", "rmssd"}:
            heart = self._heart(recording)
            if heart is None or (heart.type == "hr" and "rmssd" in measures):
                raise _absent(recording, "ECG, PPG or RR")
            if heart.rate_hz < LOWEST_RATE_HZ.get(heart.type, 0):
                raise DataError(
                    f"{recording.name}: {heart.name} is sampled at {heart.rate_hz:g} Hz, and "
                    f"finding beats needs {LOWEST_RATE_HZ[heart.type]:g} Hz."
                )
            channels.append(heart)
        if measures & {*EDA_MEASURES}:
            if (eda := self._eda(recording)) is None:
                raise _absent(recording, "EDA")
            channels.append(eda)
        channels += accelerometer(recording) if "movement" in measures else []
        if not channels:
            raise _absent(recording, "accelerometer")
        return channels

    def _heart(self, recording: Recording) -> Channel | None:
        order = PULSE_FIRST_ORDER if self.pulse else HEART_ORDER
        if self.heart is not None:
            (channel,) = match_channels(recording, [Wanted(self.heart)])
            if channel.type not in order:
                raise ConfigError(f"view.heart: {channel.name} is no ECG, PPG, RR or HR channel.")
            return channel

        def rank(item: Channel) -> tuple[int, bool]:
            is_ppi = item.type == "rr" and comes_from_pulse(item, recording)
            source = "ppi" if is_ppi else item.type
            return order.index(source), item.name.upper() not in ("II", "MLII")

        return min((c for c in recording.channels if c.type in order), key=rank, default=None)

    def _eda(self, recording: Recording) -> Channel | None:
        name = self.eda or next((c.name for c in recording.channels if c.type == "eda"), None)
        if name is None:
            return None
        return replace(match_channels(recording, [Wanted(name, unit="µS")])[0], type="eda")

    @property
    def block_s(self) -> float:
        return BLOCK_S

    @property
    def margins_s(self) -> tuple[float, float]:
        return MARGIN_S, MARGIN_S

    @property
    def shortest_s(self) -> float:
        return self.seconds + (self.steps - 1) * self.step_s

    def cut(self, block: Block, state: dict[str, Any]) -> Piece | None:
        # For each sensor, (time, value) rows of the beats or slow samples still needed.
        series = state.setdefault("series", {})
        recent = state.setdefault("recent", [])
        for type, rows in self._reduced(block).items():
            series[type] = np.concatenate([series.get(type, rows[:0]), rows])
        windows, ends_s = [], []
        while True:
            start_s = block.origin_s + state.get("step", 0) * self.step_s
            if start_s + self.seconds > block.end_s + 1e-6:
                break
            values = {"movement": 0.0}
            for type, rows in series.items():
                rows = series[type] = rows[rows[:, 0] >= start_s - 1e-6]
                values |= self._measure(rows[rows[:, 0] < start_s + self.seconds], type)
            recent.append([values[name] for name in self.layout().channels])
            del recent[: -self.steps]
            state["step"] = state.get("step", 0) + 1
            if len(recent) == self.steps:
                windows.append(np.transpose(recent))
                ends_s.append(start_s + self.seconds)
        if not windows:
            return None
        return Piece(np.stack(windows), np.array(ends_s) - self.shortest_s, np.array(ends_s))

    def _reduced(self, block: Block) -> dict[str, np.ndarray]:
        """Return the block's own beats or slow samples as (time, value) rows, for each sensor."""
        reduced = {}
        for excerpt in block.excerpts:
            if excerpt.type == "ppg" and self.spectral:
                times_s = block.start_s + np.arange(0, BLOCK_S, PULSE_STEP_S)
                since_s = times_s - excerpt.start_s
                rates = spectral_pulse_rates(excerpt.values, excerpt.rate_hz, since_s)
                reduced["spectrum"] = np.stack([times_s, rates], axis=1)
            elif excerpt.type != "movement":
                reduced[excerpt.type] = _reduced(excerpt, block)
        if axes := [excerpt for excerpt in block.excerpts if excerpt.type == "movement"]:
            length = min(len(axis.values) for axis in axes)
            values = bridge_gaps(np.stack([axis.values[:length] for axis in axes]))
            size = axes[0]._replace(values=movement(values, axes[0].rate_hz))
            reduced["movement"] = _reduced(size, block)
        return reduced

    def _measure(self, rows: np.ndarray, type: str) -> dict[str, float]:
        least_s = LEAST_COVER_SHARE * self.seconds
        if type in LOWEST_RATE_HZ:
            return dict(zip(("hr", "rmssd"), rate_and_rmssd(rows[:, 0], least_s), strict=True))
        values = rows[:, 1]
        if type == "rr":
            return dict(zip(("hr", "rmssd"), interval_rate_and_rmssd(values, least_s), strict=True))
        if type == "movement":
            return {"movement": float(np.nan_to_num(values).mean())}
        if type == "spectrum":
            rates = values[np.isfinite(values)]
            is_enough = len(rates) * PULSE_STEP_S >= least_s
            return {"hr": float(np.median(rates)) if is_enough else math.nan}
        slopes = np.diff(values) * SLOW_RATE_HZ
        if np.isfinite(slopes).sum() < max(least_s * SLOW_RATE_HZ, 1):
            return dict.fromkeys(("hr",) if type == "hr" else EDA_MEASURES, math.nan)
        if type == "hr":
            return {"hr": float(np.nanmean(values))}
        measured = {
            "eda_level": math.log(max(np.nanmean(values), 0) + LEVEL_FLOOR_MICROSIEMENS),
            "eda_activity": math.log(
                np.nanmean(slopes.clip(0)) + ACTIVITY_FLOOR_MICROSIEMENS_PER_S
            ),
        }
        if "eda_trend" in (self.measures or ()):  # it costs a filter at every step
            measured["eda_trend"] = _trend(values)
        return measured


def accelerometer(recording: Recording) -> list[Channel]:
    """Return the axes of the accelerometer that is worn with the pulse or EDA sensor, if in g.

    They get the type `movement`, as a view that reads `acc` is taken to look for movement itself.
    """
    sensor = min(recording.channels, key=lambda item: item.type not in ("ppg", "eda"))
    axes = find_accelerometer(recording, sensor)
    return [replace(axis, type="movement") for axis in axes if axis.unit == "g"]


def _trend(eda: np.ndarray) -> float:
    if np.nanmax(np.abs(eda)) < LEVEL_FLOOR_MICROSIEMENS:  # no skin is so dry: the sensor is off
        return math.nan
    # Smoothed, so that the sensor's noise does not add to the changes.
    changes = np.diff(band_filter(bridge_gaps(eda), SLOW_RATE_HZ, None, TREND_CUT_OFF_HZ))
    return float(changes.sum() / (np.abs(changes).sum() + LEVEL_FLOOR_MICROSIEMENS))


def _reduced(excerpt: Excerpt, block: Block) -> np.ndarray:
    """The block's own beats, or its samples at the slow rate, as (time, value) rows."""
    if excerpt.type == "rr":
        rows = np.column_stack(beat_series(excerpt.values, excerpt.first))
        return rows[(rows[:, 0] >= block.start_s) & (rows[:, 0] < block.end_s)]
    if excerpt.type in LOWEST_RATE_HZ:
        times_s = excerpt.start_s + find_beats(excerpt.values, excerpt.rate_hz, excerpt.type)
        times_s = times_s[(times_s >= block.start_s) & (times_s < block.end_s)]
        return np.stack([times_s, np.zeros_like(times_s)], axis=1)
    times_s = block.start_s + np.arange(round(BLOCK_S * SLOW_RATE_HZ)) / SLOW_RATE_HZ
    positions = times_s * excerpt.rate_hz - excerpt.first
    band_hz = EDA_BAND_HZ if excerpt.type == "eda" else (None, None)
    values = resample_at(excerpt.values[None], excerpt.rate_hz, positions, SLOW_RATE_HZ, band_hz)
    return np.stack([times_s, values[0]], axis=1)


def _absent(recording: Recording, wanted: str) -> DataError:
    names = ", ".join(channel.name for channel in recording.channels)
    return DataError(f"{recording.name} has no {wanted} channel for view=vitals. It has: {names}.")
