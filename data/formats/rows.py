"""Parse lines of samples: all at once where they are regular, and cell by cell where not."""

import logging
import math
from collections import deque
from collections.abc import Collection, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from ...errors import DataError
from .base import option, shown
from .cells import (
    WHITESPACE,
    Dialect,
    is_missing,
    is_number,
    listed_numbers,
    parse_number,
    trimmed,
    without_remark,
)
from .regular_rows import Regular, parse_regular
from .stamps import StampReader, is_stamp
from .text import CELL_BREAK, join_lines, split_lines

log = logging.getLogger(__name__)

_FEW_LINES = 32


@dataclass
class RowParser:
    """Parses some columns of a table's lines, which arrive in batches."""

    name: str
    dialect: Dialect
    width: int  # cells in a row
    wanted: list[int]  # the columns to read
    line: int = 0  # lines read so far, for messages
    timed: bool = False  # whether the first wanted column holds the time
    stamps: StampReader | None = None  # set if that is in clock times
    date: int | None = None  # the column that gives their date
    sparse: Collection[int] = ()  # mostly empty columns, in which events may be noted
    unproven: set[int] = field(default_factory=set)  # wanted, but no number has come in them yet
    intervals: Sequence[int] = ()  # columns whose cells list beats, of which each becomes a row
    remarks: list[tuple[int, str]] | None = None  # if a list, it collects (row, text after "#")
    begun: deque[tuple[str, Future]] = field(default_factory=deque)  # by `parse_ahead`
    rows: int = 0
    # Only what follows shows whether these three were the end of the table.
    footer: DataError | None = None
    empty_rows: int = 0
    blank_lines: int = 0
    filled: int = 0  # empty rows that became gaps
    skipped: int = 0  # blank lines that were left out

    def parse_ahead(self, text: str, pool: Executor) -> None:
        """Begin on lines that `parse` will be given after those it has not had yet."""
        self.begun.append((text, pool.submit(self._at_once, text)))

    def parse(self, text: str) -> np.ndarray:
        """Return the next lines as an array (rows, wanted columns), with NaN where missing."""
        is_begun = self.begun and self.begun[0][0] is text
        count, found = self.begun.popleft()[1].result() if is_begun else self._at_once(text)
        if count <= _FEW_LINES:
            rows = [row for line in split_lines(text) for row in self._rows(line)]
            values = np.array(rows, dtype=np.float64).reshape(-1, len(self.wanted))
        elif found and (regular := self._regular(*found)) is not None:
            values, self.line, self.rows = regular, self.line + count, self.rows + count
            if self.unproven:
                self.unproven -= {*np.array(self.wanted)[np.isfinite(values).any(axis=0)].tolist()}
        else:
            lines, step = split_lines(text), max(count // 8, _FEW_LINES)
            parts = (join_lines(lines[at : at + step]) for at in range(0, count, step))
            return np.concatenate([self.parse(part) for part in parts])
        values[np.isinf(values)] = np.nan
        return values

    def is_cut_short(self, line: str) -> bool:
        """Return whether a line holds digits but too few cells."""
        needed = next((i + 1 for i in range(self.width)[::-1] if i not in self.sparse), self.width)
        return len(self.dialect.split(line)) < needed and any(map(str.isdigit, line))

    def report(self) -> None:
        """Warn of empty rows that became gaps, and of blank lines skipped in a single column."""
        if self.filled:
            log.warning(f"{self.name}: {self.filled:,} rows of empty cells are taken as gaps.")
        if self.skipped and self.width == 1:
            log.warning(
                f"{self.name}: {self.skipped:,} blank lines are skipped. "
                "If they stand for missing samples, write NaN in them."
            )

    def _at_once(self, text: str) -> tuple[int, Regular | None]:
        """Count the lines, and parse them if they are many and regular. Changes nothing."""
        # NumPy counts several times faster than `str.count`.
        count = int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == 10))
        if count <= _FEW_LINES or len(self.intervals) > 1:
            return count, None
        texts = [i for i in (self.date, self.wanted[0]) if i is not None] if self.stamps else []
        return count, parse_regular(text, count, self.dialect, self.width, self.wanted, texts)

    def _regular(self, values: np.ndarray, cells: list[list[str]]) -> np.ndarray | None:
        """Add the clock times to regular lines, or return None if they need more care."""
        if self.footer or self.empty_rows or self.blank_lines:
            return None
        if self.stamps is None:
            return values
        with suppress(ValueError):  # the slow way names the line
            stamps = deepcopy(self.stamps)
            values[:, 0] = [
                stamps(" ".join(map(str.strip, row))) for row in zip(*cells, strict=True)
            ]
            self.stamps = stamps
            return values
        return None

    def _rows(self, line: str) -> list[list[float]]:
        self.line += 1
        try:
            rows = [] if self.dialect.is_comment(line) else self._parse_line(line)
        finally:
            self.line += line.count(CELL_BREAK)
        self.rows += len(rows)
        return rows

    def _parse_line(self, line: str) -> list[list[float]]:
        whole = self.dialect.split(line)
        cells = without_remark(whole, self.width)
        if self.remarks is not None and len(cells) < len(whole):
            self.remarks.append((self.rows, " ".join(whole[self.width :]).partition(" ")[2]))
        if not any(cells):
            if len(cells) >= self.width and (self.width > 1 or '"' in line) and not self.timed:
                self.empty_rows += 1
            else:
                self.blank_lines += 1
            return []
        try:
            rows = [self._numbers(part) for part in self._for_each_beat(cells)]
        except ValueError as problem:
            error = DataError(f"{self.name}, line {self.line:,}: {problem}")
            if is_number(cells[0]) or is_stamp(cells[0]) or is_missing(cells[0]):
                raise error from None
            if any(map(is_number, cells)) and not cells[0][0].isalpha():
                raise error from None
            self.footer = self.footer or error
            return []
        if self.footer:
            raise self.footer
        notes = (cells[index] for index in self.sparse if index < len(cells))
        has_note = any(parse_number(note) is None for note in notes)
        if self.timed and has_note and all(map(math.isnan, rows[0][1:])):
            return []  # it notes an event between two samples
        gap = [[math.nan] * len(self.wanted)] * self.empty_rows
        self.filled += self.empty_rows
        self.skipped += self.blank_lines
        self.empty_rows = self.blank_lines = 0
        return [*gap, *rows]

    def _for_each_beat(self, cells: list[str]) -> list[list[str]]:
        """Return a copy of a row for each interval in it, as a strap sends several at a time."""
        if not self.intervals or len(cells) <= (column := self.intervals[0]):
            return [cells]
        end = self.width if self.intervals[-1] == self.width - 1 else len(cells)
        listed = [cells[index] for index in self.intervals if index < len(cells)] + cells[end:]
        beats = [beat for cell in listed for beat in listed_numbers(cell) if beat] or [""]
        return [[*cells[:column], beat, *cells[column + 1 : end]] for beat in beats]

    def _numbers(self, cells: list[str]) -> list[float]:
        short = len(cells) < self.width and self.dialect.separator == WHITESPACE
        if short or len(trimmed(cells)) > self.width:
            raise ValueError(f"there are {len(cells)} cells, not {self.width}. Mend that line.")
        values = (is_number(cell) or is_stamp(cell) or is_missing(cell) for cell in cells)
        if len(cells) < self.width and not any(values):
            raise ValueError(f"{shown(cells[0])!r} is not a row of samples. Mend that line.")
        cells += [""] * (self.width - len(cells))
        row: list[float] = []
        for index in self.wanted:
            cell = cells[index]
            if self.stamps and not row:
                dated = cell and self.date is not None
                row.append(self.stamps(f"{cells[self.date or 0]} {cell}" if dated else cell))
            elif (value := parse_number(cell, self.dialect.decimal)) is not None:
                row.append(value)
                if self.unproven and not math.isnan(value):
                    self.unproven.discard(index)
            elif index in self.unproven and not is_number(cell):
                row.append(math.nan)
            elif is_number(cell):
                raise ValueError(
                    f"{shown(cell)!r} has another decimal mark than the rest. "
                    f"Mend it, or check {option('decimal')}."
                )
            else:
                raise ValueError(f"{shown(cell)!r} is not a number. Mend it, or write NaN.")
        return row
