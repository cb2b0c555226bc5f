"""BIOPAC AcqKnowledge files, through bioread."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from bioread.reader import Reader

from ...errors import DataError
from ..channel_names import placeholder
from ..recording import Recording, Samples
from ..samples import mapped
from .base import Hints, check_channel_count, check_size, check_unpacked, make_channel, reading
from .grid import Store, Stretch


def read_biopac(path: Path, hints: Hints) -> Recording:
    """Read an AcqKnowledge file, with each channel at its own rate and in physical units."""
    with reading(path, "an AcqKnowledge file"), path.open("rb") as file, _quiet():
        reader = Reader.read_headers(file)
        if reader.datafile is None:
            raise ValueError("its header is incomplete")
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
            file.seek(0)
            raw = [channel.raw_data for channel in Reader.read(file).datafile.channels]
        elif reader.data_start_offset + claimed > size:
            raise DataError(f"{path} is cut short: it lacks samples that its header announces.")
        else:
            raw = _streamed(reader)
    channels = (
        make_channel(
            channel.name or placeholder(index),
            mapped(samples, partial(_scaled, channel.raw_scale_factor, channel.raw_offset)),
            channel.samples_per_second,
            channel.units,
        )
        for index, (channel, samples) in enumerate(zip(stored, raw, strict=True))
    )
    return Recording(path.stem, tuple(channels))


def _streamed(reader: Any) -> list[Samples]:
    stores = [Store() for _ in reader.datafile.channels]
    for buffers in reader.stream():
        for store, part in zip(stores, buffers, strict=True):
            store.add([Stretch(part.channel_slice.start, part.buffer.astype(np.float64)[:, None])])
    return [store.samples(0) for store in stores]


def _scaled(gain: float, offset: float, raw: np.ndarray) -> np.ndarray:
    return raw * gain + offset


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence bioread, which also logs errors about journals and markers that are not read."""
    logger = logging.getLogger("bioread")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before
