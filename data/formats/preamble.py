"""Infer a text file's dialect, columns, rate and first row of samples from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ...errors import DataError
from ..channel_names import channel_type, split_unit
from ..units import is_unit
from . import opensignals
from .base import Hints, check_channel_count, option, shown
from .cells import (
    WHITESPACE,
    Dialect,
    find_decimal,
    is_comment,
    is_missing,
    is_number,
    parse_number,
    trimmed,
)
from .columns import Column, names_rate, names_time
from .stamps import is_date, is_stamp

BODY_LINES = 32  # so many lines of numbers in a row end the top of a file
_SEPARATORS = re.compile(r'[,;|\s"]+')
_UNIT_LIKE = re.compile(r"[(\[].*[)\]]|.*mm:ss.*")
_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|\b(?:fs|sfreq|srate|rate_hz)\b)"
    r"[ _(\[]*(?:in )?(k?hz)?[)\]\"\s:=,;]*(\d+(?:[.,]\d+)?)\s*(k?hz)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Preamble:
    """The layout of a text file, as inferred from its first lines."""

    dialect: Dialect
    columns: tuple[Column, ...]
    first_row: int  # the index of the first line of samples
    rate_hz: float | None
    counter_period: int = 0  # set where the first column counts samples, and starts again at this


def has_numbers(line: str) -> bool:
    """Return whether a line is no comment and holds a number, under any separator."""
    return not is_comment(line) and any(map(is_number, _SEPARATORS.split(line[:2000])))


def is_blank(line: str) -> bool:
    """Return whether a line holds nothing, or only missing values."""
    return all(map(is_missing, _SEPARATORS.split(line[:2000])))


def read_preamble(name: str, lines: Sequence[str], hints: Hints) -> Preamble:
    """Infer a file's layout from its first lines, which must reach into the samples."""
    filled = [line for line in lines if not is_blank(line) and not is_comment(line)]
    runs = [list(run) for numeric, run in groupby(filled, has_numbers) if numeric]
    if not runs:
        problem = "has no rows of numbers" if filled else "is empty"
        raise DataError(f"{name} {problem}. It needs a row for each sample.")
    body = max(reversed(runs), key=len)[-BODY_LINES:]
    dialect = Dialect(_find_separator(name, body, lines, hints))
    rows = [dialect.split(line) for line in body]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    check_channel_count(name, width - 1)
    holds = [_holds([row[i] for row in rows if len(row) == width]) for i in range(width)]

    cells = [dialect.split(line.lstrip("#%/ ") if is_comment(line) else line) for line in lines]
    data = [i for i, line in enumerate(lines) if not is_comment(line) and _is_data(cells[i], holds)]
    if len(data) > 1 and width > 2 and _numbers_columns(cells[data[0]]):
        data = data[1:]
    if not data:
        raise DataError(f"{name} has no regular rows of numbers. It needs a row for each sample.")
    names, units, first_row = _find_header(name, lines[: data[0]], cells, holds)
    if len(names) > width:  # rows may leave out their empty last cells
        holds += ["numbers"] * (len(names) - width)
    top = "\n".join(line[:10_000] for line in lines[:first_row])
    names = names or _listed(top, "labels", len(holds))
    units = units or _listed(top, "units", len(holds))

    table = [[*cells[i], *[""] * len(holds)][: len(holds)] for i in data]
    decimal = find_decimal(name, zip(*table, strict=True), dialect.separator, hints.decimal)
    columns = [
        Column(
            name=names[index] if index < len(names) else "",
            opening=np.array([parse_number(row[index], decimal) for row in table], dtype=float),
            unit=units[index].strip("'()[] ") if index < len(units) else "",
            holds=holds[index],
        )
        for index in range(len(holds))
    ]
    for index, column in enumerate(columns):
        if column.holds == "text" and channel_type(column.name) != "other":
            columns[index] = replace(column, holds="numbers")  # so that its first bad cell is named
    while not columns[-1].name and not any(row[len(columns) - 1] for row in table):
        columns.pop()  # a separator at the end of each line
    dialect = replace(dialect, decimal=decimal)
    if described := opensignals.describe(name, lines[:first_row], columns):
        return Preamble(dialect, described[0], first_row, *described[1:])
    return Preamble(dialect, tuple(columns), first_row, _stated_rate(top, columns))


def _find_separator(name: str, body: Sequence[str], lines: Sequence[str], hints: Hints) -> str:
    def splits(separator: str) -> list[list[str]]:
        rows = [Dialect(separator).split(line) for line in body]
        return rows if sum(len(row) > 1 for row in rows) > len(rows) / 2 else []

    def numeric(rows: list[list[str]]) -> bool:
        return bool(rows) and all(is_number(cell) or is_missing(cell) for cell in rows[-1])

    for separator in "\t;|":
        if splits(separator):
            return separator
    commas, spaces = splits(","), splits(WHITESPACE)
    if not commas:
        above = [line for line in lines if "," in line and not is_comment(line)]
        return WHITESPACE if spaces and not any(map(is_stamp, body)) else "\t" if above else ";"
    if numeric(spaces) and not numeric(commas):
        return WHITESPACE
    if all(re.fullmatch(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*", line) for line in body[-16:]):
        return "\t" if _is_one_column(name, commas, lines, hints) else ","
    return ","


def _is_one_column(name: str, rows: list[list[str]], lines: Sequence[str], hints: Hints) -> bool:
    """Return whether lines such as "12,5" hold one number rather than two."""
    if hints.decimal:
        return hints.decimal == ","
    filled = (line for line in lines if not (is_blank(line) or is_comment(line)))
    above = [line for line in filled if not has_numbers(line)]
    above = [line for line in above if not all(map(is_missing, Dialect(",").split(line)))]
    if above and len(Dialect(",").split(above[-1])) == 2:
        return False
    if any(len(row) == 1 or row[0] == "-0" or re.match(r"0\d", row[-1]) for row in rows):
        return True
    firsts = [int(row[0]) for row in rows[-16:] if re.fullmatch(r"[+-]?\d+", row[0])]
    if len(set(np.diff(firsts))) == 1 and firsts[1] > firsts[0]:
        return False
    if above and channel_type(split_unit(above[-1])[0]) != "other":
        return True
    if hints.channels:
        return len(hints.channels) == 1
    raise DataError(
        f"{name}: a line such as {shown(','.join(rows[-1]))!r} may hold one number or two. "
        f"Set {option('decimal')} to comma for one, or to point for two."
    )


def _kind(cell: str) -> str:
    if is_number(cell):
        return "numbers"
    return "stamps" if is_stamp(cell) else "dates" if is_date(cell) else "text"


def _holds(cells: Sequence[str]) -> str:
    kinds = Counter(_kind(cell) for cell in reversed(cells) if not is_missing(cell))
    return kinds.most_common(1)[0][0] if kinds else "numbers"


def _is_data(cells: Sequence[str], holds: Sequence[str]) -> bool:
    if len(cells) < len(holds) or len(trimmed(list(cells))) > len(holds):
        return False
    pairs = [pair for pair in zip(cells, holds, strict=False) if pair[1] != "text"]
    present = [_kind(cell) == kind for cell, kind in pairs if not is_missing(cell)]
    return bool(present) and all(present)


def _numbers_columns(cells: Sequence[str]) -> bool:
    """Return whether this is the header 0, 1, 2, … that pandas gives unnamed columns."""
    cells = cells[1:] if not cells[0] else cells
    return list(cells) == [str(index) for index in range(len(cells))]


def _find_header(
    name: str, top: Sequence[str], cells: Sequence[list[str]], holds: Sequence[str]
) -> tuple[list[str], list[str], int]:
    """Return the columns' names, their units, and the index of the first line of samples."""
    width = len(holds)

    def is_heading(index: int) -> bool:
        row = trimmed(cells[index])
        numbers = sum(map(is_number, row))
        if any(map(is_stamp, row)) or numbers > max(len(row) - 2, 0) or numbers > len(row) / 2:
            return False
        if all(map(is_missing, row)):
            is_second = index > 0 and not all(map(is_missing, cells[index - 1]))
            is_alone = not all(map(is_missing, cells[index + 1]))
            return set(row) - {""} == {"-"} and is_second and is_alone and is_heading(index - 1)
        if row[0].endswith("="):  # LabChart lists one property of the channels in each row
            return row[0] == "ChannelTitle="
        known = sum(map(_is_known, row))
        if is_comment(top[index]):
            return len(row) == width and known >= width / 2 and ":" not in top[index]
        if len(cells[index]) == width and len(row) >= min(width, 2):
            return True
        return known >= max(len(row) / 2, 1) and (len(row) > 1 or len(cells[index]) == width)

    headings = [index for index in range(len(top)) if is_heading(index)]
    headings = [index for index in headings if not is_comment(top[index])] or headings
    names: list[str] = []
    units: list[str] = []
    if headings:
        names = ["time [s]" if cell == "ChannelTitle=" else cell for cell in cells[headings[-1]]]
        if len(headings) > 1 and _are_units(names) and not _are_units(cells[headings[-2]], True):
            names, units = cells[headings[-2]], names
        if len(names) == width - 1 and holds[0] != "stamps" and '"' in top[headings[-1]]:
            names = ["", *names]  # R leaves its row numbers without a heading
        if len(names) < width and any(cells[len(top)][len(names) :]):
            raise DataError(
                f"{name}, line {headings[-1] + 1} names {len(names)} columns, but the rows have "
                f"{width}. If commas are both separator and decimal mark, export it again."
            )
    # Missing or damaged first samples belong to the data, or all later times would shift.
    first_row = len(top)
    for index in reversed(range(headings[-1] + 1 if headings else 0, len(top))):
        row = cells[index]
        if is_comment(top[index]) or not top[index].strip():
            continue
        values = sum(is_number(cell) or is_stamp(cell) for cell in row)
        damaged = (
            not row[0].endswith("=")
            and values > (0 if headings else width / 2)
            and not _RATE.search(top[index])
        )
        if not damaged and not (len(row) == width and all(map(is_missing, row))):
            break
        first_row = index
    if first_row == len(top) - 1 and width > 1 and not any(cells[first_row]):
        first_row += 1  # one empty row is spacing
    return trimmed(names), units, first_row


def _is_known(cell: str) -> bool:
    return names_time(cell) or channel_type(split_unit(cell)[0]) != "other"


def _are_units(cells: Sequence[str], strict: bool = False) -> bool:
    filled = [cell for cell in cells if cell]
    units = [is_unit(cell) or bool(_UNIT_LIKE.fullmatch(cell)) for cell in filled]
    if strict:
        return all(units) and not any(map(_is_known, filled))
    named = [c for c, unit in zip(filled, units, strict=True) if _is_known(c) and not unit]
    return sum(units) >= len(filled) / 2 and not named


def _listed(top: str, key: str, width: int) -> list[str]:
    """Return the list in a comment such as "# Labels:= ECG EDA", if it has `width` items."""
    found = re.search(rf"^\W*{key}\s*:?[=:](.*)", top, re.IGNORECASE | re.MULTILINE)
    items = re.findall(r"[^\s,;\"]+", found[1]) if found else []
    return items if len(items) == width else []


def _stated_rate(top: str, columns: Sequence[Column]) -> float | None:
    for column in columns:
        if names_rate(column.name) and len(set(column.opening.tolist())) == 1:
            return float(column.opening[0])
    rates = set()
    for found in _RATE.finditer(top):
        scale = 1000 if (found[1] or found[3] or "").lower() == "khz" else 1
        grouped = scale == 1 and re.fullmatch(r"[1-9]\d?,000", found[2])
        rates.add(scale * float(found[2].replace(",", "" if grouped else ".")))
    return rates.pop() if len(rates) == 1 else None
