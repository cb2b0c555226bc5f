"""Beats and intervals of a short ECG that can be trusted despite noise, in either polarity.

A threshold on the QRS energy takes artefacts for beats and misses small ones, and each mistake
looks like an arrhythmia. Here a beat counts if it matches the window's own commonest QRS complex.
Whatever else lies between two such beats is either an ectopic beat or noise, and noise is left out.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from .filters import band_filter

QRS_BAND_HZ = (5.0, 25.0)
HALF_QRS_S = 0.1
REFRACTORY_S = 0.25
TRUSTED_FIT_SHARE = 0.9  # of the fit that the better beats reach
BURST_SHARE = 0.4  # of a typical beat's QRS envelope
# An ectopic beat displaces a normal one, so its neighbours lie further apart than usual.
DISPLACED_INTERVALS = 1.4
ALIKE = 0.9  # the correlation above which two bursts are beats of one origin
_TINY = 1e-30


class Beats(NamedTuple):
    """The beats of one window.

    Attributes:
        typical: The sample numbers of the beats that match the commonest QRS complex.
        intervals_s: From each beat to the next, ectopic ones included. NaN where noise hides beats.
        ectopic: For each interval, whether it ends in a beat of another shape.
        silence_s: The longer of the quiet stretches before the first beat and after the last.
    """

    typical: np.ndarray
    intervals_s: np.ndarray
    ectopic: np.ndarray
    silence_s: float


def trusted_beats(leads: np.ndarray, rate_hz: float) -> Beats | None:
    """Find the beats in filtered leads of shape (leads, time), or None if no two are alike."""
    half = round(HALF_QRS_S * rate_hz)
    sharp = leads - ndimage.uniform_filter1d(leads, half, axis=1)
    power = np.square(band_filter(leads, rate_hz, *QRS_BAND_HZ)).sum(axis=0)
    envelope = np.sqrt(ndimage.uniform_filter1d(power, round(0.08 * rate_hz)).clip(0))
    typical = _typical_beats(sharp, envelope, rate_hz)
    if len(typical) < 2:
        return None
    bursts = _bursts(envelope, typical, rate_hz)
    between = np.split(bursts, np.searchsorted(bursts, typical))
    gaps = np.diff(typical)
    clean = np.array([not len(found) for found in between[1:-1]])
    # In bigeminy no interval is clean, and any gap of a second may hold an ectopic beat.
    usual = np.median(gaps[clean]) if clean.sum() >= max(2, 0.2 * len(gaps)) else 0.7 * rate_hz
    intervals, ectopic = [], []
    for first, gap, found in zip(typical, gaps, between[1:-1], strict=False):
        if not len(found) or gap <= DISPLACED_INTERVALS * usual:
            steps = [gap]  # no beat fits in between, so any burst there is noise
        else:
            steps = np.diff([first, *found, first + gap]).tolist()
            if not _are_beats(sharp, found, steps, rate_hz):
                steps = [np.nan]
        intervals += steps
        ectopic += [True] * (len(steps) - 1) + [False]
    every = np.concatenate([typical, bursts])
    silence_s = max(every.min(), len(envelope) - every.max()) / rate_hz
    return Beats(typical, np.array(intervals) / rate_hz, np.array(ectopic), float(silence_s))


def _typical_beats(sharp: np.ndarray, envelope: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return the places where the commonest QRS complex fits, in shape and in size."""
    half = round(HALF_QRS_S * rate_hz)
    usual = np.median(ndimage.maximum_filter1d(envelope, round(1.8 * rate_hz)))
    peaks = _peaks(envelope, 0.25 * usual, rate_hz)
    if np.sum(strong := envelope[peaks] >= 0.5 * usual) >= 2:
        peaks = peaks[strong]
    if len(peaks) < 2 or not usual > 0:
        return peaks[:0]
    power = np.square(sharp).sum(axis=0)
    near = peaks[:, None] + np.arange(-half // 2, half // 2 + 1)
    peaks = near[np.arange(len(near)), power[near].argmax(axis=1)]
    shapes = _around(sharp, peaks, half)
    rows = shapes.reshape(len(peaks), -1)
    energy = np.square(rows).sum(axis=1)
    likeness = 2 * rows @ rows.T / (energy[:, None] + energy + _TINY)
    template = shapes[(likeness - 0.7).clip(0).sum(axis=1).argmax()]
    size = np.sqrt(ndimage.uniform_filter1d(power, 2 * half + 1).clip(_TINY) * (2 * half + 1))
    for _ in range(2):  # the second template is a median of the first one's better matches
        product = sum(signal.correlate(*pair, "same") for pair in zip(sharp, template, strict=True))
        norm = np.linalg.norm(template) + _TINY
        gain = np.abs(product / norm**2).clip(1e-9)
        fit = product / (size * norm) * np.sqrt(np.minimum(gain, 1 / gain))
        if len(peaks := _peaks(fit, 0.5, rate_hz)) < 2:
            return peaks[:0]
        template = np.median(_around(sharp, peaks[fit[peaks] >= np.median(fit[peaks])], half), 0)
    return peaks[fit[peaks] >= TRUSTED_FIT_SHARE * np.percentile(fit[peaks], 75)]


def _bursts(envelope: np.ndarray, typical: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return the peaks of QRS energy that are neither a typical beat nor its T wave."""
    height = np.median(ndimage.maximum_filter1d(envelope, round(HALF_QRS_S * rate_hz))[typical])
    around = typical[:, None] + np.arange(-round(0.14 * rate_hz), round(0.45 * rate_hz))
    own = np.minimum(np.median(envelope.take(around, mode="clip"), axis=0), 0.6 * height)
    own[: round(0.3 * rate_hz)] = np.inf  # the QRS complex itself
    inside = (around >= 0) & (around < len(envelope))
    rest = envelope.copy()
    np.subtract.at(rest, around[inside], np.broadcast_to(own, around.shape)[inside])
    padded = np.pad(rest.clip(0), 1)  # so that a beat cut by the window's edge is a peak too
    distance = round(0.16 * rate_hz)
    return signal.find_peaks(padded, BURST_SHARE * height, distance=distance)[0] - 1


def _are_beats(sharp: np.ndarray, bursts: np.ndarray, steps: list[int], rate_hz: float) -> bool:
    """Tell whether the bursts in a gap are timed like beats and, if several, are alike."""
    if min(steps[:-1]) < 0.28 * rate_hz or steps[-1] < 0.4 * rate_hz:
        return False
    half = round(HALF_QRS_S * rate_hz)
    shapes = _around(sharp, bursts, half)
    shapes /= np.linalg.norm(shapes, axis=(1, 2), keepdims=True) + _TINY
    return all(
        signal.correlate(one, other)[len(sharp) - 1].max() > ALIKE
        for one, other in pairwise(shapes)
    )


def _peaks(values: np.ndarray, height: float, rate_hz: float) -> np.ndarray:
    peaks = signal.find_peaks(values, height, distance=round(REFRACTORY_S * rate_hz))[0]
    half = round(HALF_QRS_S * rate_hz)
    return peaks[(peaks >= half) & (peaks < len(values) - half)]


def _around(leads: np.ndarray, peaks: np.ndarray, half: int) -> np.ndarray:
    """Return (peaks, leads, time), `half` samples to each side."""
    index = peaks[:, None] + np.arange(-half, half + 1)
    return leads.take(index, axis=1, mode="clip").swapaxes(0, 1)
