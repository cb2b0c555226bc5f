"""Keep a table's samples, with bounded memory."""

import tempfile
import weakref
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import IO, NamedTuple

import numpy as np

from ...files import cache_folder, writing
from ..beat_intervals import RATE_HZ, interval_channel
from ..recording import Channel, Samples
from ..samples import Lazy, PlacedSamples, joined
from .beat_lists import Beats

_MEMORY_BYTES = 32 * 2**20  # more than this goes to a scratch file


class Stretch(NamedTuple):
    """Consecutive samples of all channels."""

    start: int  # the number of its first sample
    values: np.ndarray  # (samples, channels)


class Store:
    """Keeps samples in memory while they are few, and in an unnamed scratch file after that."""

    def __init__(self) -> None:
        self.blocks: list[tuple[int, int, np.ndarray | int]] = []  # start, length, data or offset
        self.scratch: IO[bytes] | None = None
        self.beats: list[Beats] = []
        self.bytes = 0

    def add(self, stretches: Iterable[Stretch | Beats]) -> None:
        """Append stretches or beats, which must come in time order."""
        for stretch in stretches:
            if isinstance(stretch, Beats):
                self.beats.append(stretch)
                continue
            start, values = stretch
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
        if self.beats:
            places, intervals_ms = map(np.concatenate, zip(*self.beats, strict=True))
            ends_s = (places + 1) / RATE_HZ
            return tuple(interval_channel(item.name, ends_s, intervals_ms) for item in channels)
        return tuple(replace(item, samples=self.samples(i)) for i, item in enumerate(channels))
