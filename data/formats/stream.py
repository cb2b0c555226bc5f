"""Parse delimited text as it arrives. Streams and files go through the same parser."""

import logging
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ..recording import Channel, Recording
from .base import Hints, Stated, note_left_out
from .beat_lists import Beats
from .blocks import Block, BlockJoiner, Parts
from .cells import is_comment
from .preamble import BODY_LINES
from .quotes import QuoteJoiner
from .separators import has_numbers, is_blank
from .store import Store, Stretch
from .text import LineDecoder, join_lines, repair
from .vendors import VENDORS

log = logging.getLogger(__name__)

MAX_TITLE_LINES, MAX_TOP_LINES = 2000, 2**18  # a file may open with a long gap
_GAP_BLOCK = 2**16
_THREADS = min(os.cpu_count() or 1, 4)
_BLOCK_STARTS = tuple(vendor.block for vendor in VENDORS if vendor.block)


class SampleStream:
    """Parses a live text stream into blocks of shape (samples, channels), with NaN in gaps.

    Nothing comes out until the opening rows have settled the columns and the rate. The options
    are those of `read_recording`.
    """

    def __init__(self, name: str = "the stream", **options: Any) -> None:
        self.parser = TextParser(name, Hints.of(**options))
        self.length = 0

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The channels, without samples. Empty until the columns and the rate are known."""
        return self.parser.channels

    def feed(self, data: bytes | str) -> Iterator[np.ndarray]:
        """Take the next piece of text, cut anywhere, and yield the blocks that it completes."""
        return self._blocks(self.parser.feed(data))

    def finish(self) -> Iterator[np.ndarray]:
        """End the stream, and yield the blocks that were held back."""
        return self._blocks(self.parser.feed(b"", final=True))

    def _blocks(self, parts: Parts) -> Iterator[np.ndarray]:
        for part in parts:
            if isinstance(part, Beats):
                beats = zip(part.places.tolist(), part.intervals_ms[:, None, None], strict=True)
                yield from self._blocks([Stretch(*beat) for beat in beats])
                continue
            start, values = part
            if not self.length and self.parser.blocks:
                note_left_out(self.parser.blocks.left_out)
            for at in range(self.length, start, _GAP_BLOCK):
                yield np.full((min(_GAP_BLOCK, start - at), values.shape[1]), np.nan)
            self.length = start + len(values)
            yield values


def read_delimited(
    name: str, pieces: Iterable[bytes] | Iterable[str], hints: Hints, stated: Stated | None = None
) -> Recording:
    """Read all the pieces of a delimited text. `stated` is what another file says of it."""
    parser, store = TextParser(name, hints, stated), Store()
    for parts in parser.read(pieces):
        store.add(parts)
    assert parser.blocks is not None
    blocks, channels = parser.blocks, store.fill(parser.channels)
    first, vendor = blocks.first, blocks.first.preamble.vendor
    empty: list[str] = []
    if not (first.grid.beats or blocks.offset or len(first.rows.unproven) == len(channels)):
        columns = zip(channels, first.grid.roles.signals, strict=True)
        empty = [channel.name for channel, index in columns if index in first.rows.unproven]
    return Recording(
        name,
        tuple(channel for channel in channels if channel.name not in empty),
        events=tuple(blocks.events),
        layout=vendor.name if vendor else "beat intervals" * bool(first.grid.beats),
        left_out=(*blocks.left_out, *((label, "no numbers") for label in empty)),
    )


class TextParser:
    """Buffers a text's first lines until its layout can be inferred, then parses its rows."""

    def __init__(self, name: str, hints: Hints, stated: Stated | None = None) -> None:
        self.name, self.hints, self.stated = name, hints, stated
        self.decoder, self.quotes = LineDecoder(name, hints.encoding), QuoteJoiner(name)
        self.top: list[str] = []
        self.numeric_lines = self.title_lines = self.earlier_lines = 0
        self.block: Block | None = None  # the one whose rows are coming
        self.blocks: BlockJoiner | None = None

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.blocks.channels if self.blocks else ()

    def feed(self, data: bytes | str, final: bool = False) -> Parts:
        """Take the next piece of text, and return the samples that it completes."""
        return self._take(self._lines(data, final), final)

    def read(self, pieces: Iterable[bytes] | Iterable[str]) -> Iterator[Parts]:
        """Feed all pieces and the end. Other threads parse the next pieces meanwhile."""
        waiting: deque[str] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for piece in pieces:
                waiting.append(self._lines(piece, final=False))
                block = None if self._marker() else self.block
                if block:
                    block.rows.parse_ahead(waiting[-1], pool)
                if not block or len(waiting) > 2 * _THREADS:
                    yield self._take(waiting.popleft(), final=False)
            yield from (self._take(text, final=False) for text in waiting)
        yield self.feed(b"", final=True)

    def _lines(self, data: bytes | str, final: bool) -> str:
        return self.quotes.feed(self.decoder.feed_text(data, final), final)

    def _marker(self) -> str:
        """Return the text with which a further block would begin, or "" if none can."""
        vendor = self.block and self.block.preamble.vendor
        return vendor.block if vendor else ""

    def _take(self, text: str, final: bool) -> Parts:
        parts: Parts = []
        while True:
            if (block := self.block) is None:
                if (rest := self._fill_top(text)) is None and not final:
                    return parts
                top = repair(self.top)[0]
                self.top, self.numeric_lines, self.title_lines = [], 0, 0
                block = Block(self.name, top, self.hints, self.stated, self.earlier_lines)
                text = join_lines(top[block.preamble.first_row :]) + (rest or "")
            self.block, self.blocks = block, self.blocks or BlockJoiner(self.name, block)
            marker = self._marker()
            has_marker = marker and marker in text  # far faster than the search for its line
            if not (found := has_marker and re.search(f'(?m)^"?{re.escape(marker)}', text)):
                text = self._whole_rows(block, text) if final and self.decoder.rest else text
                return parts + self.blocks.add(block, text, final)
            parts += self.blocks.add(block, text[: found.start()], final=True)
            self.earlier_lines, self.block, text = block.rows.line, None, text[found.start() :]

    def _fill_top(self, text: str) -> str | None:
        """Buffer lines. Return the text after a complete top, or None if it needs more."""
        for found in re.finditer("(.*)\n", text):
            line = found[1]
            if self.top and all(
                t.lstrip('"').startswith(_BLOCK_STARTS) for t in (self.top[0], line)
            ):
                return text[found.start() :]  # a short block ends where the next begins
            self.top.append(line)
            if has_numbers(line):
                self.numeric_lines += 1
            elif is_comment(line):
                self.title_lines += 1
            elif not is_blank(line):
                self.title_lines, self.numeric_lines = self.title_lines + 1, 0
            is_endless = self.title_lines == MAX_TITLE_LINES or len(self.top) == MAX_TOP_LINES
            if self.numeric_lines == BODY_LINES or is_endless:
                return text[found.end() :]
        return None

    def _whole_rows(self, block: Block, text: str) -> str:
        """Leave out a last line, which had no line end, if it lacks cells."""
        start = text.rfind("\n", 0, -1) + 1
        if not block.rows.is_cut_short(text[start:-1]):
            return text
        log.warning(f"{self.name} ends in the middle of a row, which is left out.")
        return text[:start]
