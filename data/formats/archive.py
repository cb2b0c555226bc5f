"""Zip archives, whose members are checked against the limits and never written to disk."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .base import check_unpacked, reading


@contextmanager
def open_zip(
    path: Path, form: str = "a zip archive", *, binary: bool = False
) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive, after checking its members' declared sizes against the limits.

    That bounds the work, because `zipfile` stops at a member's declared size.
    """
    with reading(path, form), zipfile.ZipFile(path) as archive:
        claimed = sum(member.file_size for member in archive.infolist())
        check_unpacked(path, claimed, path.stat().st_size, binary=binary)
        yield archive
