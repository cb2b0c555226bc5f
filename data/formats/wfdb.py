"""WFDB records: one segment or many, at one rate or several, read a stretch at a time."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import DataError
from ..channel_names import channel_type, placeholder
from ..channels import in_unit
from ..recording import Channel, Recording
from ..samples import Lazy, PlacedSamples, joined
from .base import Hints, check_size, distinct, make_channel, reading, settle_rate
from .text import MAX_TEXT_BYTES
from .wfdb_header import Header, header_path, read_header
from .wfdb_signals import SignalFile

_ABSENT = "~"  # a gap among segments, or a signal without a file


class Annotations(NamedTuple):
    """The marks of a WFDB annotation file: each one's time, symbol and auxiliary note."""

    times_s: np.ndarray
    symbols: list[str]
    notes: list[str]


def read_wfdb(path: Path, hints: Hints) -> Recording:
    """Read a WFDB record lazily, in physical units."""
    header = read_header(path)
    rate_hz = settle_rate(header.path, header.rate_hz, hints)
    check_size(header.path, header.frames or 0, rate_hz)
    read = _join_segments if header.segments else _read_segment
    return Recording(header.path.stem, read(header, rate_hz))


def read_annotations(record: Path | str, extension: str = "atr") -> Annotations:
    """Read the annotation file of a record."""
    import wfdb

    stem = header_path(record).absolute().with_suffix("")
    path = stem.with_name(f"{stem.name}.{extension}")
    with reading(path, "WFDB annotations"):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise DataError(f"{path} is over the limit of 64 MiB for annotations.")
        if not path.read_bytes().endswith(b"\0\0"):
            raise DataError(f"{path} is cut short, or holds no WFDB annotations. Copy it again.")
        marks = wfdb.rdann(str(stem), extension)
    rate_hz = settle_rate(path, marks.fs or read_header(record).rate_hz, Hints())
    notes = [note.strip("\0 ") for note in marks.aux_note]
    return Annotations(marks.sample / rate_hz, list(marks.symbol), notes)


def record_files(record: Path, *, nested: bool = False) -> list[Path]:
    """Return the header and every file that it names, as far as it can be read."""
    files = [header_path(record)]
    try:
        header = read_header(record)
        files += [header.beside(item.file) for item in header.signals if item.file != _ABSENT]
        for name, _ in () if nested else header.segments:
            if name != _ABSENT:
                files += record_files(header.beside(f"{name}.hea"), nested=True)
    except DataError:
        pass  # reading the record reports it
    return list(dict.fromkeys(files))


def _read_segment(header: Header, rate_hz: float) -> tuple[Channel, ...]:
    stored = [item for item in header.signals if item.file != _ABSENT and item.format]
    files = {
        name: SignalFile(header.beside(name), [item for item in stored if item.file == name])
        for name in dict.fromkeys(item.file for item in stored)
    }
    frames = header.frames or min((file.frames for file in files.values()), default=0)
    for file in files.values():
        if file.frames < frames:
            raise DataError(
                f"{file.path} is cut short: it holds {file.frames:,} of the {frames:,} samples "
                f"that {header.path.name} announces. Copy it again."
            )
    channels = []
    seen: Counter[str] = Counter()
    for index, signal in enumerate(header.signals):
        length = frames * signal.per_frame
        check_size(header.path, length, rate_hz * signal.per_frame)
        samples = joined([], length)
        if signal.file in files and signal.format:
            samples = Lazy(length, partial(files[signal.file].read, seen[signal.file], frames))
            seen[signal.file] += 1
        name, unit = signal.name or placeholder(index), signal.unit
        if unit is None:  # the format's default, which writers leave on unitless signals too
            unit = "" if channel_type(name) in ("ppg", "resp") else "mV"
        channels.append(make_channel(name, samples, rate_hz * signal.per_frame, unit))
    return distinct(channels)


def _join_segments(header: Header, rate_hz: float) -> tuple[Channel, ...]:
    """Join a record's segments, which may differ in their signals, their order and gains."""
    frames = sum(length for _, length in header.segments)
    check_size(header.path, frames, rate_hz)
    if header.frames not in (None, frames):
        raise DataError(
            f"{header.path} announces {header.frames:,} samples, but its segments add up to "
            f"{frames:,}. Mend it, or copy the record again."
        )
    listed: dict[str, Channel] = {}
    parts: dict[str, list[PlacedSamples]] = defaultdict(list)
    start = 0
    for name, length in header.segments:
        if name != _ABSENT:
            segment = read_header(header.beside(f"{name}.hea"))
            if segment.segments or (length and segment.frames not in (None, length)):
                raise DataError(f"{segment.path} is not the segment that {header.path} describes.")
            for channel in _read_segment(replace(segment, frames=length), rate_hz):
                if not parts[channel.name]:  # a layout only announces; the data decide
                    listed[channel.name] = channel
                first = listed[channel.name]
                if channel.rate_hz != first.rate_hz or segment.rate_hz not in (None, rate_hz):
                    raise DataError(f"{segment.path} changes the rate of {channel.name}.")
                if length:
                    samples = in_unit(channel, first.unit, str(segment.path)).samples
                    at = start * round(first.rate_hz / rate_hz)
                    parts[channel.name].append(PlacedSamples(at, len(samples), samples))
        start += length
    return tuple(
        replace(item, samples=joined(parts[name], frames * round(item.rate_hz / rate_hz)))
        for name, item in listed.items()
    )
