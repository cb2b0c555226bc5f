"""Infer a text file's dialect, columns, rate and first row of samples from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import groupby, zip_longest

import numpy as np

from ...errors import DataError
from ..beat_intervals import names_intervals
from ..units import is_unit
from . import opensignals
from .base import Hints, Stated, check_channel_count
from .cells import (
    Dialect,
    find_decimal,
    is_comment,
    is_missing,
    is_number,
    listed_numbers,
    parse_number,
    trimmed,
    without_remark,
)
from .column_kinds import Column, names_rate
from .headings import RATE, find_heading
from .rate_fitting import unix_unit
from .separators import cell_kind, find_separator, has_numbers, is_blank
from .text import line_number
from .vendor_headers import Header
from .vendors import Vendor, recognise

BODY_LINES = 32  # so many lines of numbers in a row end the top of a file


@dataclass(frozen=True)
class Preamble:
    """The layout of a text file, as inferred from its first lines."""

    dialect: Dialect
    columns: tuple[Column, ...]
    first_row: int  # the index of the first line of samples
    rate_hz: float | None
    vendor: Vendor | None = None
    start_s: float | None = None  # where the file has several blocks
    left_out: tuple[tuple[str, str], ...] = ()  # a row that only looks like samples


def read_preamble(
    name: str, lines: Sequence[str], hints: Hints, stated: Stated | None = None
) -> Preamble:
    """Infer a file's layout from its first lines, which must reach into the samples."""
    vendor = None if stated else recognise(lines)
    header = Header(**asdict(stated)) if stated else _vendor_header(name, vendor, lines)
    hints = replace(hints, decimal=header.decimal or hints.decimal)
    found = _read_table(name, [*[""] * header.lines, *lines[header.lines :]], hints)
    columns = _with_header(name, found.columns, header) if header.names else found.columns
    if vendor:
        columns = tuple(map(vendor.describe, columns))
    # A signal's column stays one of numbers, so that its first bad cell is named.
    columns = tuple(
        replace(column, holds="numbers")
        if column.holds == "text" and (column.known_type != "other" or _lists_beats(column))
        else column
        for column in columns
    )
    top = lines[: found.first_row]
    rate_hz = header.rate_hz or _stated_rate(top, columns)
    if opensignals.is_opensignals(top):
        vendor = Vendor("OpenSignals", "")
        columns, rate_hz = opensignals.describe(name, top, columns)
    return replace(found, columns=columns, rate_hz=rate_hz, vendor=vendor, start_s=header.start_s)


def _lists_beats(column: Column) -> bool:
    return names_intervals(column.name) and listed_numbers(column.example) != [column.example]


def _vendor_header(name: str, vendor: Vendor | None, lines: Sequence[str]) -> Header:
    if vendor and vendor.refusal:
        raise DataError(f"{name} is in the {vendor.name} layout: {vendor.refusal}")
    if not (vendor and vendor.header):
        return Header()
    try:
        return vendor.header(lines)
    except (ValueError, LookupError, StopIteration) as error:
        cause = f": {error}" if str(error).startswith("it") else ""
        raise DataError(
            f"{name} has a damaged {vendor.name} header{cause}. Export it again."
        ) from None


def _with_header(name: str, columns: Sequence[Column], header: Header) -> tuple[Column, ...]:
    """Give the columns the names, units and types that a header or a sidecar lists."""
    count = len(columns) - len(header.names)
    if not 0 <= count <= (0 if header.leading is None else 2):  # a date and a time
        raise DataError(
            f"{name}: {len(header.names)} columns are described, but the rows have "
            f"{len(columns)}. Mend the description, or export it again."
        )
    facts = zip_longest(header.names, header.units, header.types, fillvalue="")
    return (
        *(replace(column, name=header.leading or "") for column in columns[:count]),
        *(
            replace(column, name=label, unit=unit, type=type)
            for column, (label, unit, type) in zip(columns[count:], facts, strict=False)
        ),
    )


def _read_table(name: str, lines: Sequence[str], hints: Hints) -> Preamble:
    """Infer the dialect, the columns and the first row of samples from the lines alone."""
    filled = [line for line in lines if not is_blank(line) and not is_comment(line)]
    runs = [list(run) for numeric, run in groupby(filled, has_numbers) if numeric]
    if not runs:
        problem = "has no rows of numbers" if filled else "is empty"
        raise DataError(f"{name} {problem}. It needs a row for each sample.")
    body = max(reversed(runs), key=len)[-BODY_LINES:]
    dialect = Dialect(find_separator(name, body, lines, hints))
    rows = [dialect.split(line) for line in body]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    check_channel_count(name, width - 1)
    rows = [row for row in rows if len(row) == width]
    holds = [_holds([row[i] for row in rows]) for i in range(width)]

    kinds = list(holds)
    if holds[0] == "text" or not any(row[0] for row in rows):
        kinds[0] = "text"
        dialect = replace(dialect, row_cells=max(len(trimmed(row)) for row in rows))
    comments = [dialect.is_comment(line) for line in lines]
    cells = [
        dialect.split(t.lstrip("#%/ ") if c else t) for t, c in zip(lines, comments, strict=True)
    ]
    data = [i for i in range(len(lines)) if not comments[i] and _is_data(cells[i], kinds)]
    left_out: tuple[tuple[str, str], ...] = ()
    if len(data) > 1 and _numbers_columns(cells[data[0]], cells[data[1]]):
        left_out = ((f"line {line_number(lines, data[0])}", "the columns' numbers"),)
        lines = [*lines[: data[0]], "", *lines[data[0] + 1 :]]
        cells[data.pop(0)] = [""]
    if not data:
        raise DataError(f"{name} has no regular rows of numbers. It needs a row for each sample.")
    used = max(len(trimmed(row)) for row in rows)
    names, units, first_row = find_heading(name, lines[: data[0]], cells, holds, used)
    check_channel_count(name, max(len(names) - 1, 0))
    holds += ["numbers"] * (len(names) - width)  # rows may leave out their empty last cells
    later = [cells[index] for index in data if index > first_row]
    if reason := _false_row(cells[first_row], later, has_names=bool(names)):
        left_out = ((f"line {line_number(lines, first_row)}", reason),)
        first_row += 1
    table = [[*cells[i], *[""] * len(holds)][: len(holds)] for i in data if i >= first_row]
    while len(holds) > len(names) and not any(row[len(holds) - 1] for row in table):
        holds.pop()  # a separator at the end of each line
    top = "\n".join(line[:10_000] for line in lines[:first_row])
    names = names or _listed(top, "labels", len(holds))
    units = units or _listed_units(top, len(holds))

    decimal = find_decimal(name, zip(*table, strict=True), dialect.separator, hints.decimal)
    columns = [
        Column(
            name=" ".join(names[index].split()) if index < len(names) else "",
            opening=np.array([parse_number(row[index], decimal) for row in table], dtype=float),
            unit=units[index].strip("'()[] ") if index < len(units) else "",
            holds=holds[index],
            example=next((row[index] for row in table if row[index]), ""),
            distinct=len({row[index] for row in table}),
            is_sparse=sum(bool(row[index]) for row in table) < len(table) / 2,
        )
        for index in range(len(holds))
    ]
    dialect = replace(dialect, decimal=decimal)
    return Preamble(dialect, tuple(columns), first_row, None, left_out=left_out)


def _false_row(row: Sequence[str], later: Sequence[Sequence[str]], has_names: bool) -> str:
    """Return what the first row of numbers is, if it is no sample, or else ""."""
    values = {parse_number(cell) for cell in row if is_number(cell)}
    if len(values) != 1 or len(later) < 3:
        return ""
    value = values.pop() or 0.0
    numbers = np.array(
        [[parse_number(cell) for cell in cells[: len(row)]] for cells in later[:3]], float
    )
    if not value:
        is_dated = any(map(unix_unit, numbers[0]))
        return "zeros before the first sample" if is_dated and len(row) > 2 else ""
    own = numbers[:, [is_number(cell) for cell in row][: numbers.shape[1]]]
    # Every channel has the same count, and no time.
    is_far = value > 20 * np.abs(own).max() and (own % 1).any() and own.shape[1] > 1
    is_untimed = not row[0] and (np.diff(numbers[:, 0]) > 0).all() and value > 2 * np.abs(own).max()
    is_count = has_names and value % 1 == 0 and value >= len(later) and (is_far or is_untimed)
    return "a row of sample counts" if is_count else ""


def _holds(cells: Sequence[str]) -> str:
    kinds = Counter(cell_kind(cell) for cell in reversed(cells) if not is_missing(cell))
    return kinds.most_common(1)[0][0] if kinds else "numbers"


def _is_data(cells: Sequence[str], holds: Sequence[str]) -> bool:
    if len(cells) < len(holds) or len(trimmed(without_remark(cells, len(holds)))) > len(holds):
        return False
    pairs = [pair for pair in zip(cells, holds, strict=False) if pair[1] != "text"]
    present = [cell_kind(cell) == kind for cell, kind in pairs if not is_missing(cell)]
    return bool(present) and all(present)


def _numbers_columns(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Return whether this is the header 0, 1, 2, … that pandas gives unnamed columns."""
    is_telling = len(cells) > 2 or (len(cells) == 2 and not below[-1].lstrip("-").isdigit())
    cells = cells[1:] if not cells[0] else cells
    return is_telling and list(cells) == [str(index) for index in range(len(cells))]


def _listed(top: str, key: str, width: int) -> list[str]:
    """Return the list in a comment such as "# Labels:= ECG EDA", if it has `width` items."""
    found = re.search(rf"^\W*{key}\s*:?[=:](.*)", top, re.IGNORECASE | re.MULTILINE)
    items = re.findall(r"[^\s,;\"]+", found[1]) if found else []
    return items if len(items) == width else []


def _listed_units(top: str, width: int) -> list[str]:
    """Return the units in a comment such as "#unit s mV". One unit stands for all columns."""
    top = re.sub(r"(?im)^(\W*)units?\b(\s*:?[=:])?", r"\1units:", top)
    units = _listed(top, "units", width) or width * _listed(top, "units", 1)
    return units if any(map(is_unit, units)) or width == 1 else []


def _stated_rate(lines: Sequence[str], columns: Sequence[Column]) -> float | None:
    for column in columns:
        is_constant = len(set(column.opening.tolist())) == 1
        if names_rate(column.name) and is_constant and not column.left_out:
            return float(column.opening[0])
    rates = set()
    for found in RATE.finditer("\n".join(line[:10_000] for line in lines)):
        scale = 1000 if (found[1] or found[3] or "").lower() == "khz" else 1
        grouped = scale == 1 and re.fullmatch(r"[1-9]\d?,000", found[2])
        rates.add(scale * float(found[2].replace(",", "" if grouped else ".")))
    return rates.pop() if len(rates) == 1 else None
