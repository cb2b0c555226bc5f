"""Find the header among the lines above a table's first regular row."""

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import DataError
from ..channel_names import channel_type, split_unit
from ..units import is_unit
from .base import shown
from .cells import WHITESPACE, Dialect, is_comment, is_missing, is_number, trimmed
from .column_kinds import names_label, names_time
from .stamps import is_stamp
from .text import line_number

log = logging.getLogger(__name__)

RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|\b(?:fs|sfreq|srate|rate_hz)\b|abtast(?:rate|freq\w*)"
    r"|échantillonnage|muestreo)"
    r"[ _(\[]*(?:in )?(k?hz)?[)\]\"\s:=,;]*(\d+(?:[.,]\d+)?)\s*(k?hz)?",
    re.IGNORECASE,
)
_UNIT_LIKE = re.compile(r"[(\[].*[)\]]|.*mm:ss.*")
_COUNT = re.compile(r"\d+ samples?", re.IGNORECASE)
_VALUE_LIKE = re.compile(r".*\d[.,]\d.*|[<>~]?[+-]?\d.*|err(or)?|invalid|overflow", re.IGNORECASE)


class Heading(NamedTuple):
    """The names and units of a table's columns, and the index of its first line of samples."""

    names: list[str]
    units: list[str]
    first_row: int


def find_heading(
    name: str, top: Sequence[str], cells: Sequence[list[str]], holds: Sequence[str], filled: int
) -> Heading:
    """Read the lines `top` above the first regular row.

    `cells` has those of all lines, `holds` tells what each column holds, and the rows have values
    in their first `filled` cells.
    """
    width = len(holds)
    found = [i for i in range(len(top)) if _is_heading(top, cells, i, width, filled)]
    found = [index for index in found if not is_comment(top[index])] or found
    names: list[str] = []
    units: list[str] = []
    last = found[-1] if found else -1  # the last line of the header
    while len(found) > 1 and (role := _role_below(cells[found[-2]], cells[found[-1]])):
        index = found.pop()
        if role == "units":
            units = cells[index]
        elif role == "values":
            last = found[-1]
        elif role == "text":
            log.warning(f"{name}, line {line_number(top, index)} is neither names nor samples.")
    if found:
        names = trimmed(cells[found[-1]])
        if len(names) == width - 1 == filled - 1 and holds[0] != "stamps" and '"' in top[found[-1]]:
            names = ["", *names]  # R leaves its row numbers without a heading
        elif len(cells[found[-1]]) < width and any(cells[len(top)][len(names) :]):
            raise DataError(
                f"{name}, line {line_number(top, found[-1])} names {len(names)} columns, but the "
                f"rows have {filled}. Name each, or if commas are both separator and decimal mark, "
                "export it again."
            )
    first_row = _first_row(top, cells, last, width)
    return Heading(names or _odd_heading(name, top[:first_row], filled), units, first_row)


def _is_heading(
    top: Sequence[str], cells: Sequence[list[str]], index: int, width: int, filled: int
) -> bool:
    row = trimmed(cells[index])
    numbers, known = sum(map(is_number, row)), sum(map(_is_known, row))
    most = len(row) if known and width > 1 else width  # rows may leave out empty last cells
    fits = len(cells[index]) == width or filled <= len(row) <= most
    if any(map(is_stamp, row)):
        return False
    if numbers > max(len(row) - 2, 0) or numbers > len(row) / 2:
        # Channels may be numbered, as in "time,1,2,3".
        is_numbered = all(cell.isdigit() or _is_known(cell) for cell in row)
        return fits and len(row) > 2 and is_numbered and names_time(row[0])
    if all(map(is_missing, row)):
        is_second = index > 0 and not all(map(is_missing, cells[index - 1]))
        is_alone = not all(map(is_missing, cells[index + 1]))
        is_dashes = set(row) - {""} == {"-"} and is_second and is_alone
        return is_dashes and _is_heading(top, cells, index - 1, width, filled)
    if is_comment(top[index]):
        return filled <= len(row) <= width and known >= len(row) / 2 and ":" not in top[index]
    if fits and len(row) >= min(filled, 2):
        return True
    return known >= max(len(row) / 2, 1) and (len(row) > 1 or len(cells[index]) == width)


def _role_below(above: list[str], row: list[str]) -> str:
    """Return what a row of text is that lies below another, or "" if it holds the names."""
    filled = [cell for cell in row if cell]
    if all(map(_COUNT.fullmatch, filled)):
        return "counts"
    if _are_units(row) and not _are_units(above, strict=True):
        return "units"
    known, known_above = (sum(map(_is_known, cells)) for cells in (row, above))
    if any(map(is_number, above)):
        return ""
    if known:  # a row that describes the columns has fewer of the usual names
        return "text" * (known_above > known and len(trimmed(above)) == len(trimmed(row)))
    if all(map(_VALUE_LIKE.fullmatch, filled)) or any(map(is_number, filled)):
        return "values"
    is_uniform = len(filled) > 1 and len(set(filled)) == 1
    is_sure = known_above and len(filled) > 1 and all(_is_known(cell) for cell in above if cell)
    return "text" if is_uniform or is_sure else ""


def _first_row(top: Sequence[str], cells: Sequence[list[str]], header: int, width: int) -> int:
    """Count missing or damaged first samples as data, or all later times would shift."""
    first_row = len(top)
    for index in reversed(range(header + 1, len(top))):
        row = cells[index]
        if is_comment(top[index]) or not top[index].strip():
            continue
        values = sum(is_number(cell) or is_stamp(cell) for cell in row)
        if header >= 0:
            damaged = values or all(map(_VALUE_LIKE.fullmatch, trimmed(row) or [""]))
            damaged = damaged and not any(map(_COUNT.fullmatch, row))
        else:
            damaged = values > width / 2 or (len(row) == width and is_number(row[0]))
        is_empty = len(row) == width and all(map(is_missing, row))
        if not is_empty and (not damaged or row[0].endswith("=") or RATE.search(top[index])):
            break
        first_row = index
    if first_row == len(top) - 1 and width > 1 and not any(cells[first_row]):
        first_row += 1  # one empty row is spacing
    return first_row


def _odd_heading(name: str, top: Sequence[str], filled: int) -> list[str]:
    """Take the last line of text as the header if any separator fits it, or else warn of it."""
    for index in reversed(range(len(top))):
        if is_comment(top[index]) or not top[index].strip(',;\t| "'):
            continue
        if RATE.search(top[index]) or top[index].lower().strip('"').startswith("sep="):
            break
        for separator in f",;\t|{WHITESPACE}":
            row = trimmed(Dialect(separator).split(top[index]))
            is_text = not any(map(is_number, row))
            if separator == WHITESPACE:  # a title is made of words too
                is_text = is_text and sum(map(_is_known, row)) > len(row) / 2
            if len(row) >= filled > 1 and is_text:
                return row
        if filled > 1:
            log.warning(
                f"{name}, line {line_number(top, index)} ({shown(top[index])!r}) does not name "
                f"the {filled} columns, and is taken as a title. Check that none is a label."
            )
        break
    return []


def _is_known(cell: str) -> bool:
    is_label = names_label(cell) and cell.lower().startswith(("label", "class", "target", "marker"))
    return is_label or names_time(cell) or channel_type(split_unit(cell)[0]) != "other"


def _are_units(cells: Sequence[str], strict: bool = False) -> bool:
    filled = [cell for cell in cells if cell]
    units = [is_unit(cell) or bool(_UNIT_LIKE.fullmatch(cell)) for cell in filled]
    if strict:
        return all(units) and not any(map(_is_known, filled))
    named = [c for c, unit in zip(filled, units, strict=True) if _is_known(c) and not unit]
    return sum(units) >= len(filled) / 2 and not named
