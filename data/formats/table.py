"""Read small text tables, such as a manifest or a data set's index, in any CSV dialect."""

import csv
import logging
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import DataError
from .base import option, reading, shown
from .cells import clean, find_decimal, is_comment, is_missing, parse_number, trimmed
from .text import read_lines

log = logging.getLogger(__name__)

_SEPARATORS = ",;\t| "
_MAX_TITLE_LINES = 200


@dataclass(frozen=True)
class Row:
    """One row by column name. A column that the table lacks reads as empty."""

    cells: Mapping[str, str]
    where: str  # the file and line, for messages
    decimal: str = ""

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float | None:
        """Return a cell as a number, or None if it is missing. Raises DataError for text."""
        value = parse_number(self[column], self.decimal)
        if value is None or math.isinf(value):
            raise DataError(f"{self.where}: {column} is {shown(self[column])!r}, not a number.")
        return None if math.isnan(value) else value


def column_key(name: str) -> str:
    """Normalise a column's name, so that "Start (s)" and "start_s" are the same column."""
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


def read_table(
    path: Path | str,
    required: Sequence[str] = (),
    *,
    numeric: Sequence[str] | None = None,
    aliases: Mapping[str, str] | None = None,
    unnamed: Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Row]:
    """Read the rows below the first line that names every `required` column.

    A table with no such line is refused, unless `unnamed` gives its columns. Column names are
    normalised by `column_key` and then mapped by `aliases`. `numeric` limits the columns that
    decide the decimal mark.
    """
    path = Path(path)
    lines, guessed = read_lines(path, encoding)
    if guessed:
        log.warning(
            f"{path} is not UTF-8 and is read as {guessed}. "
            f"If names look wrong, set {option('encoding')}."
        )
    required = [column_key(name) for name in required]
    with reading(path, "a table"):
        start, separator, names = _find_header(path, lines, required, aliases or {}, unnamed)
        records = list(_records(path, lines, start, separator))
    named = [name for name in names if name]
    if repeated := [name for name in set(named) if named.count(name) > 1]:
        raise DataError(f"{path} has two columns called {shown(repeated[0])!r}. Remove one.")
    rows = []
    for line, cells in records:
        if len(cells) > len(names):
            raise DataError(
                f"{path}, line {line} has {len(cells)} cells for {len(names)} columns. "
                f"Put quotes around any cell that holds {separator!r}."
            )
        if [column_key(cell) for cell in cells] != trimmed(names):
            rows.append((f"{path}, line {line}", dict(zip(names, cells, strict=False))))
    columns = ([cells.get(name, "") for _, cells in rows] for name in numeric or named)
    decimal = find_decimal(str(path), columns, separator, decimal)
    return [Row(cells, where, decimal) for where, cells in rows]


def _find_header(
    path: Path,
    lines: list[str],
    required: Sequence[str],
    aliases: Mapping[str, str],
    unnamed: Sequence[str],
) -> tuple[int, str, list[str]]:
    """Return the index of the first row, the separator, and the columns' names."""
    filled = [index for index, line in enumerate(lines) if line.strip(_SEPARATORS)]
    if not filled:
        raise DataError(f"{path} is empty.")
    top = sorted(filled[:_MAX_TITLE_LINES], key=lambda index: is_comment(lines[index]))
    last = lines[next((i for i in reversed(filled) if not is_comment(lines[i])), filled[-1])]
    for index in top:
        for separator in _by_count(lines[index]):
            cells = next(_reader([lines[index]], separator))
            names = [aliases.get(column_key(cell), column_key(cell)) for cell in cells]
            # A title may hold the same words, so spaces count only where nothing else separates.
            if separator == " " and re.search("[,;\t|]", last):
                continue
            if set(required) <= set(names):
                return index + 1, separator, names
    if unnamed:
        return top[0], _by_count(last)[0], list(unnamed)
    raise DataError(
        f"{path} needs a header row with the columns {', '.join(required)}, "
        f"but starts with {shown(lines[top[0]], 60)!r}."
    )


def _by_count(line: str) -> list[str]:
    return sorted(_SEPARATORS, key=lambda separator: (separator == " ", -line.count(separator)))


def _reader(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    return csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _records(
    path: Path, lines: list[str], start: int, separator: str
) -> Iterator[tuple[int, list[str]]]:
    index = start
    while index < len(lines):
        first, record = index, lines[index]
        index += 1
        if is_comment(record):
            continue
        # A quoted cell may hold line breaks, which the reader shows by swallowing the last one.
        while any(cell.endswith("\n") for cell in next(_reader([record], separator), [])[-1:]):
            if index == len(lines) or index - first > 50:
                raise DataError(f"{path}, line {first + 1} opens a quote that is never closed.")
            record += "\n" + lines[index]
            index += 1
        cells = next(_reader([record], separator), [])
        cells = trimmed([unicodedata.normalize("NFC", clean(cell)) for cell in cells])
        if not all(is_missing(cell) for cell in cells):
            yield first + 1, cells
