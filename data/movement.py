"""Find vigorous movement in a recording's accelerometer.

Movement is the root mean square of the acceleration about its mean, in each second. Removing the
mean removes gravity, so posture does not count.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numba
import numpy as np

from .channel_names import site
from .recording import Channel, Recording
from .samples import mapped
from .units import conversion, standard_unit
from .views.base import Excerpt

VIGOROUS_G = 0.3  # more than the gestures of speech mostly give
MOVING_SHARE = 0.5  # of a window's seconds
LOWEST_RATE_HZ = 8.0  # limbs move at up to 4 Hz
# What 1 g reads in files that state no unit: g, m/s², Empatica's 1/64 g, and mg.
GRAVITY_READINGS = (1.0, 9.80665, 64.0, 1000.0)
UNSCALED = "acc of unknown unit"  # the type given to such axes


def find_accelerometer(recording: Recording, sensor: Channel) -> list[Channel]:
    """Return the axes of the accelerometer that is worn with `sensor`, in g where that is known.

    Of several, it is the one whose name shares a word, such as "wrist", or else the first.
    """
    devices: dict[tuple[str, float], list[Channel]] = {}
    for channel in recording.channels:
        if channel.type == "acc" and channel.rate_hz >= LOWEST_RATE_HZ:
            place = re.sub(r"(^|-)([xyz]|\d)(?=-|$)", "", site(channel.name))
            devices.setdefault((place, channel.rate_hz), []).append(channel)
    if not devices:
        return []
    words = set(site(sensor.name).split("-"))
    axes = devices[max(devices, key=lambda key: len(words & set(key[0].split("-"))))][:3]
    if to_g := conversion(standard_unit(axes[0].unit), "g"):
        return [replace(axis, samples=mapped(axis.samples, to_g), unit="g") for axis in axes]
    # Gravity shows the scale, but only to all three axes together.
    return [replace(axis, type=UNSCALED) for axis in axes] if len(axes) == 3 else []


def in_movement(axes: Sequence[Excerpt], first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return whether each window, given by its positions in the excerpts, is mostly movement."""
    length = min(len(axis.values) for axis in axes)
    values = np.stack([axis.values[:length] for axis in axes])
    return _moving(values, first, last, axes[0].rate_hz, axes[0].type != UNSCALED)


@numba.njit(cache=True)
def _moving(
    values: np.ndarray, first: np.ndarray, last: np.ndarray, rate_hz: float, is_in_g: bool
) -> np.ndarray:
    moving = np.zeros(len(first), dtype=np.bool_)
    for row in range(len(first)):
        steady, varying = _sizes(values[:, first[row] : last[row]], rate_hz)
        known = np.isfinite(varying)
        if known.any():
            gravity = 1.0 if is_in_g else _gravity(steady[known].mean(), varying[known].mean())
            moving[row] = np.mean(varying > VIGOROUS_G * gravity) > MOVING_SHARE
    return moving


@numba.njit(cache=True)
def _sizes(window: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of the mean of (axes, time) in each second, and the RMS about that mean."""
    length = window.shape[1]
    count = max(round(length / rate_hz), min(length, 1))
    steady, varying = np.zeros(count), np.zeros(count)
    for second in range(count):
        for axis in window:
            part = axis[second * length // count : (second + 1) * length // count]
            steady[second] += part.mean() ** 2
            varying[second] += part.var()
    return np.sqrt(steady), np.sqrt(varying)


@numba.njit(cache=True)
def _gravity(steady: float, varying: float) -> float:
    """Return what 1 g reads, or infinity if the steady part is not recognisably gravity."""
    # Where a device has removed gravity, the steady part is far smaller than the varying one.
    if varying < 2 * steady:
        for reading in GRAVITY_READINGS:
            if 0.6 < steady / reading < 1.6:
                return reading
    return np.inf
