"""FIF files, through MNE, once their tags are checked: it trusts every size, link and path."""

import gzip
import re
import struct
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path

from ...errors import DataError
from ..recording import Recording
from .base import MAX_DEPTH, SMALL_BYTES, Hints, check_channel_count, check_unpacked, reading, shown
from .detection import is_gzip, named_file

_FORM = "a FIF file"
_DIRECTORY_POINTER, _BLOCK_START, _BLOCK_END, _CHANNEL_COUNT = 101, 104, 105, 200
_ROLE, _FILE_NUMBER, _FILE_NAME, _NEXT_FILE = 115, 117, 118, 2
_CONTINUOUS_BLOCKS = {102, 112, 119}
_MAX_NAME_BYTES = 4096


def record_files(path: Path) -> list[Path]:
    """Return a FIF file, and the later files of its recording if that was split."""
    files = [path]
    while files[-1].is_file() and (following := _check(files[-1])):
        if following in files:
            raise DataError(f"{files[-1]} names an earlier file as its next part. Save it again.")
        files.append(following)
    return files


def read_fif(path: Path, hints: Hints) -> Recording:
    """Read a continuous recording from a FIF file, and from its later parts."""
    last = record_files(path)[-1]
    if not last.is_file():
        raise DataError(
            f"{path} continues in {shown(last.name, 80)}, which is missing. "
            "Copy all its parts, and do not rename them."
        )

    import mne

    from .mne_raw import from_raw, quietly

    with quietly(path, _FORM):
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
        if is_gzip(path):  # each stretch would unpack the file from its start
            size = sum(Path(file).stat().st_size for file in raw.filenames)
            check_unpacked(path, 8 * len(raw.ch_names) * int(raw.n_times), size, binary=True)
            raw.load_data()
    return from_raw(raw, path, _FORM)


def _check(path: Path) -> Path | None:
    """Check a file's tags against the limits. Return the next file of its recording, or None."""
    blocks, depth, role = set(), 0, _NEXT_FILE
    named = numbered = None
    with reading(path, _FORM), gzip.open(path) if is_gzip(path) else path.open("rb") as file:
        for kind, content in _tags(path, file):
            number = int.from_bytes(content[:4], signed=True)
            if kind == _BLOCK_START:
                blocks.add(number)
                depth, role = depth + 1, _NEXT_FILE
                if depth > MAX_DEPTH:
                    raise DataError(f"{path} nests over the limit of {MAX_DEPTH} levels.")
            elif kind == _BLOCK_END:
                depth -= 1
            elif kind == _CHANNEL_COUNT:
                check_channel_count(path, number)
            elif kind == _ROLE:
                role = number
            elif kind == _FILE_NAME and role == _NEXT_FILE:
                following = named_file(path, content.decode("latin-1"))
                named = named or following
            elif kind == _FILE_NUMBER and role == _NEXT_FILE:
                stem, _, suffixes = path.name.partition(".")
                stem = re.sub(r"-\d+$", "", stem)
                numbered = numbered or path.with_name(f"{stem}-{number}.{suffixes}")
    if not blocks & _CONTINUOUS_BLOCKS:
        raise DataError(
            f"{path} holds epochs, averages or other results, and no continuous recording. "
            "Use the raw file that they were made from."
        )
    return named or numbered


def _tags(path: Path, file: BufferedIOBase) -> Iterator[tuple[int, bytes]]:
    """Yield each tag's kind and first bytes, by the directory or else the chain, as MNE does."""
    packed = path.stat().st_size

    def read(at: int, most: int = _MAX_NAME_BYTES) -> tuple[int, bytes, int]:
        """Return a tag's kind and content, and the place of the next tag, or -1."""
        check_unpacked(path, at, packed, in_memory=False, binary=True)
        file.seek(at)
        if not (header := file.read(16)):
            return 0, b"", -1
        if len(header) == 16 and any(header):
            kind, _, size, following = struct.unpack(">iiii", header)
            end = at + 16 + size
            if size < 0 or 0 < following <= at or (kind == _FILE_NAME and size > most):
                raise ValueError("a tag is damaged")
            check_unpacked(path, end, packed, in_memory=False, binary=True)
            content = file.read(min(size, most))
            if file.tell() == end or (file.seek(end - 1) and file.read(1)):
                return kind, content, following or end
        raise DataError(f"{path} is cut short. Copy it again.")

    kind, content, _ = read(read(0)[2])
    if kind != _DIRECTORY_POINTER:
        raise ValueError("it does not begin as one")
    directory_at = int.from_bytes(content[:4], signed=True)
    if directory_at > 0:
        if not (directory := read(directory_at, SMALL_BYTES)[1]):
            raise DataError(f"{path} is cut short. Copy it again.")
        for kind, _, _, at in struct.iter_unpack(">iiii", directory):
            if at >= 0:
                yield kind, read(at)[1]
        return
    at = 0
    while at >= 0:
        kind, content, at = read(at)
        yield kind, content
