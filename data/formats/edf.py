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
from ..channels import in_context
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
_RANGE_FIELDS = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
_ANNOTATION_LABELS = ("edf annotations", "bdf annotations")
_TIMED_TEXTS = re.compile(rb"([+-]\d{1,12}\.?\d*)(?:\x15(\d{1,12}\.?\d*))?\x14([^\0]*)")
_CHUNK_BYTES = 2**24


@dataclass(frozen=True)
class _File:
    path: Path
    header_bytes: int
    sample_bytes: int
    records: int
    record_s: float
    variant: str  # such as "EDF+D", or "" for plain EDF
    signals: list[dict[str, str]]
    edges: list[int]  # where each signal's bytes begin in a record

    def stored(self, index: int, first: int, last: int) -> Iterator[np.ndarray]:
        """Yield one signal's bytes in records `first:last`, in chunks of (records, bytes)."""
        size = self.edges[-1]
        step = max(_CHUNK_BYTES // size, 1)
        for low in range(first, last, step):
            with reading(self.path, "EDF"), self.path.open("rb") as file:
                offset = self.header_bytes + low * size
                mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
                records = np.frombuffer(mapping, np.uint8, min(step, last - low) * size, offset)
            yield records.reshape(-1, size)[:, self.edges[index] : self.edges[index + 1]].copy()

    def per_record(self, index: int) -> int:
        return (self.edges[index + 1] - self.edges[index]) // self.sample_bytes

    def read(
        self, index: int, dtype: str, gain: float, offset: float, first: int, last: int
    ) -> np.ndarray:
        count = self.per_record(index)
        low = first // count
        raw = np.concatenate(list(self.stored(index, low, -(-last // count)))).reshape(-1)
        digital = raw.view(dtype) if self.sample_bytes == 2 else signed_24(raw)
        return (digital[first - low * count : last - low * count] + offset) * gain

    @property
    def tracks(self) -> list[int]:
        """The signals that hold annotations."""
        labels = (signal["label"].lower() for signal in self.signals)
        return [index for index, label in enumerate(labels) if label in _ANNOTATION_LABELS]


def is_edf(opening: bytes) -> bool:
    """Return whether a file's first 256 bytes are an EDF or BDF header.

    Either its version is right, or its size agrees with its number of signals.
    """
    if len(opening) < 256:
        return False
    signed = opening.replace(b"\0", b" ").startswith((b"0       ", b"\xffBIOSEMI"))
    count, size = _parsed(_field(opening[252:256])), _parsed(_field(opening[184:192]))
    return (signed and b"\n" not in opening) or (count > 0 and size == 256 * (count + 1))


def read_edf(path: Path, hints: Hints) -> Recording:
    """Read an EDF, EDF+ or BDF file lazily. Its annotations become unlabelled events."""
    file = _open(path)
    onsets_s, events = _annotations(file)
    signals, left_out = [], []
    for index in sorted({*range(len(file.signals))} - {*file.tracks}):
        if fault := _fault(file, index):
            left_out.append((file.signals[index]["label"] or placeholder(index), fault))
        else:
            signals.append(index)
    faults = "; ".join(f"{shown(name)}: {fault}" for name, fault in left_out[:3])
    if faults and not signals and not events:
        raise DataError(f"{path} has a damaged header ({faults}). Export it again.")
    if faults:
        log.warning(f"{path}: {len(left_out)} signal(s) not read ({faults}).")
    channels: tuple[Channel, ...] = ()
    if signals:
        if not file.record_s > 0:
            raise DataError(f"{path} gives its records no duration, so it has no sampling rate.")
        stretches = _stretches(file, onsets_s)
        channels = in_context([_channel(file, index, stretches) for index in signals])
        settle_rate(path, max(channel.rate_hz for channel in channels), hints)
    return Recording(
        path.stem, channels, events=events, layout=file.variant, left_out=tuple(left_out)
    )


def read_annotations(path: Path | str) -> tuple[Interval, ...]:
    """Read the annotations of an EDF+ or BDF+ file, unlabelled, with their text as the kind."""
    return _annotations(_open(Path(path)))[1]


def _text(raw: bytes) -> str:
    try:
        return raw.decode().strip(" \0")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace").strip(" \0")


def _field(raw: bytes) -> str:
    """Return a header field's text. Some recorders end it with a NUL, and leave rubbish behind."""
    return _text(raw.lstrip(b" \0").partition(b"\0")[0])


def _parsed(text: str) -> float:
    """Return the finite number that a field holds, or NaN."""
    with suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    return math.nan


def _number(path: Path, field: str, text: str) -> float:
    if math.isnan(value := _parsed(text)):
        raise DataError(
            f"{path} has a damaged header: its {field} is {shown(text)!r}. Export it again."
        )
    return value


def _open(path: Path) -> _File:
    with reading(path, "EDF"), path.open("rb") as stream:
        opening, file_bytes = stream.read(256), path.stat().st_size
        if not is_edf(opening):
            raise DataError(
                f"{path} has no whole EDF or BDF header: it has {file_bytes:,} bytes, and "
                f"{shown(_text(opening[:8]))!r} for a version. Check its format and size."
            )
        count = int(_number(path, "number of signals", _field(opening[252:256])))
        check_channel_count(path, count)
        table = stream.read(256 * count)
    if len(table) < 256 * count:
        raise DataError(f"{path} lacks the header of its {count} signals. Copy it again.")
    signals: list[dict[str, str]] = [{} for _ in range(count)]
    at = 0
    for field, size in _FIELD_BYTES.items():
        for signal in signals:
            signal[field] = _field(table[at : at + size])
            at += size
    field = "samples in a record"
    counts = [int(_number(path, field, signal[field])) for signal in signals]
    if not sum(counts) or min(counts) < 0 or max(counts) > 2**38:
        raise DataError(f"{path} has a damaged header: its records have no valid size.")
    # A recorder that is still writing, or never finished, leaves -1, 0 or nothing.
    records = max(int(_number(path, "number of records", _field(opening[236:244]) or "0")), 0)
    fills_24_bits = file_bytes == 256 * (count + 1) + 3 * records * sum(counts)
    sample_bytes = _sample_bytes(path, opening, signals, fills_24_bits)
    record_bytes = sample_bytes * sum(counts)
    header_bytes = _header_bytes(path, _field(opening[184:192]), count, records, record_bytes)
    held = (file_bytes - header_bytes) // record_bytes
    if records > held:
        raise DataError(
            f"{path} is cut short: it holds {held:,} of the {records:,} records that its header "
            "announces. Copy it again."
        )
    if 0 < records < held:
        log.warning(f"{path} holds {held - records:,} records past those announced; not read.")
    variant = re.match(rb"[EB]DF\+[CD]", opening[192:].upper())
    return _File(
        path,
        header_bytes,
        sample_bytes,
        records=records or held,
        record_s=_number(path, "record duration", _field(opening[244:252])),
        variant=variant[0].decode() if variant else "BDF" * (sample_bytes == 3),
        signals=signals,
        edges=(sample_bytes * np.cumsum([0, *counts])).tolist(),
    )


def _sample_bytes(
    path: Path, opening: bytes, signals: list[dict[str, str]], fills_24_bits: bool
) -> int:
    """Return 2 for EDF and 3 for BDF, whose version field may be off too."""
    version = _field(opening[:8])
    if opening[0] == 255 or "BIOSEMI" in version.upper():
        return 3
    is_wide = any(_parsed(signal["digital maximum"]) > 2**16 for signal in signals)
    is_marked = opening[192:].startswith((b"24BIT", b"BDF"))
    is_bdf = (is_wide or is_marked) and (fills_24_bits or version != "0")
    if is_bdf or version != "0":
        form = "BDF" if is_bdf else "EDF"
        log.warning(f"{path} has the version {shown(version)!r}, and is read as {form}.")
    return 3 if is_bdf else 2


def _header_bytes(path: Path, stated: str, count: int, records: int, record_bytes: int) -> int:
    """Return where the records begin. If the header gives two places, the file's size decides."""
    usual = 256 * (count + 1)
    if _parsed(stated) == usual:
        return usual
    for size in (usual, _parsed(stated)):
        held, rest = divmod(path.stat().st_size - size, record_bytes)
        if size >= usual and held > 0 and not rest and records in (0, held):
            log.warning(f"{path} gives an unusual header size, {shown(stated)!r}; {size:g} fits.")
            return int(size)
    raise DataError(
        f"{path} has a damaged header: its size is given as {shown(stated)!r}, but {count} signals "
        f"need {usual:,} bytes, and the file's length fits neither. Export it again."
    )


def _annotations(file: _File) -> tuple[list[float], tuple[Interval, ...]]:
    """Return each record's start and the annotations, in seconds from the first record."""
    onsets_s: list[float] = []
    marks = []
    tracks = file.tracks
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
    if not file.variant.endswith("+D") or file.records < 2:
        return [(0.0, 0, file.records)]
    if not onsets_s:
        log.warning(f"{file.path} is EDF+D but gives its records no times. No pause is assumed.")
        return [(0.0, 0, file.records)]
    pauses_s = np.diff(onsets_s) - file.record_s
    if len(onsets_s) != file.records or (pauses_s < -1e-3).any():
        raise DataError(
            f"{file.path} is EDF+D, but the times of its records are damaged. Export it again."
        )
    edges = [0, *(np.flatnonzero(pauses_s > 1e-6) + 1).tolist(), file.records]
    return [(onsets_s[first], first, last - first) for first, last in pairwise(edges)]


def _fault(file: _File, index: int) -> str:
    """Return why a signal cannot be read, or ""."""
    if not file.per_record(index):
        return "it has no samples"
    signal = file.signals[index]
    field = next((field for field in _RANGE_FIELDS if math.isnan(_parsed(signal[field]))), None)
    return f"its {field} is {shown(signal[field])!r}" if field else ""


def _channel(file: _File, index: int, stretches: list[tuple[float, int, int]]) -> Channel:
    signal, count = file.signals[index], file.per_record(index)
    name, unit = signal["label"] or placeholder(index), signal["unit"]
    low, high, digital_low, digital_high = (_parsed(signal[field]) for field in _RANGE_FIELDS)
    # The format has only signed samples, but some recorders announce and write unsigned ones.
    dtype = "<u2" if digital_low >= 0 and 2**15 < digital_high <= 2**16 else "<i2"
    gain, offset = 1.0, 0.0
    if low == high or digital_low == digital_high:
        unit = "counts"  # uncalibrated, as dummy and marker channels often are
    else:
        gain = (high - low) / (digital_high - digital_low)
        offset = high / gain - digital_high
    rate_hz = float(f"{count / file.record_s:.12g}")
    check_size(file.path, file.records * count, rate_hz)
    samples = Lazy(file.records * count, partial(file.read, index, dtype, gain, offset))
    if len(stretches) > 1:
        parts = [
            PlacedSamples(round(start_s * rate_hz), records * count, samples, first * count)
            for start_s, first, records in stretches
        ]
        samples = joined(parts)
    return make_channel(name, samples, rate_hz, unit)
