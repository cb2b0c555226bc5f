"""Decode bytes into lines, whatever their encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from ...errors import DataError
from .base import option, reading

MAX_LINE_CHARACTERS = 2**20
MAX_TEXT_BYTES = 64 * 2**20  # of a header, manifest or other text that is held whole
CHUNK_BYTES = 2**20
CELL_BREAK = "\v"  # stands for a line break inside a quoted cell

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNDECODED = re.compile("[\udc80-\udcff]+")
_INVISIBLE = "\ufeff\x1a\u200e\u200f"  # marks of byte order, a file's end and writing direction
_OPENING_BYTES = 16


class LineDecoder:
    """Decodes bytes that arrive in pieces into complete lines.

    Bytes of a legacy code page pass as surrogates, for `repair` to decode once it sees them all.
    """

    def __init__(self, name: Path | str, encoding: str | None = None) -> None:
        self.name, self.encoding = name, encoding
        self.opening = b""
        self.decoder: codecs.IncrementalDecoder | None = None
        self.rest = ""
        self.after_return = False

    def feed(self, data: bytes | str, final: bool = False) -> list[str]:
        """Return the lines that `data` completes, and with `final` also an unfinished last one."""
        return split_lines(self.feed_text(data, final))

    def feed_text(self, data: bytes | str, final: bool = False) -> str:
        """Return the same lines as `feed` in one text, with a newline after each."""
        text = data if isinstance(data, str) else self._decode(data, final)
        if text:
            if self.after_return and text[0] == "\n":
                text = text[1:]
            self.after_return = text.endswith("\r")
        # Looking for a character is many times faster than replacing none.
        for mark in _INVISIBLE:
            text = text.replace(mark, "") if mark in text else text
        text = self.rest + text
        if "\r" in text:
            text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
        if "\0" in text.rstrip("\0"):  # a logger that loses power leaves zeros at the end
            raise DataError(
                f"{self.name} holds zero bytes, so it is damaged or is not text. "
                "Check that its extension fits its format."
            )
        end = 0
        while found := text.rfind("\n", end, end + MAX_LINE_CHARACTERS + 1) + 1:
            end = found
        text, self.rest = text[:end], text[end:]
        if len(self.rest) > MAX_LINE_CHARACTERS:
            raise DataError(
                f"{self.name} has a line over the limit of {MAX_LINE_CHARACTERS:,} characters. "
                "Save it with a row for each sample."
            )
        return f"{text}{last}\n" if final and (last := self.rest.rstrip("\0")) else text

    def _decode(self, data: bytes, final: bool) -> str:
        if self.decoder is None:
            self.opening += data
            if len(self.opening) < _OPENING_BYTES and not final:
                return ""
            data = self.opening
            self.encoding = _marked_encoding(data[:_OPENING_BYTES]) or self.encoding or "utf-8"
            errors = "surrogateescape" if self.encoding == "utf-8" else "replace"
            self.decoder = codecs.getincrementaldecoder(self.encoding)(errors)
        with reading(self.name, f"{self.encoding} text; see {option('encoding')}"):
            return self.decoder.decode(data, final)


def split_lines(text: str) -> list[str]:
    """Split a text that has a newline after each line."""
    return text.split("\n")[:-1]


def join_lines(lines: Sequence[str]) -> str:
    """Return the text with a newline after each line."""
    return "\n".join([*lines, ""])


def line_number(lines: Sequence[str], index: int) -> int:
    """Return the file's own number for a line, counting the breaks inside cells above it."""
    return index + 1 + sum(line.count(CELL_BREAK) for line in lines[:index])


def _marked_encoding(opening: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if opening.startswith(mark):
            return encoding
    for encoding, zeros, others in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if opening[zeros::2].count(0) > len(opening) // 4 and 0 not in opening[others::2]:
            return encoding
    return None


def repair(lines: list[str]) -> tuple[list[str], str]:
    """Decode the bytes that were not UTF-8. Return the lines, and the guessed code page or ""."""
    runs = _UNDECODED.findall("\n".join(lines))
    if not runs:
        return lines, ""
    raw = [line.encode("utf-8", "surrogateescape") for line in lines]
    # Western text has an accent here and there; other scripts fill whole words.
    if sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)) / 2:
        from charset_normalizer import from_bytes

        pages = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
        best = from_bytes(b"\n".join(raw), cp_isolation=pages).best()
        if best:
            return [data.decode(best.encoding, "replace") for data in raw], best.encoding

    def western(run: re.Match[str]) -> str:
        return run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")

    return [_UNDECODED.sub(western, line) for line in lines], "cp1252"


def chunks(file: IO[bytes]) -> Iterator[bytes]:
    """Yield a file's bytes, CHUNK_BYTES at a time."""
    while chunk := file.read(CHUNK_BYTES):
        yield chunk


def read_lines(path: Path, encoding: str | None = None) -> tuple[list[str], str]:
    """Read a small text file. Return its lines, and the guessed code page or ""."""
    with reading(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise DataError(f"{path} is over the limit of 64 MiB for a header or an index.")
        return repair(LineDecoder(path, encoding).feed(path.read_bytes(), final=True))


def read_text(path: Path | str, encoding: str | None = None) -> str:
    """Read a small text file, with a newline after each line."""
    return join_lines(read_lines(Path(path), encoding)[0])
