"""Load an XDF file with pyxdf, which is handed only chunks that are complete and within limits."""

import gzip
import logging
from io import BytesIO
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, fromstring

import pyxdf

from ...errors import DataError
from .base import MAX_DEPTH, check_channel_count, check_unpacked, reading, silenced
from .detection import is_gzip

log = logging.getLogger(__name__)

_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER = 2, 3, 4, 6
_MAGIC = b"XDF:"


def load_streams(path: Path) -> list[dict[str, Any]]:
    """Return pyxdf's streams, with their stamps on one clock but otherwise as recorded."""
    with reading(path, "an XDF file"):
        content, ends = _checked_chunks(path)

        def on_chunk(values: Any, stamps: Any, header: Any, stream: int) -> tuple[Any, Any, Any]:
            if ends and content.tell() == ends[-1]:
                ends.pop()
            else:  # pyxdf ignores a chunk's length, and would go on in the middle of another
                content.seek(0, 2)
            return values, stamps, header

        with silenced("pyxdf.pyxdf"):
            # Its dejittering would spread a dropout of up to 500 samples over the whole stream.
            streams = pyxdf.load_xdf(content, on_chunk=on_chunk, dejitter_timestamps=False)[0]
        if ends:
            raise ValueError("a chunk of samples does not fit its length")
    return streams


def _checked_chunks(path: Path) -> tuple[BytesIO, list[int]]:
    """Return the chunks that matter, and where each chunk of samples ends, the last one first."""
    kept, size = BytesIO(), path.stat().st_size
    kept.write(_MAGIC)
    widths: dict[bytes, int] = {}  # the number of channels in each stream
    ends: list[int] = []
    with gzip.open(path) if is_gzip(path) else path.open("rb") as file:
        if file.read(4) != _MAGIC:
            raise ValueError("it does not begin as one")
        while lead := file.read(1):
            if lead[0] not in (0, 1, 4, 8):
                raise ValueError("a chunk's length is damaged")
            lead += file.read(lead[0])
            length = int.from_bytes(lead[1:], "little")
            check_unpacked(path, file.tell() + length, size, binary=True)
            chunk = file.read(length)
            if not length or len(chunk) < length:  # a recorder that crashed leaves this
                if not ends:
                    raise DataError(f"{path} is cut short. Copy it again.")
                log.warning(f"{path} is cut short, and is read up to its last complete chunk.")
                break
            tag, stream, body = int.from_bytes(chunk[:2], "little"), chunk[2:6], chunk[6:]
            if tag == _STREAM_HEADER:
                widths[stream] = int(_xml(path, body).findtext("channel_count"))
                check_channel_count(path, widths[stream])
            elif stream not in widths or not _is_needed(path, tag, body, widths[stream]):
                continue
            kept.write(lead + chunk)
            if tag == _SAMPLES:
                ends.append(kept.tell())
    kept.seek(0)
    return kept, ends[::-1]


def _is_needed(path: Path, tag: int, body: bytes, width: int) -> bool:
    if tag == _SAMPLES:
        count = int.from_bytes(body[1 : 1 + body[0]], "little")
        if count * (1 + width) > len(body):
            raise ValueError(f"a chunk claims {count:,} samples that it does not hold")
        return True
    if tag == _STREAM_FOOTER:  # its count of samples lets pyxdf drop a spurious last one
        try:
            return _xml(path, body) is not None
        except ParseError:
            return False
    return tag == _CLOCK_OFFSET and len(body) == 16


def _xml(path: Path, content: bytes) -> Any:
    if b"<!ENTITY" in content.replace(b"\0", b""):
        raise DataError(f"{path} defines XML entities, which can expand without limit.")
    root = fromstring(content.decode("utf-8", "replace"))
    level = [root]
    for _ in range(MAX_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise DataError(f"{path} has a header that nests over the limit of {MAX_DEPTH} levels.")
    return root
