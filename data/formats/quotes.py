"""Join the lines of a quoted cell that holds line breaks, as spreadsheets save a long note."""

import logging
import re

from .text import CELL_BREAK, join_lines, split_lines

log = logging.getLogger(__name__)

MAX_CELL_LINES = 50
_OPENS = re.compile(r'(?:^|([,;\t| ]))"((?:[^"]|"")*+)$')
_CLOSES = re.compile(r'(?:[^"]|"")*+"(?:[,;\t| ]|$)')


class QuoteJoiner:
    """Turns lines, which arrive in pieces, into one line for each row of the table."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.held = ""  # from a quote on that later lines may yet close

    def feed(self, text: str, final: bool) -> str:
        """Return the complete rows. A quote that is not closed soon is an ordinary character."""
        text, self.held = self.held + text, ""
        if '"' not in text:
            return text
        lines, rows, index = split_lines(text), list[str](), 0
        while index < len(lines):
            first, row = index, lines[index]
            index += 1
            while row.count('"') % 2 and (opening := _OPENS.search(row)):
                later = range(index, min(first + MAX_CELL_LINES, len(lines)))
                end = next((i for i in later if '"' in lines[i].replace('""', "")), None)
                if end is None and not final and len(lines) < first + MAX_CELL_LINES:
                    self.held = join_lines(lines[first:])
                    return join_lines(rows)
                if end is None or not _CLOSES.match(lines[end]):
                    break
                if self._is_row(lines[index], row[: opening.end(1)].rstrip(" ") * bool(opening[1])):
                    if not opening[2]:
                        break  # a ditto mark
                    log.warning(
                        f"{self.name}: the quotes around {opening[2][:40]!r} take in "
                        f"{end + 1 - index} line(s) that look like samples, as part of a note."
                    )
                row, index = CELL_BREAK.join([row, *lines[index : end + 1]]), end + 1
            rows.append(row)
        return join_lines(rows)

    @staticmethod
    def _is_row(line: str, cells: str) -> bool:
        """Tell whether a line opens with a number and has as many separators as `cells`."""
        is_numeric = cells and re.match(r" *[-+]?\d", line)
        return bool(is_numeric) and line.count(cells[-1]) >= cells.count(cells[-1])
