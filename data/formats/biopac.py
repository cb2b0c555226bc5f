"""BIOPAC AcqKnowledge files, through bioread."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from bioread.reader import Reader

from ...errors import DataError
from ..channel_names import placeholder
from ..recording import Recording, Samples
from ..samples import mapped
from .base import (
    Hints,
    check_channel_count,
    check_size,
    check_unpacked,
    make_channel,
    reading,
    shown,
    silenced,
)
from .binary import scaled
from .store import Store, Stretch

_REVISIONS = range(1, 1000)  # of the file format: 30 is AcqKnowledge 2, and 132 is 5


class _HeaderReader(Reader):
    """Stops before the markers and the journal, which are often absent or damaged."""

    def _data_length_bytes(self, *headers: Any) -> int:
        raise EOFError  # bioread asks for this to find the markers


def read_biopac(path: Path, hints: Hints) -> Recording:
    """Read an AcqKnowledge file, with each channel at its own rate and in physical units."""
    with reading(path, "an AcqKnowledge file"), path.open("rb") as file, silenced("bioread"):
        reader = _read_headers(path, file)
        stored = reader.datafile.channels
        check_channel_count(path, len(stored))
        for channel in stored:
            check_size(path, channel.point_count, channel.samples_per_second)
            if channel.point_count < 0 or not 1 <= channel.frequency_divider <= 2**16:
                raise ValueError("a channel's header is damaged")
        claimed, size = sum(channel.data_length for channel in stored), path.stat().st_size
        raw: list[Samples]
        if reader.is_compressed:
            check_unpacked(path, claimed, size, binary=True)
            check_unpacked(path, size, size)
            raw = list(_unpacked(path, reader, file.read()))
        elif reader.data_start_offset + claimed > size:
            raise DataError(
                f"{path} is cut short: it lacks samples that its header announces. Copy it again."
            )
        else:
            raw = _streamed(reader)
    channels = (
        make_channel(
            channel.name or placeholder(index),
            mapped(samples, partial(scaled, channel.raw_scale_factor, channel.raw_offset)),
            channel.samples_per_second,
            channel.units,
        )
        for index, (channel, samples) in enumerate(zip(stored, raw, strict=True))
    )
    return Recording(path.stem, tuple(channels))


def _read_headers(path: Path, file: IO[bytes]) -> Any:
    """Return a reader that knows the channels, with the file at the end of their headers."""
    reader = _HeaderReader(file)
    with suppress(Exception):  # how far it came says more than what it raised
        reader._read_headers()
    if reader.datafile is not None:
        file.seek(reader.data_start_offset)
        return reader
    file.seek(2)
    revision = file.read(4)
    if any(int.from_bytes(revision, order) in _REVISIONS for order in ("little", "big")):
        raise DataError(
            f"{path} is cut short or damaged in the header that describes its channels. "
            "Copy it again, or save it again in AcqKnowledge."
        )
    raise DataError(f"{path} does not begin as an AcqKnowledge file does. Check its format.")


def _unpacked(path: Path, reader: Any, content: bytes) -> Iterator[Samples]:
    """Yield the channels of a compressed file, which follow its markers and journal.

    Each is found by its size, so that damage before it does no harm. Four numbers precede it: the
    bytes of its name, of its unit, of its samples, and of its samples when packed.
    """
    order, at = reader.byte_order_char, 0
    for channel in reader.datafile.channels:
        size, samples = channel.data_length, None
        while samples is None:
            at = content.find(struct.pack(f"{order}I", size), at + 1, -4)
            if at < 0:
                raise DataError(
                    f"{path} is cut short or damaged: it lacks the compressed samples of "
                    f"{shown(channel.name)!r}. Copy it again."
                )
            with suppress(zlib.error, struct.error):
                name, unit, _, packed = struct.unpack_from(f"{order}4I", content, at - 8)
                start, stream = at + 8 + name + unit, zlib.decompressobj()
                found = stream.decompress(memoryview(content)[start : start + packed], size + 1)
                if stream.eof and len(found) == size:
                    samples, at = np.frombuffer(found, channel.dtype), start + packed
        yield samples


def _streamed(reader: Any) -> list[Samples]:
    stores = [Store() for _ in reader.datafile.channels]
    for buffers in reader.stream():
        for store, part in zip(stores, buffers, strict=True):
            store.add([Stretch(part.channel_slice.start, part.buffer.astype(np.float64)[:, None])])
    return [store.samples(0) for store in stores]
