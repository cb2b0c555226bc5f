"""EDF, EDF+ and BDF, read a stretch at a time. The pauses of an EDF+D file become gaps."""

import logging
import math
import mmap
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...errors import DataError
from ..channel_names import placeholder
from ..recording import Channel, Interval, Recording
from ..samples import Lazy, PlacedSamples, joined
from .base import Hints, check_channel_count, check_size, make_channel, reading, settle_rate, shown
from .binary import signed_24

log = logging.getLogger(__name__)

_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples in a record": 8,
}
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_TIMED_TEXTS = re.compile(rb"([+-]\d{1,12}\.?\d*)(?:\x15(\d{1,12}\.?\d*))?\x14([^\0]*)")
_CHUNK_BYTES = 2**24


@dataclass(frozen=True)
class _File:
    path: Path
    sample_bytes: int
    records: int
    record_s: float
    interrupted: bool
    signals: list[dict[str, str]]
    edges: list[int]  # where each signal's bytes begin in a record

    def stored(self, index: int, first: int, last: int) -> Iterator[np.ndarray]:
        """Yield one signal's bytes in records `first:last`, in chunks of (records, bytes)."""
        size = self.edges[-1]
        step = max(_CHUNK_BYTES // size, 1)
        for low in range(first, last, step):
            with reading(self.path, "EDF"), self.path.open("rb") as file:
                offset = 256 * (len(self.signals) + 1) + low * size
                mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                records = np.frombuffer(mapping, np.uint8, min(step, last - low) * size, offset)
            yield records.reshape(-1, size)[:, self.edges[index] : self.edges[index + 1]].copy()

    def per_record(self, index: int) -> int:
        return (self.edges[index + 1] - self.edges[index]) // self.sample_bytes

    def read(self, index: int, gain: float, offset: float, first: int, last: int) -> np.ndarray:
        count = self.per_record(index)
        low = first // count
        raw = np.concatenate(list(self.stored(index, low, -(-last // count)))).reshape(-1)
        digital = raw.view("<i2") if self.sample_bytes == 2 else signed_24(raw)
        return (digital[first - low * count : last - low * count] + offset) * gain


def is_edf(opening: bytes) -> bool:
    """Return whether a file's first 256 bytes are an EDF or BDF header."""
    signed = opening.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in opening
    return signed and len(opening) >= 256


def read_edf(path: Path, hints: Hints) -> Recording:
    """Read an EDF, EDF+ or BDF file lazily. Its annotations become unlabelled events."""
    file = _open(path)
    onsets_s, events = _annotations(file)
    signals = [
        index
        for index, signal in enumerate(file.signals)
        if signal["label"] not in _ANNOTATION_LABELS and file.per_record(index)
    ]
    if not signals:
        return Recording(path.stem, (), events=events)
    if not file.record_s > 0:
        raise DataError(f"{path} gives its records no duration, so it has no sampling rate.")
    stretches = _stretches(file, onsets_s)
    channels = tuple(_channel(file, index, stretches) for index in signals)
    settle_rate(path, max(channel.rate_hz for channel in channels), hints)
    return Recording(path.stem, channels, events=events)


def read_annotations(path: Path | str) -> tuple[Interval, ...]:
    """Read the annotations of an EDF+ or BDF+ file, unlabelled, with their text as the kind."""
    return _annotations(_open(Path(path)))[1]


def _text(raw: bytes) -> str:
    try:
        return raw.decode().strip(" \0")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace").strip(" \0")


def _number(path: Path, field: str, text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    raise DataError(
        f"{path} has a damaged header: its {field} is {shown(text)!r}. Export it again."
    )


def _open(path: Path) -> _File:
    with reading(path, "EDF"), path.open("rb") as stream:
        opening = stream.read(256)
        if not is_edf(opening):
            raise DataError(f"{path} has no whole EDF or BDF header. Check its format and size.")
        count = int(_number(path, "number of signals", _text(opening[252:256])))
        check_channel_count(path, count)
        table = stream.read(256 * count)
        data_bytes = path.stat().st_size - 256 * (count + 1)
    if data_bytes < 0 or _number(path, "size", _text(opening[184:192])) != 256 * (count + 1):
        raise DataError(f"{path} lacks the header of its {count} signals. Copy it again.")
    signals: list[dict[str, str]] = [{} for _ in range(count)]
    at = 0
    for field, size in _FIELD_BYTES.items():
        for signal in signals:
            signal[field] = _text(table[at : at + size])
            at += size
    sample_bytes = 3 if opening[0] == 255 else 2
    field = "samples in a record"
    sizes = [int(_number(path, field, signal[field])) * sample_bytes for signal in signals]
    if not sum(sizes) or min(sizes) < 0 or max(sizes) > 2**40:
        raise DataError(f"{path} has a damaged header: its records have no valid size.")
    held = data_bytes // sum(sizes)
    records = int(_number(path, "number of records", _text(opening[236:244])))
    if records > held:
        raise DataError(
            f"{path} is cut short: it holds {held:,} of the {records:,} records that its header "
            "announces. Copy it again."
        )
    if 0 < records < held:
        log.warning(f"{path} holds {held - records:,} records past those announced; not read.")
    return _File(
        path,
        sample_bytes,
        records=records if records > 0 else held,  # -1 while a recorder is still writing
        record_s=_number(path, "record duration", _text(opening[244:252])),
        interrupted=opening[192:197] in (b"EDF+D", b"BDF+D"),
        signals=signals,
        edges=np.cumsum([0, *sizes]).tolist(),
    )


def _annotations(file: _File) -> tuple[list[float], tuple[Interval, ...]]:
    """Return each record's start and the annotations, in seconds from the first record."""
    onsets_s: list[float] = []
    marks = []
    tracks = [i for i, signal in enumerate(file.signals) if signal["label"] in _ANNOTATION_LABELS]
    for index in tracks:
        for chunk in file.stored(index, 0, file.records):
            for record in chunk:
                for place, found in enumerate(_TIMED_TEXTS.finditer(record.tobytes())):
                    onset_s, texts = float(found[1]), found[3].split(b"\x14")
                    if index == tracks[0] and place == 0 and not texts[0]:
                        onsets_s.append(onset_s)
                    marks += [(onset_s, float(found[2] or 0), _text(t)) for t in texts if t]
    origin_s = onsets_s[0] if onsets_s else 0.0
    events = tuple(
        Interval(onset_s - origin_s, onset_s - origin_s + duration_s, kind=text)
        for onset_s, duration_s, text in sorted(marks)
    )
    return [onset_s - origin_s for onset_s in onsets_s], events


def _stretches(file: _File, onsets_s: list[float]) -> list[tuple[float, int, int]]:
    """Return the start in s, first record and record count of each stretch without a pause."""
    if not file.interrupted or not file.records:
        return [(0.0, 0, file.records)]
    pauses_s = np.diff(onsets_s) - file.record_s
    if len(onsets_s) != file.records or (pauses_s < -1e-3).any():
        raise DataError(f"{file.path} is EDF+D, but the times of its records are damaged.")
    edges = [0, *(np.flatnonzero(pauses_s > 1e-6) + 1).tolist(), file.records]
    return [(onsets_s[first], first, last - first) for first, last in pairwise(edges)]


def _channel(file: _File, index: int, stretches: list[tuple[float, int, int]]) -> Channel:
    signal, count = file.signals[index], file.per_record(index)
    name, unit = signal["label"] or placeholder(index), signal["unit"]
    low, high, digital_low, digital_high = (
        _number(file.path, f"{scale} {end} of {name}", signal[f"{scale} {end}"])
        for scale in ("physical", "digital")
        for end in ("minimum", "maximum")
    )
    gain, offset = 1.0, 0.0
    if low == high or digital_low == digital_high:
        unit = "counts"  # uncalibrated, as dummy and marker channels often are
    else:
        gain = (high - low) / (digital_high - digital_low)
        offset = high / gain - digital_high
    rate_hz = float(f"{count / file.record_s:.12g}")
    check_size(file.path, file.records * count, rate_hz)
    samples = Lazy(file.records * count, partial(file.read, index, gain, offset))
    if len(stretches) > 1:
        parts = [
            PlacedSamples(round(start_s * rate_hz), records * count, samples, first * count)
            for start_s, first, records in stretches
        ]
        samples = joined(parts)
    return make_channel(name, samples, rate_hz, unit)
