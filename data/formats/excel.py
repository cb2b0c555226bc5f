"""Excel workbooks. A sheet is read as text would be; formulas give their saved values."""

import datetime
import logging
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from openpyxl import load_workbook

from ...errors import DataError
from ..recording import Recording
from .archive import open_zip
from .base import Hints, shown
from .cells import trimmed
from .preamble import BODY_LINES
from .separators import has_numbers
from .stream import read_delimited

log = logging.getLogger(__name__)

_MAX_ROWS = 2**20  # Excel's own
_TOP_ROWS = 200


def read_excel(path: Path, hints: Hints) -> Recording:
    """Read the first sheet of a workbook that holds samples."""
    with open_zip(path, "an Excel workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no samples
        sheets = load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
        counts = [sum(map(has_numbers, islice(_lines(path, s), _TOP_ROWS))) for s in sheets]
        least = min(max(counts), BODY_LINES)
        sheet, *others = (s for s, count in zip(sheets, counts, strict=True) if count >= least)
        if others and least:
            log.warning(
                f"{path}: only the sheet {shown(sheet.title)!r} is read. Save the others "
                f"({shown(', '.join(item.title for item in others))}) as files of their own."
            )
        lines = _lines(path, sheet)
        pieces = iter(lambda: "".join(islice(lines, 4096)), "")
        return replace(read_delimited(str(path), pieces, hints), name=path.stem)


def _lines(path: Path, sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # writers often get them wrong
    width = 2
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if number >= _MAX_ROWS:
            raise DataError(
                f"{path} claims more than the {_MAX_ROWS:,} rows that a sheet can hold."
            )
        cells = trimmed([_text(value) for value in row])
        width = max(width, len(cells))
        yield "\t".join(cells + [""] * (width - len(cells))) + "\n"


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02d}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).replace('"', "").split())
