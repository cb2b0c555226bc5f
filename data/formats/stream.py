"""Parse delimited text as it arrives. Streams and files go through the same parser."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..recording import Channel, Recording
from .base import Hints, Stated
from .cells import is_comment
from .columns import assign_roles
from .grid import Grid, Store, Stretch
from .preamble import BODY_LINES, has_numbers, is_blank, read_preamble
from .rows import RowParser
from .stamps import StampReader
from .text import LineDecoder, repair

log = logging.getLogger(__name__)

MAX_TITLE_LINES, MAX_TOP_LINES = 2000, 2**18  # a file may open with a long gap
_GAP_BLOCK = 2**16


class SampleStream:
    """Parses a live text stream into blocks of shape (samples, channels), with NaN in gaps.

    Nothing comes out until the opening rows have settled the columns and the rate. The options
    are those of `read_recording`.
    """

    def __init__(self, name: str = "the stream", **options: Any) -> None:
        self.parser = TextParser(name, Hints.of(**options))
        self.length = 0

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The channels, without samples. Empty until the columns and the rate are known."""
        return self.parser.channels

    def feed(self, data: bytes | str) -> Iterator[np.ndarray]:
        """Take the next piece of text, cut anywhere, and yield the blocks that it completes."""
        return self._blocks(self.parser.feed(data))

    def finish(self) -> Iterator[np.ndarray]:
        """End the stream, and yield the blocks that were held back."""
        return self._blocks(self.parser.feed(b"", final=True))

    def _blocks(self, stretches: list[Stretch]) -> Iterator[np.ndarray]:
        for start, values in stretches:
            for at in range(self.length, start, _GAP_BLOCK):
                yield np.full((min(_GAP_BLOCK, start - at), values.shape[1]), np.nan)
            self.length = start + len(values)
            yield values


def read_delimited(
    name: str, pieces: Iterable[bytes] | Iterable[str], hints: Hints, stated: Stated | None = None
) -> Recording:
    """Read all the pieces of a delimited text. `stated` is what another file says of it."""
    if stated:
        hints = replace(hints, rate_hz=stated.rate_hz, channels=tuple(stated.names))
    parser, store = TextParser(name, hints), Store()
    for piece in pieces:
        store.add(parser.feed(piece))
    store.add(parser.feed(b"", final=True))
    return Recording(name, store.fill(parser.channels))


class TextParser:
    """Buffers a text's first lines until its layout can be inferred, then parses its rows."""

    def __init__(self, name: str, hints: Hints) -> None:
        self.name, self.hints = name, hints
        self.decoder = LineDecoder(name, hints.encoding)
        self.top: list[str] = []
        self.numeric_lines = self.title_lines = 0
        self.body: _Body | None = None

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.body.grid.channels if self.body else ()

    def feed(self, data: bytes | str, final: bool = False) -> list[Stretch]:
        """Take the next piece of text, and return the samples that it completes."""
        lines = self.decoder.feed(data, final)
        if self.body is None:
            used = self._fill_top(lines)
            if used is None and not final:
                return []
            top = repair(self.top)[0]
            self.body = _Body(self.name, top, self.hints)
            lines = top[self.body.rows.line :] + (lines[used:] if used is not None else [])
        if final and lines and self.decoder.rest and self.body.rows.is_cut_short(lines[-1]):
            log.warning(f"{self.name} ends in the middle of a row, which is left out.")
            lines.pop()
        return self.body.add(lines, final)

    def _fill_top(self, lines: list[str]) -> int | None:
        """Buffer lines. Return how many it took to complete the top, or None if it needs more."""
        for count, line in enumerate(lines, 1):
            self.top.append(line)
            if has_numbers(line):
                self.numeric_lines += 1
            elif is_comment(line):
                self.title_lines += 1
            elif not is_blank(line):
                self.title_lines, self.numeric_lines = self.title_lines + 1, 0
            is_endless = self.title_lines == MAX_TITLE_LINES or len(self.top) == MAX_TOP_LINES
            if self.numeric_lines == BODY_LINES or is_endless:
                return count
        return None


class _Body:
    """Parses the rows below the preamble, calibrates them, and puts them on the time grid."""

    def __init__(self, name: str, top: list[str], hints: Hints) -> None:
        preamble = read_preamble(name, top, hints)
        columns = preamble.columns
        roles = assign_roles(name, columns, hints)
        self.period, self.count = preamble.counter_period, None
        if self.period and np.median(np.diff(columns[0].opening) % self.period) == 1:
            roles = replace(roles, time=0, unit_s=1 / (preamble.rate_hz or 1))
        else:
            self.period = 0
        times = [] if roles.time is None else [roles.time]
        stamped = any(columns[index].holds == "stamps" for index in times)
        dates = [index for index, column in enumerate(columns) if column.holds == "dates"]
        self.rows = RowParser(
            name,
            preamble.dialect,
            len(columns),
            [*times, *roles.signals],
            line=preamble.first_row,
            timed=bool(times),
            stamps=StampReader(hints.day_first) if stamped else None,
            date=dates[0] if dates and roles.time in (dates[0] - 1, dates[0] + 1) else None,
        )
        self.gains = np.array([columns[index].gain for index in self.rows.wanted])
        self.offsets = np.array([columns[index].offset for index in self.rows.wanted])
        self.grid = Grid(name, roles, preamble.rate_hz, hints)

    def add(self, lines: list[str], final: bool) -> list[Stretch]:
        rows = self.rows.parse(lines) * self.gains + self.offsets
        if self.period and len(rows):  # the samples that a wireless link lost show in the counter
            before = rows[0, 0] - 1 if self.count is None else self.count
            steps = np.nan_to_num(np.diff(rows[:, 0], prepend=before) % self.period, nan=1)
            rows[:, 0] = before + np.cumsum(steps)
            self.count = rows[-1, 0]
        if final:
            self.rows.report()
        return list(self.grid.add(rows, final))
