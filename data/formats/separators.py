"""Tell the lines of numbers in a text, and find what separates their cells."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import DataError
from ..beat_intervals import names_intervals
from ..channel_names import channel_type, split_unit
from .base import Hints, option, shown
from .beat_lists import vary_like_beats
from .cells import WHITESPACE, Dialect, is_comment, is_missing, is_number, parse_number, trimmed
from .stamps import is_date, is_stamp

_SEPARATORS = re.compile(r'[,;|\s"]+')


def has_numbers(line: str) -> bool:
    """Return whether a line is no comment and holds a number, under any separator."""
    return not is_comment(line) and any(map(is_number, _SEPARATORS.split(line[:2000])))


def is_blank(line: str) -> bool:
    """Return whether a line holds nothing, or only missing values."""
    return all(map(is_missing, _SEPARATORS.split(line[:2000])))


def cell_kind(cell: str) -> str:
    """Return what a cell holds: numbers, stamps, dates or text."""
    if is_number(cell):
        return "numbers"
    return "stamps" if is_stamp(cell) else "dates" if is_date(cell) else "text"


def find_separator(name: str, body: Sequence[str], lines: Sequence[str], hints: Hints) -> str:
    """Return the separator of the rows `body`, which are among a file's first `lines`."""

    def splits(separator: str) -> list[list[str]]:
        rows = [Dialect(separator).split(line) for line in body]
        return rows if sum(len(row) > 1 for row in rows) > len(rows) / 2 else []

    def numeric(rows: list[list[str]]) -> float:
        cells = rows[-1]
        return sum(cell_kind(cell) != "text" or is_missing(cell) for cell in cells) / len(cells)

    for separator in "\t;|":
        if splits(separator):
            return separator
    commas, spaces = splits(","), splits(WHITESPACE)
    if not commas:
        above = [line for line in lines if "," in line and not is_comment(line)]
        return WHITESPACE if spaces and not any(map(is_stamp, body)) else "\t" if above else ";"
    if spaces and numeric(spaces) > numeric(commas):
        return WHITESPACE
    if all(re.fullmatch(r"\s*[+−-]?\d+(,\d+([eE][+-]?\d+)?)?\s*", line) for line in body[-16:]):
        return "\t" if _is_one_column(name, commas, lines, hints) else ","
    return ","


def _is_one_column(name: str, rows: list[list[str]], lines: Sequence[str], hints: Hints) -> bool:
    """Return whether lines such as "12,5" hold one number rather than two."""
    if hints.decimal:
        return hints.decimal == ","
    filled = (line for line in lines if not (is_blank(line) or is_comment(line)))
    above = [line for line in filled if not has_numbers(line)]
    above = [line for line in above if not all(map(is_missing, Dialect(",").split(line)))]
    if (
        above
        and (names := Dialect(",").split(above[-1]))
        and 2 in map(len, (names, trimmed(names)))
    ):
        return False
    if any(len(row) == 1 or row[0] == "-0" or re.match(r"0\d", row[-1]) for row in rows):
        return True
    firsts = [int(row[0]) for row in rows[-16:] if re.fullmatch(r"[+-]?\d+", row[0])]
    if len(set(np.diff(firsts))) == 1 and firsts[1] > firsts[0]:
        return False
    if above and channel_type(split_unit(above[-1])[0]) != "other":
        return True
    if above and names_intervals(above[-1]):
        return True
    if hints.channels:
        return len(hints.channels) == 1
    if vary_like_beats(np.array([parse_number(",".join(row), ",") for row in rows], dtype=float)):
        return True
    raise DataError(
        f"{name}: a line such as {shown(','.join(rows[-1]))!r} may hold one number or two. "
        f"Set {option('decimal')} to comma for one, or to point for two."
    )
