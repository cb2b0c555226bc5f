"""Parse lines of samples: with NumPy where they are regular, and cell by cell where not."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from ...errors import DataError
from .base import option, shown
from .cells import WHITESPACE, Dialect, is_comment, is_missing, is_number, parse_number, trimmed
from .stamps import StampReader, is_stamp

log = logging.getLogger(__name__)

_FEW_LINES = 256


@dataclass
class RowParser:
    """Parses some columns of a table's lines, which arrive in batches."""

    name: str
    dialect: Dialect
    width: int  # cells in a row
    wanted: list[int]  # the columns to read
    line: int = 0  # lines read so far, for messages
    timed: bool = False  # whether the table has a time column
    stamps: StampReader | None = None  # set if the first wanted column holds clock times
    date: int | None = None  # the column that gives their date
    # Only what follows shows whether these three were the end of the table.
    footer: DataError | None = None
    empty_rows: int = 0
    blank_lines: int = 0
    filled: int = 0  # empty rows that became gaps
    skipped: int = 0  # blank lines that were left out

    def parse(self, lines: Sequence[str]) -> np.ndarray:
        """Return the next lines as an array (rows, wanted columns), with NaN where missing."""
        if not lines:
            return np.empty((0, len(self.wanted)))
        values = self._regular(lines)
        if values is not None:
            self.line += len(lines)
        elif len(lines) > _FEW_LINES and not self.stamps:
            step = max(len(lines) // 16, _FEW_LINES)
            parts = [self.parse(lines[at : at + step]) for at in range(0, len(lines), step)]
            values = np.concatenate(parts)
        else:
            rows = [row for line in lines for row in self._rows(line)]
            values = np.array(rows, dtype=np.float64).reshape(-1, len(self.wanted))
        values[np.isinf(values)] = np.nan
        return values

    def is_cut_short(self, line: str) -> bool:
        """Return whether a line holds digits but too few cells."""
        return len(self.dialect.split(line)) < self.width and any(map(str.isdigit, line))

    def report(self) -> None:
        """Warn of empty rows that became gaps, and of blank lines skipped in a single column."""
        if self.filled:
            log.warning(f"{self.name}: {self.filled:,} rows of empty cells are taken as gaps.")
        if self.skipped and self.width == 1:
            log.warning(
                f"{self.name}: {self.skipped:,} blank lines are skipped. "
                "If they stand for missing samples, write NaN in them."
            )

    def _regular(self, lines: Sequence[str]) -> np.ndarray | None:
        """Parse all lines at once with `np.loadtxt`, or return None if any needs more care."""
        if self.stamps or self.footer or self.empty_rows or self.blank_lines:
            return None
        separator, text = self.dialect.separator, "\n".join(lines)
        if '"' in text or "#" in text or "%" in text or "//" in text or not lines[-1].strip():
            return None
        if separator != "," and "," in text:
            if self.dialect.decimal == "." or "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        elif self.dialect.decimal == "," and "." in text:
            return None
        padded = separator != WHITESPACE and all(line.endswith(separator) for line in lines)
        cells = self.width + padded
        try:
            if separator == WHITESPACE:
                values = np.loadtxt(lines, comments=None, ndmin=2)
                regular = values.shape == (len(lines), self.width)
                return values[:, self.wanted] if regular else None
            if set(map(str.count, lines, repeat(separator))) != {cells - 1}:
                return None
            values = np.loadtxt(
                lines, delimiter=separator, usecols=self.wanted, comments=None, ndmin=2
            )
        except ValueError:
            return None
        return values if len(values) == len(lines) else None

    def _rows(self, line: str) -> list[list[float]]:
        self.line += 1
        if is_comment(line):
            return []
        cells = self.dialect.split(line)
        if not any(cells):
            if len(cells) >= self.width and (self.width > 1 or '"' in line) and not self.timed:
                self.empty_rows += 1
            else:
                self.blank_lines += 1
            return []
        try:
            row = self._numbers(cells)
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
        gap = [[math.nan] * len(row)] * self.empty_rows
        self.filled += self.empty_rows
        self.skipped += self.blank_lines
        self.empty_rows = self.blank_lines = 0
        return [*gap, row]

    def _numbers(self, cells: list[str]) -> list[float]:
        short = len(cells) < self.width and self.dialect.separator == WHITESPACE
        if short or len(trimmed(cells)) > self.width:
            raise ValueError(f"there are {len(cells)} cells, not {self.width}. Mend that line.")
        cells += [""] * (self.width - len(cells))
        row: list[float] = []
        for index in self.wanted:
            cell = cells[index]
            if self.stamps and not row:
                dated = cell and self.date is not None
                row.append(self.stamps(f"{cells[self.date or 0]} {cell}" if dated else cell))
            elif (value := parse_number(cell, self.dialect.decimal)) is not None:
                row.append(value)
            elif is_number(cell):
                raise ValueError(
                    f"{shown(cell)!r} has another decimal mark than the rest. "
                    f"Mend it, or check {option('decimal')}."
                )
            else:
                raise ValueError(f"{shown(cell)!r} is not a number. Mend it, or write NaN.")
        return row
