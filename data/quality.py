"""Judge the signal quality of windows from their raw samples: gaps, flat lines, clipping, movement.

Training, evaluation and `detect` all ask `sensor_trouble`. docs/quality.md states the rules.
"""

import math
from collections.abc import Sequence

import numba
import numpy as np

from . import beat_intervals
from .layout import Layout
from .movement import find_accelerometer, in_movement
from .recording import Channel, Recording
from .views.base import Excerpt

OK, MOVEMENT, CLIPPING, FLAT, GAP, UNSCORABLE = range(6)  # a window is named after its worst
NAMES = ("ok", "movement", "clipping", "flat", "gap", "unscorable")
GAP_S, GAP_SHARE = 1.0, 0.05  # whichever is less
# A list of beat intervals often drops a doubtful beat, and with it two intervals.
LIST_GAP_S, LIST_COVER_HZ = 3.0, 20.0
CLIPPED_SHARE, SLOW_CLIPPED_SHARE = 0.01, 0.05  # the second is for breathing and EDA
CLIPPED_S, EDA_CLIPPED_S = 0.04, 2.0  # a peak may repeat its value for less than this by chance
# How long a live sensor may repeat one value. Temperature, rates and acceleration do so for long.
FLAT_S = dict.fromkeys(("ecg", "ppg", "eeg", "emg", "eog", "bp"), 1.0) | {"resp": 5.0, "eda": 10.0}
UNKNOWN_FLAT_S, WAVEFORM_HZ = 2.0, 25.0  # for a channel of no known type, if it is this fast
# A wearable's coarse EDA holds one value on calm or dry skin, but seldom for this long.
STEADY_EDA_S, STEADY_EDA_SAMPLES = 60.0, 480  # whichever is less
MOVEMENT_SPOILS = ("ppg", "eda")  # these sensors rest on the skin by pressure alone
ZERO_IS_MISSING = ("hr", "spo2")  # what a monitor writes while it has no reading
PROBES, PROBE_S = 15, 10.0
READ_SAMPLES = 2_000_000  # at most so many are read at once, of all channels together


class Sensors(list[Channel]):
    """The channels that a view selects from a recording, and what else judges their quality.

    Attributes:
        accelerometer: The axes by which movement is judged. Empty if the recording has none, if
            the view reads nothing that movement spoils, or if it reads acceleration itself.
        history_s: How far before a window its samples are needed.
        ahead_s: How far after it. A beat interval covers time before its own sample.
    """

    def __init__(self, selected: Sequence[Channel], recording: Recording) -> None:
        super().__init__(selected)
        types = {channel.type for channel in selected}
        worn = [channel for channel in selected if channel.type in MOVEMENT_SPOILS]
        is_judged = worn and "acc" not in types
        self.accelerometer = find_accelerometer(recording, worn[0]) if is_judged else []
        self.ahead_s = beat_intervals.LONGEST_S if "rr" in types else 0.0
        self.history_s = STEADY_EDA_S if "eda" in types else self.ahead_s


def read_excerpts(channels: Sequence[Channel], from_s: float, until_s: float) -> list[Excerpt]:
    """Read each channel's samples between two times, as far as they exist."""
    excerpts = []
    for channel in channels:
        last = min(math.ceil(until_s * channel.rate_hz) + 1, len(channel.samples))
        first = min(max(math.floor(from_s * channel.rate_hz), 0), last)
        values = np.array(channel.samples[first:last] if first < last else (), dtype=float)
        excerpts.append(Excerpt(values, first, channel.rate_hz, channel.type))
    return excerpts


def recording_quality(
    sensors: Sensors, start_s: np.ndarray, end_s: np.ndarray, scorable: np.ndarray
) -> np.ndarray:
    """Return the name of each window's quality, reading the recording a part at a time."""
    read_s = READ_SAMPLES / sum(item.rate_hz for item in (*sensors, *sensors.accelerometer))
    trouble = np.zeros((len(start_s), len(sensors)), dtype=np.int8)
    parts = start_s // read_s
    for part in np.unique(parts):
        rows = parts == part
        span_s = start_s[rows].min() - sensors.history_s, end_s[rows].max() + sensors.ahead_s
        excerpts, axes = (read_excerpts(item, *span_s) for item in (sensors, sensors.accelerometer))
        trouble[rows] = sensor_trouble(excerpts, start_s[rows], end_s[rows], axes)
    return np.array(NAMES, dtype=object)[worst_trouble(trouble, scorable)]


def is_mostly_lost(channel: Channel) -> bool:
    """Tell whether most of 15 stretches from all over a channel are flat or missing."""
    length_s, lost = min(PROBE_S, channel.duration_s), 0
    for start_s in np.linspace(0, channel.duration_s - length_s, PROBES):
        until_s = start_s + length_s + beat_intervals.LONGEST_S * (channel.type == "rr")
        excerpts = read_excerpts([channel], start_s - STEADY_EDA_S, until_s)
        span_s = np.array([start_s]), np.array([start_s + length_s])
        lost += sensor_trouble(excerpts, *span_s).item() >= FLAT
    return lost > PROBES / 2


def array_quality(signals: np.ndarray, layout: Layout) -> np.ndarray:
    """Return the name of each window's quality, for (windows, channels, time) that come cut."""
    edges_s = np.arange(len(signals) + 1) * layout.length / layout.rate_hz
    worst = np.zeros(len(signals), dtype=np.int8)
    for index in layout.own:
        values = signals[:, index].astype(float).ravel()
        type = layout.types[index]
        excerpt = Excerpt(values, 0, layout.rate_hz, "hr" if type == "rr" else type)  # no list
        worst = np.maximum(worst, sensor_trouble([excerpt], edges_s[:-1], edges_s[1:])[:, 0])
    return np.array(NAMES, dtype=object)[worst]


def worst_trouble(trouble: np.ndarray, scorable: np.ndarray) -> np.ndarray:
    """Return each window's code, given its channels' codes and whether it can be scored."""
    worst = trouble.max(axis=1)
    worst[(worst == OK) & ~scorable] = UNSCORABLE
    return worst


def sensor_trouble(
    excerpts: Sequence[Excerpt],
    start_s: np.ndarray,
    end_s: np.ndarray,
    accelerometer: Sequence[Excerpt] = (),
) -> np.ndarray:
    """Return (windows, channels) of the codes OK, MOVEMENT, CLIPPING, FLAT or GAP.

    `excerpts` holds each channel's raw samples, and `start_s` and `end_s` are (windows,). A
    window's code depends on its own samples, and on those within the margins of `Sensors`.
    """
    trouble = np.zeros((len(start_s), len(excerpts)), dtype=np.int8)
    if accelerometer:
        moving = in_movement(accelerometer, *_positions(accelerometer[0], start_s, end_s))
        trouble[np.outer(moving, [item.type in MOVEMENT_SPOILS for item in excerpts])] = MOVEMENT
    for index, excerpt in enumerate(excerpts):
        excerpt = excerpt.evenly_sampled(LIST_COVER_HZ)
        rate_hz, gap_s = excerpt.rate_hz, LIST_GAP_S if excerpt.type == "rr" else GAP_S
        flat_s = FLAT_S.get(excerpt.type, 0.0)
        if excerpt.type == "other" and rate_hz >= WAVEFORM_HZ:
            flat_s = UNKNOWN_FLAT_S
        steady, clipped_s = 0, CLIPPED_S
        if excerpt.type == "eda":
            steady, clipped_s = min(int(STEADY_EDA_S * rate_hz), STEADY_EDA_SAMPLES), EDA_CLIPPED_S
        share = SLOW_CLIPPED_SHARE if flat_s > UNKNOWN_FLAT_S else CLIPPED_SHARE
        limits = (gap_s * rate_hz, flat_s * rate_hz, steady, clipped_s * rate_hz, share)
        values = excerpt.values
        if excerpt.type in ZERO_IS_MISSING:
            values = np.where(values == 0, np.nan, values)
        found = _classify(values, *_positions(excerpt, start_s, end_s), *limits)
        trouble[:, index] = np.maximum(trouble[:, index], found)
    return trouble


def _positions(excerpt: Excerpt, *times_s: np.ndarray) -> list[np.ndarray]:
    indices = (np.round(item * excerpt.rate_hz).astype(int) - excerpt.first for item in times_s)
    return [item.clip(0, len(excerpt.values)) for item in indices]


@numba.njit(cache=True)
def _classify(
    values: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    gap: float,
    flat: float,
    steady: int,
    clipped: float,
    share: float,
) -> np.ndarray:
    """Return one channel's code for each window. All but `share` are counted in samples."""
    trouble = np.zeros(len(first), dtype=np.int8)
    for row in range(len(first)):
        window = values[first[row] : last[row]]
        missing, run, longest, longest_end = 0, 0, 0, 0
        for index, value in enumerate(window):
            if not np.isfinite(value):
                missing += 1
                continue
            run = run + 1 if index and value == window[index - 1] else 1
            if run > longest:
                longest, longest_end = run, first[row] + index + 1
        if missing and missing >= min(gap, GAP_SHARE * len(window)):
            trouble[row] = GAP
        elif flat and longest >= 3:
            if longest >= min(flat, len(window)) and _dead(values[:longest_end], steady):
                trouble[row] = FLAT
            elif _clipped(window, max(clipped, share * len(window))):
                trouble[row] = CLIPPING
    return trouble


@numba.njit(cache=True)
def _dead(values: np.ndarray, steady: int) -> bool:
    """Return whether the last value is zero or less, or has been held for `steady` samples."""
    recent = values[max(len(values) - steady, 0) :]
    return values[-1] <= 0 or (len(recent) == steady and (recent == values[-1]).all())


@numba.njit(cache=True)
def _clipped(window: np.ndarray, least: float) -> bool:
    """Return whether the signal runs into its minimum or maximum and stays for `least` samples.

    A rounded peak also repeats its top value when the resolution is coarse. But a parabola that
    stays within one step over n samples has fallen at most 9 steps n samples further on.
    Resampling hides the step, so on one side it must also fall by 5% of the window's range.
    """
    low, high = np.inf, -np.inf
    for value in window:
        if np.isfinite(value):
            low, high = min(low, value), max(high, value)
    for rail in (low, high):
        if np.count_nonzero(window == rail) < least:
            continue
        step = high - low
        for index in range(1, len(window)):
            size = abs(window[index] - window[index - 1])
            if 1e-4 * (high - low) < size < step:
                step = size
        stuck = run = 0
        for index, value in enumerate(window):
            if value == rail:
                run += 1
                continue
            if 3 <= run < index:
                before = after = 0.0
                for away in range(run):
                    before = max(before, abs(window[max(index - run - 1 - away, 0)] - rail))
                    after = max(after, abs(window[min(index + away, len(window) - 1)] - rail))
                if min(before, after) > 20 * step and max(before, after) > 0.05 * (high - low):
                    stuck += run
            run = 0
        # A value held for most of the window is a resting level, not a rail.
        if least <= stuck < 0.6 * len(window):
            return True
    return False
