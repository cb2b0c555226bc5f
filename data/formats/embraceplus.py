"""Empatica EmbracePlus raw data: an Avro file with each sensor at its own rate and start."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError
from ..recording import Channel, Interval, Recording
from ..samples import PlacedSamples, finite, joined
from .avro import read_avro
from .base import Hints, check_size, make_channel
from .multichannel import plain_rate

# sensor: (channel, unit, type)
_SENSORS = {
    "eda": ("EDA", "µS", "eda"),
    "bvp": ("BVP", "", "ppg"),
    "temperature": ("TEMP", "°C", "temp"),
    "accelerometer": ("ACC", "g", "acc"),
    "gyroscope": ("GYRO", "°/s", "other"),
    "steps": ("steps", "", "other"),
}
_MAX_STAGGER_S = 86400
# Before schema 6.5, Empatica's own script scales the gyroscope by this, not by the stated ranges.
_GYROSCOPE_RANGE, _GYROSCOPE_STEP = 2000, 0.07


def read_embraceplus(path: Path, hints: Hints) -> Recording:
    """Read an EmbracePlus file. Sensors that start later are padded with NaN."""
    records = read_avro(path)
    if not all(isinstance(record, dict) and record.get("rawData") for record in records):
        raise DataError(
            f"{path} is an Avro file without the rawData of an Empatica EmbracePlus. "
            "Export its signals as CSV or Parquet."
        )
    raws = [record["rawData"] for record in records]
    sensors = {
        name: [raw[name] for raw in raws if _length(raw.get(name))]
        for name in _SENSORS
        if any(name in raw for raw in raws)
    }
    origin_us = min((item["timestampStart"] for s in sensors.values() for item in s), default=0)
    channels = [
        channel
        for name, pieces in sensors.items()
        if pieces
        for channel in _channels(path, name, pieces, origin_us)
    ]
    left_out = [(name, "a sensor without samples") for name in sensors if not sensors[name]]
    if any((raw.get("systolicPeaks") or {}).get("peaksTimeNanos") for raw in raws):
        left_out.append(("systolicPeaks", "derived from the BVP"))
    tags_us = [tag for raw in raws for tag in (raw.get("tags") or {}).get("tagsTimeMicros", ())]
    tags_s = [(tag - origin_us) / 1e6 for tag in tags_us if channels]
    events = tuple(Interval(at_s, at_s, kind="tag") for at_s in tags_s)
    return Recording(path.stem, tuple(channels), events=events, left_out=tuple(left_out))


def _length(sensor: dict[str, Any] | None) -> int:
    return len(sensor.get("values") or sensor.get("x") or ()) if sensor else 0


def _channels(path: Path, name: str, pieces: list[dict[str, Any]], origin_us: int) -> list[Channel]:
    """Return a sensor's channels, from its piece in each of the file's records."""
    label, unit, kind = _SENSORS[name]
    pieces = sorted(pieces, key=lambda piece: piece["timestampStart"])
    if (late_s := (pieces[0]["timestampStart"] - origin_us) / 1e6) > _MAX_STAGGER_S:
        raise DataError(
            f"{path}: {name} starts {late_s:,.0f} s after another sensor. Download it again."
        )
    measured_hz = pieces[0]["samplingFrequency"]  # such as 63.9999
    check_size(f"{path}: {name}", 0, measured_hz)
    rate_hz = plain_rate(measured_hz, float(f"{measured_hz:.2g}"), sum(map(_length, pieces)))
    channels = []
    for axis in ("values",) if "values" in pieces[0] else "xyz":
        parts, end = [], 0
        for piece in pieces:
            values = finite(np.array(piece[axis], float) * _gain(name, piece.get("imuParams")))
            start = max(end, round((piece["timestampStart"] - origin_us) / 1e6 * rate_hz))
            parts.append(PlacedSamples(start, len(values), values))
            end = start + len(values)
        full = label if axis == "values" else f"{label}_{axis}"
        channels.append(make_channel(full, joined(parts), rate_hz, unit, kind))
    return channels


def _gain(name: str, imu: dict[str, float] | None) -> float:
    if not imu:
        return 1.0
    if imu.get("conversionFactor"):  # from schema 6.5 on
        return imu["conversionFactor"]
    if name == "gyroscope" and imu["physicalMax"] == _GYROSCOPE_RANGE:
        return _GYROSCOPE_STEP
    return (imu["physicalMax"] - imu["physicalMin"]) / (imu["digitalMax"] - imu["digitalMin"])
