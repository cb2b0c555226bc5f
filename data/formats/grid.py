"""Put a table's rows on an even time grid, and store them with bounded memory."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import IO, NamedTuple

import numpy as np

from ...files import cache_folder, writing
from ..recording import Channel, Samples
from ..samples import Lazy, PlacedSamples, joined
from .base import Hints, check_size, settle_rate
from .clock import Clock
from .columns import Roles

_MEMORY_BYTES = 32 * 2**20  # more than this goes to a scratch file
_FILLED_GAP = 1024  # shorter gaps are stored as NaN, and longer ones not at all


class Stretch(NamedTuple):
    """Consecutive samples of all channels."""

    start: int  # the number of its first sample
    values: np.ndarray  # (samples, channels)


class Grid:
    """Turns a table's rows into evenly spaced samples, by its time column or else its rate."""

    def __init__(self, name: str, roles: Roles, stated_hz: float | None, hints: Hints) -> None:
        self.name, self.roles = name, roles
        self.length = 0
        self.clock: Clock | None = None
        self.waiting = np.empty((0, len(roles.signals)))
        self.rate_hz = 0.0
        if roles.time is None:
            self.rate_hz = settle_rate(name, stated_hz, hints)
            check_size(name, 0, self.rate_hz)
        else:
            types = [channel.type for channel in roles.channels]
            self.clock = Clock(name, hints, types, roles.unit_s, stated_hz)

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The channels, without samples. Empty until the rate is known."""
        blank = partial(replace, samples=np.empty(0), rate_hz=self.rate_hz)
        return tuple(map(blank, self.roles.channels)) if self.rate_hz else ()

    def add(self, rows: np.ndarray, final: bool = False) -> Iterator[Stretch]:
        """Take rows of (time, *signals), or of signals alone, and yield the samples now placed."""
        if self.clock is None:
            self.length += len(rows)
            if len(rows):
                yield Stretch(self.length - len(rows), rows)
            return
        stamps, rows = rows[:, 0], np.concatenate([self.waiting, rows[:, 1:]])
        places = self.clock.place(stamps, final, rows)
        self.rate_hz = self.clock.rate_hz
        rows, self.waiting = rows[: len(places)][places >= 0], rows[len(places) :]
        places = places[places >= 0]
        cuts = np.flatnonzero(np.diff(places) > _FILLED_GAP) + 1
        for where, values in zip(np.split(places, cuts), np.split(rows, cuts), strict=True):
            if len(where):
                filled = np.full((where[-1] - where[0] + 1, rows.shape[1]), np.nan)
                filled[where - where[0]] = values
                yield Stretch(int(where[0]), filled)


class Store:
    """Keeps samples in memory while they are few, and in an unnamed scratch file after that."""

    def __init__(self) -> None:
        self.blocks: list[tuple[int, int, np.ndarray | int]] = []  # start, length, data or offset
        self.scratch: IO[bytes] | None = None
        self.bytes = 0

    def add(self, stretches: Iterable[Stretch]) -> None:
        """Append stretches, which must come in time order."""
        for start, values in stretches:
            self.bytes += values.nbytes
            by_channel = np.ascontiguousarray(values.T)
            if by_channel.size:
                kept = by_channel if self.bytes <= _MEMORY_BYTES else self._spill(by_channel)
                self.blocks.append((start, len(values), kept))

    def samples(self, index: int) -> Lazy:
        """Return channel `index` as lazy samples, with NaN between the stretches."""

        def column(kept: np.ndarray | int, length: int) -> Samples:
            if isinstance(kept, int):
                return Lazy(length, partial(self._read, kept + 8 * index * length))
            return kept[index]

        return joined([PlacedSamples(at, n, column(kept, n)) for at, n, kept in self.blocks])

    def _spill(self, values: np.ndarray) -> int:
        # The system's temporary folder is often held in memory.
        folder = cache_folder()
        with writing(folder):
            if self.scratch is None:
                folder.mkdir(parents=True, exist_ok=True)
                self.scratch = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
                weakref.finalize(self, self.scratch.close)
            offset = self.scratch.tell()
            self.scratch.write(values.data)
            self.scratch.flush()
        return offset

    def _read(self, offset: int, first: int, last: int) -> np.ndarray:
        assert self.scratch is not None
        self.scratch.seek(offset + 8 * first)
        return np.frombuffer(self.scratch.read(8 * (last - first)))

    def fill(self, channels: Iterable[Channel]) -> tuple[Channel, ...]:
        """Return `channels` with the stored samples attached, in column order."""
        return tuple(replace(item, samples=self.samples(i)) for i, item in enumerate(channels))
