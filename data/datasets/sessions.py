"""Devices that write one session as several files, which must not count as several subjects."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

# EmbracePlus: the participant, then the start of a chunk in Unix time.
_CHUNK = re.compile(r"(.+)_\d{10}\.avro", re.IGNORECASE)
# Polar Sensor Logger and many others: the session, then the sensor.
_SENSOR = re.compile(
    r"(.+)[_-](ecg|ekg|ppg|bvp|eda|gsr|emg|eeg|eog|resp|temp|acc|gyro|magn?|hr|rr|ppi|ibi)\.\w+",
    re.IGNORECASE,
)
_EMOTIBIT = re.compile(r"(.+)_([A-Z][A-Z0-9%]|timesyncs|timeSyncMap)\.csv")
# EmotiBit's other tags hold its battery, clock, notes, raw readings and derived events.
_EMOTIBIT_SIGNALS = re.compile(r"EA|P[IRG]|T[01H]|H[0R]|BI|[AGM][XYZ]")


def without_logs(paths: list[Path]) -> list[Path]:
    """Return the entries of one folder, without a device's logs and its summaries of raw data."""
    tagged = {path: found for path in paths if (found := _EMOTIBIT.fullmatch(path.name))}
    parsed = {found[1] for path, found in tagged.items() if _is_emotibit(path)}
    skipped = {f"{session}.csv" for session in parsed}  # the packets that were parsed
    for path, found in tagged.items():
        if found[1] in parsed and not _EMOTIBIT_SIGNALS.fullmatch(found[2]):
            skipped.add(path.name)
    if any(path.name == "raw_data" for path in paths):
        skipped.add("digital_biomarkers")  # EmbracePlus's figures for each minute
    return [path for path in paths if path.name not in skipped]


def shared_subjects(paths: list[Path], names: list[str]) -> dict[Path, str]:
    """Return the subject of each file that is part of a session. `names` are relative paths."""
    chunks, sensors = {}, {}
    for path, name in zip(paths, names, strict=True):
        if found := _CHUNK.fullmatch(path.name):
            chunks[path] = found[1]  # whatever the folder, as there is one for each day
        elif found := (_EMOTIBIT if _is_emotibit(path) else _SENSOR).fullmatch(name):
            sensors[path] = found[1]
    sizes = Counter(sensors.values())
    return chunks | {path: session for path, session in sensors.items() if sizes[session] > 1}


def _is_emotibit(path: Path) -> bool:
    if _EMOTIBIT.fullmatch(path.name) and path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return b"EmotiBitTimestamp" in file.read(256)
    return False
