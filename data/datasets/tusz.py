"""The TUH EEG Seizure Corpus (Shah et al. 2018), versions 1.5.2 and 2.

A window that overlaps a seizure is anomalous, and its kind is the seizure's type. Time that no
annotation covers is background.
"""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...errors import DataError
from ..formats import read_recording
from ..formats.table import read_table
from ..formats.text import read_text
from ..recording import Channel, Interval, Recording
from .finding import by_stem, find_files
from .labels import BACKGROUND
from .source import Source, existing_root

log = logging.getLogger(__name__)

EXPECTED = (
    "the corpus's folder, with edf/train and edf/dev, where each .edf file has a .tse or .csv "
    "beside it. Ask for access at https://isip.piconepress.com/projects/nedc/html/tuh_eeg/."
)
ELECTRODES = (
    *("FP1", "FP2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"),
    *("F7", "F8", "T3", "T4", "T5", "T6", "FZ", "CZ", "PZ"),
)
FORMS = (".tse", ".csv", ".tse_bi", ".csv_bi")  # those that give the seizure's type come first
PARTS = ("train", "dev", "eval")


def sources(root: str | Path | None) -> list[Source]:
    """List the EDF files with their official split. A patient in two sets keeps the later one."""
    folder = existing_root(root, EXPECTED)
    paths = by_stem(find_files(folder, ["*_s[0-9]*_t[0-9]*.edf"], EXPECTED))
    parts = {name: _part(path.relative_to(folder)) for name, path in paths.items()}
    # Version 1.5.2 published no evaluation set, and its development set serves as the test set.
    dev = "validation" if "eval" in parts.values() else "test"
    splits = {"train": "train", "dev": dev, "eval": "test", "": ""}
    patients = {name: name.partition("_")[0] for name in paths}
    homes: dict[str, str] = {}
    for name in sorted(paths, key=lambda name: ("", *PARTS).index(parts[name])):
        homes[patients[name]] = parts[name]
    found, repeated = [], set()
    for name, path in sorted(paths.items()):
        if parts[name] != homes[patients[name]]:
            repeated.add(patients[name])
            continue
        beside = (path.with_suffix(suffix) for form in FORMS for suffix in (form, form.upper()))
        notes = next(filter(Path.exists, beside), None)
        files = (path, notes) if notes else (path,)
        reader = partial(read, path, notes)
        found.append(Source(name, patients[name], files, reader, splits[parts[name]]))
    if repeated:
        log.warning(
            "These TUSZ patients are in two official sets, and are kept only in the one that is "
            "held out: %s.",
            ", ".join(sorted(repeated)),
        )
    return found


def read(path: Path, notes: Path | None) -> Recording:
    if notes is None:
        raise DataError(f"{path} has no {', '.join(FORMS)} file beside it. Download one.")
    recording = read_recording(path)
    channels = tuple(map(_plainly_named, recording.channels))
    return Recording(path.stem, channels, intervals=BACKGROUND, events=seizures(notes))


def seizures(notes: Path) -> tuple[Interval, ...]:
    """Read the seizures in an annotation file, with the rows of different channels merged."""
    rows = list(_tse_rows(notes) if notes.suffix.lower().startswith(".tse") else _csv_rows(notes))
    if not rows:
        raise DataError(f"{notes} has no rows, not even background. Download it again.")
    for where, start_s, end_s, label in rows:
        if not (re.fullmatch("[a-z_]+", label) and 0 <= start_s <= end_s < math.inf):
            raise DataError(
                f"{where} needs a start, a later stop and a label such as bckg or fnsz. "
                "Download it again."
            )
    merged: list[Interval] = []
    for _, start_s, end_s, kind in sorted(rows, key=lambda row: (row[3], row[1])):
        if kind != "seiz" and not kind.endswith("sz"):
            continue
        if merged and merged[-1].kind == kind and start_s <= merged[-1].end_s:
            merged[-1] = replace(merged[-1], end_s=max(end_s, merged[-1].end_s))
        else:
            merged.append(Interval(start_s, end_s, 1, kind))
    return tuple(sorted(merged, key=lambda seizure: seizure.start_s))


def _tse_rows(notes: Path) -> Iterator[tuple[str, float, float, str]]:
    for number, line in enumerate(read_text(notes).splitlines(), start=1):
        where, fields = f"{notes}, line {number}", line.lower().split()
        if not fields or fields[0].startswith(("#", "version")):
            continue
        try:
            yield where, float(fields[0]), float(fields[1]), fields[2]
        except (ValueError, IndexError):
            yield where, math.nan, math.nan, ""


def _csv_rows(notes: Path) -> Iterator[tuple[str, float, float, str]]:
    for row in read_table(notes, required=("start_time", "stop_time", "label")):
        start_s, end_s = row.number("start_time"), row.number("stop_time")
        if start_s is None or end_s is None:
            start_s = end_s = math.nan
        yield row.where, start_s, end_s, row["label"].lower()


def _part(relative: Path) -> str:
    return next((part for part in reversed(relative.parts) if part in PARTS), "")


def _plainly_named(channel: Channel) -> Channel:
    """Rename a channel after its electrode: `EEG FP1-REF` and `EEG FP1-LE` both become `FP1`."""
    name = channel.name.upper().removeprefix("EEG").partition("-")[0].strip()
    if name in ELECTRODES:
        return replace(channel, name=name, type="eeg")
    return replace(channel, type="ecg") if name.startswith(("EKG", "ECG")) else channel
