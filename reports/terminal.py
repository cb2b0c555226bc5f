"""The report's tables in the terminal."""

import rich.box
import rich.table
from rich.text import Text

from ..console import results
from .page import Table


def print_table(table: Table) -> None:
    """Print a table. Numbers are never cut short: in a narrow terminal or a log, lines run on."""
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, column in enumerate(table.columns):
        grid.add_column(Text(column), justify="right" if index and not table.prose else "left")
    for row in table.rows:
        grid.add_row(*map(Text, row))
    if not table.prose:
        grid.width = results.measure(grid, options=results.options.update_width(10_000)).maximum
    if table.caption:
        results.print(table.caption, style="bold", soft_wrap=True)
    results.print(grid, crop=False)
