"""Split lines into cells and parse their numbers, with a file's separator and decimal mark."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from ...errors import DataError
from .base import option, shown

WHITESPACE = " "
COMMENT_MARKS = ("#", "%", "//")
_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "null", "none", "nil", "missing", "nat"}
_MISSING |= {"-", "--", "–", "—", ".", "?", "<na>", "\\n", "inf", "-inf", "+inf"}
_MISSING |= {"infinity", "-infinity", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"}
_ENOUGH_VOTES = 16
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, group in (".,", ",.")
}
_SPACED = re.compile(r"[+-]?\d{1,3}([ \u00a0\u202f\u2009'’]\d{3})+([.,]\d*)?", re.ASCII)
_WORD = re.compile(r'"(?:[^"]|"")*"|\S+(?:\s+[\[(][^\])]*[\])])?')


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty or marks a missing value, as NA, inf and #N/A do."""
    return cell.lower() in _MISSING


def is_comment(line: str) -> bool:
    """Return whether a line starts with #, % or //, other than in a cell such as #N/A."""
    start = line.lstrip(' \t"')
    if not start.startswith(COMMENT_MARKS):
        return False
    first = re.split(r'[,;\t|"]', start, maxsplit=1)[0]
    return not is_missing(first.strip())


def parse_number(cell: str, decimal: str = "") -> float | None:
    """Parse a cell: NaN if missing, None if text. With no `decimal`, either mark is accepted."""
    if decimal != "," and _PLAIN.fullmatch(cell):
        return float(cell)
    if is_missing(cell):
        return math.nan
    cell = cell.replace("−", "-").removeprefix("'")
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^\d.,+-]", "", cell)
    if not decimal:
        decimal = "," if cell.rfind(",") > cell.rfind(".") else "."
        if cell.count(decimal) > 1:
            decimal = ".,".replace(decimal, "")
    group = ".,".replace(decimal, "")
    if group in cell:
        if not _GROUPED[decimal].fullmatch(cell):
            return None
        cell = cell.replace(group, "")
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


@lru_cache(maxsize=4096)  # the top of a file is looked at several times
def is_number(cell: str) -> bool:
    """Return whether a cell holds a number, with either decimal mark."""
    return not is_missing(cell) and parse_number(cell) is not None


def find_decimal(
    name: str, columns: Iterable[Iterable[str]], separator: str, given: str | None
) -> str:
    """Return the decimal mark that these cells prove, or else the `given` one, or else "".

    Raises DataError if a mark may as well separate thousands and none is given.
    """
    votes = {".": 0, ",": 0}
    doubtful = ""
    for column in columns:
        if max(votes.values()) > _ENOUGH_VOTES:
            break
        numbers = [cell for cell in column if is_number(cell)]
        either = []
        for cell in numbers:
            readings = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(readings) == 1 or (separator == "," and "." in cell):
                votes[readings[0]] += 1
            elif "," in cell or ("." in cell and separator == ";"):
                either.append(cell)
        # 987 beside 1,012 looks like thousands, where 0 or 2 beside 1,012 does not.
        hundreds = any(re.fullmatch(r"[+-]?[1-9]\d\d", cell) for cell in numbers)
        if either and (hundreds or separator == ","):
            doubtful = either[0]
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if doubtful and not given:
        raise DataError(
            f"{name}: the mark in {shown(doubtful)!r} may be a decimal mark or separate thousands. "
            f"Set {option('decimal')} to point or comma."
        )
    return given or ""


@dataclass(frozen=True)
class Dialect:
    """The separator and decimal mark of a text file."""

    separator: str
    decimal: str = ""
    row_cells: int = 0  # the least number in a row, set if rows open with a cell of text

    def is_comment(self, line: str) -> bool:
        """Return whether a line is a comment, and not a row whose first cell is such as "#1"."""
        if not (is_comment(line) and self.row_cells):
            return is_comment(line)
        cells = self.split(line)
        return len(cells) < self.row_cells or not any(map(is_number, cells[1:]))

    def split(self, line: str) -> list[str]:
        """Split a line into cleaned cells, respecting quotes."""
        if self.separator == WHITESPACE:
            return [word.strip('"') for word in _WORD.findall(line)]
        cells = line.split(self.separator)
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return [clean(cell) for cell in cells]


def clean(cell: str) -> str:
    """Strip a cell's spaces, and the ="007" wrapping that protects it from a spreadsheet."""
    cell = cell.strip().strip("\u200b").strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def listed_numbers(cell: str) -> list[str]:
    """Split a cell such as "812 790" or "[812, 790]". Any other cell is returned alone."""
    found = re.fullmatch(r"\[([\d.,\s]*)\]|(\d{3,4}(?:\.\d+)?(?:[ ;|]+\d{3,4}(?:\.\d+)?)+)", cell)
    return re.findall(r"[\d.]+", cell) if found else [cell]


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return cells[:count]


def without_remark(cells: Sequence[str], width: int) -> list[str]:
    """Return a row without the remark, such as "#* cue", that may follow its `width` cells."""
    return list(cells[:width] if "".join(cells[width:]).startswith("#") else cells)
