"""Parse many regular lines of numbers at once: with Arrow, or with NumPy between spaces."""

from collections.abc import Sequence

import numpy as np

from .cells import WHITESPACE, Dialect
from .text import CELL_BREAK, split_lines

_BLOCK_BYTES = 2**17  # stays in the processor's cache

Regular = tuple[np.ndarray, list[list[str]]]


def parse_regular(
    text: str, count: int, dialect: Dialect, width: int, wanted: Sequence[int], texts: Sequence[int]
) -> Regular | None:
    """Parse `count` lines, or return None unless the result is surely that of a careful reading.

    Returns (lines, wanted) of numbers, and the cells of the columns `texts`, whose numbers are NaN.
    """
    if any(mark in text for mark in f"#%{CELL_BREAK}") or ("/" in text and "//" in text):
        return None
    if dialect.separator == WHITESPACE:
        values = None if texts else _between_spaces(text, dialect.decimal)
        is_regular = values is not None and values.shape == (count, width)
        return (values[:, wanted], []) if values is not None and is_regular else None
    import pyarrow as pa
    from pyarrow import csv

    cells = len(dialect.split(text[: text.index("\n")]))
    if cells <= max(texts, default=0) or ('"' in text and text.count('"') % 2):
        return None
    numbers = [index for index in wanted if index not in texts and index < cells]
    types = {str(index): pa.null() for index in range(width, cells)}  # only separators may follow
    types |= {str(index): pa.float64() for index in numbers}
    types |= {str(index): pa.string() for index in texts}
    has_commas = dialect.decimal == "," or (
        not dialect.decimal and dialect.separator != "," and "." not in text
    )
    try:
        table = csv.read_csv(
            pa.py_buffer(text.encode(errors="replace")),
            csv.ReadOptions(
                use_threads=False,
                block_size=_BLOCK_BYTES,
                column_names=list(map(str, range(cells))),
            ),
            csv.ParseOptions(delimiter=dialect.separator),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                decimal_point="," if has_commas else ".",
            ),
        )
    except pa.ArrowException:
        return None
    # A row without any sample may be spacing, a gap or an event.
    signals = numbers[1:] if len(numbers) > 1 and not texts else numbers
    if table.num_rows != count or all(table[str(index)].null_count for index in signals):
        return None
    values = np.full((count, len(wanted)), np.nan, order="F")
    for index in numbers:
        values[:, wanted.index(index)] = table[str(index)].to_numpy()
    return values, [table[str(index)].to_pylist() for index in texts]


def _between_spaces(text: str, decimal: str) -> np.ndarray | None:
    if '"' in text or not text.strip() or ("." in text and (decimal == "," or "," in text)):
        return None
    try:
        text = text if decimal == "." else text.replace(",", ".")
        return np.loadtxt(split_lines(text), comments=None, ndmin=2)
    except ValueError:
        return None
