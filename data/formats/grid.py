"""Put a table's rows on an even time grid."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import DataError
from .. import beat_intervals
from ..recording import Channel
from ..units import TIME_UNITS_S
from . import beat_lists
from .base import Hints, check_size, option, settle_rate, shown
from .beat_lists import Beats, BeatTimer
from .clock import Clock
from .columns import Roles
from .counter import SampleCounter
from .store import Stretch

log = logging.getLogger(__name__)

_FILLED_GAP = 1024  # shorter gaps are stored as NaN, and longer ones not at all
_CODES = np.arange(-1, 10)


class Grid:
    """Turns a table's rows into samples: by its time column, its rate, or its beat intervals.

    Attributes:
        channels: The channels, without samples. Empty until the rate is known.
        left_out: The columns that are no channels, each with the reason.
    """

    def __init__(self, name: str, roles: Roles, stated_hz: float | None, hints: Hints) -> None:
        self.name, self.roles, self.stated_hz, self.hints = name, roles, stated_hz, hints
        self.channels: tuple[Channel, ...] = ()
        self.left_out = roles.left_out
        self.counter = (
            SampleCounter(name, roles.counter_step) if roles.counter is not None else None
        )
        self.clock: Clock | None = None
        self.beats: BeatTimer | None = None
        self.scales = np.ones(2)  # of a beat's stamp and interval
        self.length = 0
        self.waiting = self.held = np.empty((0, len(roles.signals)))
        self.opening = None if roles.intervals is None else np.empty((0, len(roles.wanted)))
        # For each channel of no type that has held only one-digit codes so far, those codes
        self.codes = {i: set[float]() for i, c in enumerate(roles.channels) if c.type == "other"}
        if self.opening is None:
            self._choose_samples()

    @property
    def is_plain(self) -> bool:
        """Whether row i is sample i, so that the rows need not pass through `add`."""
        return self.opening is None and not (self.clock or self.counter or self.beats)

    def add(self, rows: np.ndarray, final: bool = False) -> Iterator[Stretch | Beats]:
        """Take rows of the columns `roles.wanted`, and yield the samples now placed."""
        if self.opening is not None:
            rows = self.opening = np.concatenate([self.opening, rows])
            has_rate = self.roles.time is not None or self.stated_hz or self.hints.rate_hz
            is_clear = self.roles.names_intervals or has_rate
            count = beat_lists.NAMED_ROWS if is_clear else beat_lists.UNNAMED_ROWS
            if len(rows) < count and not final:
                return
            self.opening = None
            if not self._choose_beats(self._beat_rows(rows[:count])):
                self._choose_samples()
        if self.beats:
            yield self.beats.add(self._beat_rows(rows) * self.scales, final)
            return
        first = len(self.roles.wanted) - len(self.roles.signals)
        numbers = self.counter.numbers(rows[:, first - 1]) if self.counter else None
        values = rows[:, first:]
        if self.clock:
            values = np.concatenate([self.waiting, values]) if len(self.waiting) else values
            places = self.clock.place(rows[:, 0], final, values, numbers)
            values, self.waiting = values[: len(places)], values[len(places) :]
            self._set_rate(self.clock.rate_hz)
            if (places < 0).any():
                places, values = places[places >= 0], values[places >= 0]
            if self.clock.hold and len(places):
                places, values = self._hold(places, values, self.clock.hold)
        else:
            places = self.length + np.arange(len(rows)) if numbers is None else numbers
        if final and self.counter and (not self.clock or self.clock.has_numbers):
            self.counter.report()
        self._watch_for_labels(values, final)
        if len(places):
            self.length = int(places[-1]) + 1
            check_size(self.name, self.length, self.channels[0].rate_hz)
            yield from _stretches(places, values)

    def _watch_for_labels(self, values: np.ndarray, final: bool) -> None:
        """Warn of a channel that may be a label, which would hand the answer to a detector."""
        for index, seen in list(self.codes.items()):
            column = values[:, index]
            if not np.isin(column[~np.isnan(column)], _CODES).all():
                del self.codes[index]
                continue
            seen.update(np.unique(column[~np.isnan(column)]).tolist())
            if final and len(seen) > 1 and len(self.channels) > 1:
                log.warning(
                    f"{self.name}: {shown(self.channels[index].name)} holds only {len(seen)} small "
                    f"whole numbers. If it is a label, leave it out with {option('channels')}."
                )

    def _hold(
        self, places: np.ndarray, values: np.ndarray, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Repeat each row until the next one, unless that is more than `most` samples away."""
        done = len(self.held)  # the last row so far, of which one sample is out already
        places = np.append([self.length - 1] * done, places).astype(np.int64)
        values, self.held = np.concatenate([self.held, values]), values[-1:]
        counts = np.diff(places, append=places[-1] + 1)
        counts[counts > most] = 1
        since = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return (np.repeat(places, counts) + since)[done:], np.repeat(values, counts, 0)[done:]

    def _set_rate(self, rate_hz: float) -> None:
        if rate_hz and not self.channels:
            blank = partial(replace, samples=np.empty(0), rate_hz=rate_hz)
            self.channels = tuple(map(blank, self.roles.channels))

    def _choose_samples(self) -> None:
        roles = self.roles
        if roles.time is None:
            self._set_rate(rate_hz := settle_rate(self.name, self.stated_hz, self.hints))
            check_size(self.name, 0, rate_hz)
        else:
            types = [channel.type for channel in roles.channels]
            self.clock = Clock(
                self.name, self.hints, types, roles.unit_s, self.stated_hz, roles.timing
            )

    def _beat_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return (stamp, interval) for each row. Without a time column the stamps are NaN."""
        stamps = rows[:, 0] * (np.nan if self.roles.time is None else 1)
        return np.stack([stamps, rows[:, (self.roles.intervals or 0) - len(self.roles.signals)]], 1)

    def _choose_beats(self, opening: np.ndarray) -> bool:
        """Decide by the opening (stamp, interval) rows whether each row is a heartbeat."""
        roles, (stamps, values) = self.roles, opening.T
        rate_hz, unit_s = self.stated_hz or self.hints.rate_hz, roles.unit_s
        unit = roles.channels[roles.intervals or 0].unit * roles.names_intervals
        if not (unit_ms := beat_lists.interval_unit_ms(values, unit)):
            return False
        if roles.time is not None:
            unit_s = unit_s or TIME_UNITS_S.get(self.hints.time_unit or "")
            unit_s = beat_lists.beat_stamp_unit(
                stamps, values * unit_ms / 1000, unit_s, roles.names_intervals
            )
            if not unit_s:
                return False
        elif roles.names_intervals:
            if rate_hz and beat_lists.are_resampled(values, rate_hz):
                return False
        elif not beat_lists.vary_like_beats(values):
            if not rate_hz:
                raise DataError(
                    f"{self.name} states no sampling rate and has no time column. Give it with "
                    f"{option('rate_hz')}, or for beat intervals set {option('channels')} to RR."
                )
            return False
        elif rate_hz:
            log.warning(
                f"{self.name} is read as a signal at {rate_hz:g} Hz, but looks like a list of beat "
                f"intervals, which has no rate. If it is one, set {option('channels')} to RR."
            )
            return False
        else:
            log.warning(
                f"{self.name} is read as beat intervals, by the look of its numbers. "
                "Name the column RR to confirm that, or give a sampled signal its rate."
            )
        if self.hints.rate_hz:
            log.warning(f"{self.name} lists beat intervals, so {rate_hz:g} Hz does not apply.")
        self.scales = np.array([unit_s or 1.0, unit_ms])
        self.beats = BeatTimer(self.name, opening * self.scales)
        names = [channel.name for channel in roles.channels]
        name = names.pop(roles.intervals or 0)
        name = name if roles.names_intervals else "RR"
        self.channels = (beat_intervals.interval_channel(name, np.empty(0), np.empty(0)),)
        self.left_out += tuple((other, "beside a list of beat intervals") for other in names)
        return True


def _stretches(places: np.ndarray, values: np.ndarray) -> Iterator[Stretch]:
    if places[-1] - places[0] + 1 == len(places):
        yield Stretch(int(places[0]), values)
        return
    cuts = np.flatnonzero(np.diff(places) > _FILLED_GAP) + 1
    for where, part in zip(np.split(places, cuts), np.split(values, cuts), strict=True):
        filled = np.full((where[-1] - where[0] + 1, values.shape[1]), np.nan)
        filled[where - where[0]] = part
        yield Stretch(int(where[0]), filled)
