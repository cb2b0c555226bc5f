"""Empatica E4 exports: a folder or zip with a file for each sensor, aligned on their starts."""

import datetime
import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from pathlib import Path, PurePosixPath
from typing import IO

from ...errors import DataError
from ..recording import Channel, Recording
from ..samples import mapped
from .archive import open_zip
from .base import Hints, make_channel, reading, shown
from .cells import Dialect, is_number, parse_number, trimmed
from .multichannel import delayed
from .rows import RowParser
from .separators import is_blank
from .stamps import is_stamp
from .store import Store, Stretch
from .text import LineDecoder, chunks, join_lines

# file: (channels, unit, stored values in one unit)
_SENSORS = {
    "bvp.csv": (("BVP",), "", 1),
    "eda.csv": (("EDA",), "µS", 1),
    "temp.csv": (("TEMP",), "°C", 1),
    "acc.csv": (("ACC_x", "ACC_y", "ACC_z"), "g", 64),
    "hr.csv": (("HR",), "bpm", 1),
}
_MAX_STAGGER_S = 3600
_TITLE_LINES = 20


def sensor_files(folder: Path) -> list[Path]:
    """Return the sensor files of the E4 export in `folder`, or [] if it holds no export."""
    files = {path.name.lower(): path for path in folder.iterdir() if path.is_file()}
    found = [files[name] for name in _SENSORS if name in files]
    return found if any(map(is_sensor_file, found)) else []


def is_sensor_file(path: Path) -> bool:
    """Return whether a file has an E4 sensor's name and opens with a start time and a rate."""
    if path.name.lower() not in _SENSORS:
        return False
    try:
        with reading(path), path.open("rb") as file:
            _read_top(str(path), LineDecoder(path).feed(file.read(4096)), path.name.lower())
    except DataError:
        return False
    return True


def read_e4(path: Path, hints: Hints) -> Recording:
    """Read an E4 folder, zip or sensor file. Sensors that start later are padded with NaN."""
    sensors = []
    if path.is_dir() or path.name.lower() in _SENSORS:
        for member in sensor_files(path) if path.is_dir() else [path]:
            with reading(member), member.open("rb") as file:
                sensors.append(_read_sensor(str(member), member.name.lower(), file, hints))
    else:
        with open_zip(path) as archive:
            names = [PurePosixPath(name.replace("\\", "/")) for name in archive.namelist()]
            for sensor in _SENSORS:
                found = [index for index, name in enumerate(names) if name.name.lower() == sensor]
                if len(found) > 1:
                    raise DataError(f"{path} holds several E4 sessions. Unpack it first.")
                for index in found:
                    with archive.open(archive.infolist()[index]) as file:
                        name = f"{path}: {names[index].name}"
                        sensors.append(_read_sensor(name, sensor, file, hints))
    if not sensors:
        raise DataError(
            f"{path} is not an Empatica E4 export: it has no BVP.csv, EDA.csv, TEMP.csv, ACC.csv "
            "or HR.csv that opens with a start time and a rate."
        )
    origin_s = min(start_s for start_s, _ in sensors)
    channels = []
    for start_s, found_channels in sensors:
        for channel in found_channels:
            if start_s - origin_s > _MAX_STAGGER_S:
                raise DataError(
                    f"{path}: {channel.name} starts {start_s - origin_s:,.0f} s after another "
                    "file. Check that all are of one session, and that no start time was rounded."
                )
            channels.append(delayed(channel, start_s - origin_s))
    return Recording(path.stem, tuple(channels))


def _read_sensor(
    name: str, sensor: str, file: IO[bytes], hints: Hints
) -> tuple[float, list[Channel]]:
    labels, unit, scale = _SENSORS[sensor]
    decoder = LineDecoder(name, hints.encoding)

    def batches() -> Iterator[list[str]]:
        yield from map(decoder.feed, chunks(file))
        yield decoder.feed(b"", final=True)

    rest = batches()
    top = list(chain.from_iterable(islice(rest, 2)))
    start_s, rate_hz, dialect, used = _read_top(name, top, sensor)
    rows = RowParser(name, dialect, len(labels), list(range(len(labels))), line=used)
    store, length = Store(), 0
    for lines in chain([top[used:]], rest):
        values = rows.parse(join_lines(lines))
        store.add([Stretch(length, values)])
        length += len(values)
    rows.report()
    return start_s, [
        make_channel(label, mapped(store.samples(index), lambda raw: raw / scale), rate_hz, unit)
        for index, label in enumerate(labels)
    ]


def _read_top(name: str, lines: list[str], sensor: str) -> tuple[float, float, Dialect, int]:
    """Return the start in Unix time, the rate, the dialect, and the number of header lines."""
    width = len(_SENSORS[sensor][0])
    filled = [(i, line) for i, line in enumerate(lines[:_TITLE_LINES]) if not is_blank(line)]
    for (_, first), (index, second) in pairwise(filled):
        marks = "\t;|," if width > 1 or re.search(r",\s*$", second) else "\t;|"
        dialect = Dialect(next((mark for mark in marks if mark in second), ";"))
        starts, rates = trimmed(dialect.split(first)), trimmed(dialect.split(second))
        if len(starts) == len(rates) == width and (start_s := _unix_time(starts[0])):
            rate_hz = parse_number(rates[0])
            if rate_hz is None or not 0 < rate_hz <= 1024 or rate_hz % 1:
                raise DataError(
                    f"{name}, line {index + 1} should give the sampling rate, "
                    f"but is {shown(second)!r}. Export the session again."
                )
            return start_s, rate_hz, dialect, index + 1
        if is_number(starts[0]):
            break
    raise DataError(f"{name} does not open with a start time and a rate. Export the session again.")


def _unix_time(cell: str) -> float | None:
    if is_stamp(cell):
        try:
            moment = datetime.datetime.fromisoformat(cell.removesuffix("UTC").strip())
        except ValueError:
            return None
        return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
    value = parse_number(cell)
    return value if value is not None and 1e8 < value < 1e10 else None
