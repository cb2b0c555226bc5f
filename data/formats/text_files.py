"""Delimited text in a file, plain or gzipped."""

import gzip
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..recording import Recording
from .base import Hints, Stated, check_unpacked, reading
from .detection import bare_name, is_gzip
from .stream import read_delimited
from .text import chunks


def read_text_file(path: Path, hints: Hints, stated: Stated | None = None) -> Recording:
    """Read a table from a text file. `stated` is what another file says of it."""
    return replace(read_delimited(str(path), _pieces(path), hints, stated), name=bare_name(path))


def _pieces(path: Path) -> Iterator[bytes]:
    if not is_gzip(path):
        with reading(path), path.open("rb") as file:
            yield from chunks(file)
        return
    with reading(path, "gzip"), gzip.GzipFile(path) as unpacked:
        for chunk in chunks(unpacked):  # type: ignore[arg-type]
            check_unpacked(path, unpacked.tell(), path.stat().st_size, in_memory=False)
            yield chunk
