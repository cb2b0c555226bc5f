"""Stage one of the cascade: score each beat by how far it is from a person's earlier beats.

    shape distance = distance to the reference / this person's usual distance
    prematurity    = mean of log(usual interval / interval before) and log(interval after / before)
    suspicion      = shape distance + max(prematurity, 0) / this person's usual |prematurity|

With a PPG, the shape distance is the geometric mean of both channels' figures, so a disturbed ECG
over an undisturbed pulse counts for less. Memory is a fixed number of beats.
"""

import math
from collections import deque
from statistics import median

import numba
import numpy as np

from .distances import Measure

REFERENCES = ("previous", "template", "running")
# `rank` is the share of earlier beats that were less suspicious; the interval is the one before.
VERDICT = ("suspicion", "rank", "shape_distance", "prematurity", "interval_s")
TEMPLATE_BEATS = 128
USUAL_BEATS = 256  # for the medians that scale distance and prematurity
RHYTHM_BEATS = 16
RANK_BEATS = 10_000  # ten beats above the strictest cut, 0.1%
UPDATE_BEATS = 32
REFRESH_BEATS = 8
ON_TIME = 0.15  # a beat more premature than this teaches nothing about the usual beat
LEAST_DISTANCE = 0.01  # keeps a noiseless signal from dividing by zero
LEAST_IRREGULARITY = 0.02


class RingBuffer:
    """A fixed-size buffer of the latest rows, each of shape `shape`, in no particular order."""

    def __init__(self, size: int, *shape: int) -> None:
        self.rows = np.empty((size, *shape), np.float32)
        self.count = 0

    def add(self, rows: np.ndarray) -> None:
        """Store `rows` over the oldest ones. Give no more than `size` rows at a time."""
        place = self.count % len(self.rows)
        fitting = min(len(rows), len(self.rows) - place)
        self.rows[place : place + fitting] = rows[:fitting]
        if fitting < len(rows):
            self.rows[: len(rows) - fitting] = rows[fitting:]
        self.count += len(rows)

    def keep_latest(self, count: int) -> None:
        """Discard all but the latest `count` rows."""
        latest = self.rows[np.arange(max(self.count - count, 0), self.count) % len(self.rows)]
        self.count = 0
        self.add(latest)

    def median(self) -> np.ndarray:
        """Return the median row, ignoring NaN. Sorting is several times faster than nanmedian."""
        ordered = np.sort(self.rows[: self.count].reshape(-1, self.rows[0].size).T)
        present, columns = (~np.isnan(ordered)).sum(axis=1), np.arange(len(ordered))
        middle = ordered[columns, (present - 1) // 2] + ordered[columns, present // 2]
        return middle.reshape(self.rows.shape[1:]).astype(float) / 2


class BeatHistory:
    """One person's beat template, usual distance and usual rhythm, updated as beats arrive.

    `shape` is a segment's (channels, time), ECG first. `reference` is one of `REFERENCES`. `timing`
    adds prematurity to the suspicion, and `scale` maps each reference to 0..1 and its beat alike.
    """

    def __init__(
        self, shape: tuple[int, int], reference: str, measure: Measure, timing: bool, scale: bool
    ) -> None:
        self.reference, self.measure, self.timing, self.scale = reference, measure, timing, scale
        self.segments = RingBuffer(TEMPLATE_BEATS, *shape)
        self.distances = RingBuffer(USUAL_BEATS, shape[0])
        self.irregularity = RingBuffer(USUAL_BEATS)
        self.suspicions = RingBuffer(RANK_BEATS)
        self.intervals_s: deque[float] = deque(maxlen=RHYTHM_BEATS)
        self.template = np.full(shape, np.nan)
        self.usual_distance = np.ones(shape[0])
        self.usual_irregularity = LEAST_IRREGULARITY
        self.learnt_at = self.scaled_at = 0

    def refresh(self) -> None:
        """Take the latest beats as normal, and restart learning the template from them."""
        self.segments.keep_latest(REFRESH_BEATS)
        self.distances.count = self.irregularity.count = self.learnt_at = self.scaled_at = 0

    def judge(
        self, segments: np.ndarray, before_s: np.ndarray, after_s: np.ndarray, is_beat: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Score the next beats and add them to the history.

        `segments` is (beats, channels, time), and the other arrays are (beats,). `before_s` and
        `after_s` are the intervals around each beat; the first may be NaN. `is_beat` is False for a
        stretch of a pause, which is scored but not learnt from.

        Returns each segment stacked on its reference, (beats, 2 * channels, time), and the values
        named in `VERDICT`, (beats, 5). A channel that a segment lacks is NaN going in and zero
        coming out.
        """
        verdict = np.empty((len(segments), len(VERDICT)))
        verdict[:, 3:] = self._rhythm(before_s, after_s, is_beat)
        is_typical = is_beat & (verdict[:, 3] < ON_TIME) if self.timing else is_beat
        pairs = _paired(segments, self._references(segments, is_typical), self.scale)
        channels = segments.shape[1]
        distances = self.measure(pairs[:, :channels], pairs[:, channels:]) + LEAST_DISTANCE
        distances[np.isnan(segments[:, :, 0])] = np.nan
        self.distances.add(distances[is_typical])
        self.irregularity.add(np.abs(verdict[is_beat, 3]))
        if _update_due(self.distances.count, self.scaled_at):
            # A template of very few beats lies too near them, which would raise early alarms.
            self.usual_distance = self.distances.median() * (1 + 48 / self.distances.count**2)
            self.usual_irregularity = max(float(self.irregularity.median()), LEAST_IRREGULARITY)
            self.scaled_at = self.distances.count
        weight = 1 / self.usual_irregularity if self.timing else 0.0
        ring = self.suspicions
        _score_beats(verdict, distances / self.usual_distance, weight, ring.rows, ring.count)
        ring.count += len(verdict)
        return pairs, verdict

    def _rhythm(
        self, before_s: np.ndarray, after_s: np.ndarray, is_beat: np.ndarray
    ) -> list[tuple[float, float]]:
        """Return each beat's prematurity and the interval before it, in seconds."""
        rows = []
        for before, after, real in zip(before_s.tolist(), after_s.tolist(), is_beat, strict=True):
            usual = median(self.intervals_s or [after])
            before = before if before > 0 else usual
            rows.append((math.log(math.sqrt(usual * after) / before), before))
            if real:
                self.intervals_s.append(before)
        return rows

    def _references(self, segments: np.ndarray, is_typical: np.ndarray) -> np.ndarray:
        """Update the template, and return one reference for each segment or one for all."""
        if self.reference == "previous":
            found = np.concatenate([self.template[None], segments[:-1]])
            self.template = segments[-1]
            return found
        self.segments.add(segments[is_typical][-TEMPLATE_BEATS:])
        if _update_due(self.segments.count, self.learnt_at):
            learning = self.reference == "running" or self.learnt_at < TEMPLATE_BEATS
            # A PPG may begin after the ECG's template is fixed.
            updatable = learning | np.isnan(self.template)
            if updatable.any():
                self.template = np.where(updatable, self.segments.median(), self.template)
            self.learnt_at = self.segments.count
        return self.template[None]


def _update_due(count: int, updated_at: int) -> bool:
    """Whether to recompute a median: after every block at first, then every `UPDATE_BEATS`."""
    return count > updated_at and (updated_at < UPDATE_BEATS or count - updated_at >= UPDATE_BEATS)


@numba.njit(cache=True)
def _paired(segments: np.ndarray, references: np.ndarray, scale: bool) -> np.ndarray:
    """Stack each segment on its reference, or on itself where no reference is known yet.

    `scale` brings the reference to 0..1 and its beat alike, so a change in height stays visible.
    """
    count, channels, length = segments.shape
    pairs = np.zeros((count, 2 * channels, length))
    for row in range(count):
        for channel in range(channels):
            beat, reference = segments[row, channel], references[row % len(references), channel]
            if np.isnan(beat[0]):
                continue
            if np.isnan(reference[0]):
                reference = beat
            low, spread = 0.0, 1.0
            if scale:
                low = high = reference[0]
                for value in reference:
                    low, high = min(low, value), max(high, value)
                spread = high - low if high > low else 1.0
            for time in range(length):
                pairs[row, channel, time] = (beat[time] - low) / spread
                pairs[row, channels + channel, time] = (reference[time] - low) / spread
    return pairs


@numba.njit(cache=True)
def _score_beats(
    verdict: np.ndarray, ratios: np.ndarray, weight: float, earlier: np.ndarray, count: int
) -> None:
    """Fill in suspicion, rank and shape distance, and add each suspicion to `earlier`."""
    for row in range(len(verdict)):
        ecg, ppg = ratios[row, 0], ratios[row, -1]
        shape = ecg if np.isnan(ppg) else np.sqrt(ecg * ppg)
        suspicion = np.float32(shape + weight * max(verdict[row, 3], 0.0))
        known, below = min(count + row, len(earlier)), 0
        for index in range(known):
            below += earlier[index] < suspicion
        earlier[(count + row) % len(earlier)] = suspicion
        verdict[row, 0], verdict[row, 1], verdict[row, 2] = suspicion, below / max(known, 1), shape
