"""Write the events as WFDB or EDF+ annotation files, which viewers open beside the recording."""

import csv
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..data.formats import format_of
from ..data.formats.wfdb_header import read_header
from ..errors import ConfigError, DataError
from ..files import atomic, inert_cell, writing
from .events import SENSOR, duration
from .explain import printable
from .summary import RecordingInfo

ANNOTATOR = "physioad"
ENDINGS = {"wfdb": f".{ANNOTATOR}", "edf": f"_{ANNOTATOR}.edf"}
MOST_CHARACTERS = 250  # a WFDB note's length is stored in one byte
COMMENT = '"'  # the WFDB code that claims nothing about a beat


class Mark(NamedTuple):
    """An event as an annotation. `label` is the same for all events of one kind and signal."""

    start_s: float
    duration_s: float
    label: str
    reason: str


class AnnotationFiles:
    """The annotation files of one recording in a folder, of which `forms` are to be written.

    Raises ConfigError for an unknown form, or if someone else's file has the name of one.
    """

    def __init__(self, folder: Path, info: RecordingInfo, forms: Collection[str]) -> None:
        if unknown := set(forms) - set(ENDINGS):
            raise ConfigError(f"No annotation format {min(unknown)!r}. Choose wfdb or edf.")
        self.info, self.forms = info, [form for form in ENDINGS if form in forms]
        name = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", info.recording)
        name = name.encode(errors="replace")[:200].decode(errors="ignore") or "recording"
        self.paths = {form: folder / f"{name}{ending}" for form, ending in ENDINGS.items()}
        if _is_foreign(path := self.paths["edf"]):
            if "edf" in forms:
                raise ConfigError(f"The output would replace {path}. Choose another --output.")
            del self.paths["edf"]

    def write(self, events_csv: Path) -> None:
        """Write the events of this table, and remove this recording's earlier annotations."""
        marks = sorted(_marks(events_csv)) if self.forms else []
        for form, path in self.paths.items():
            if form in self.forms:
                with atomic(path) as scratch:
                    (_write_wfdb if form == "wfdb" else _write_edf)(scratch, marks, self.info)
            else:
                with writing(path):
                    path.unlink(missing_ok=True)


def _is_foreign(path: Path) -> bool:
    """Return whether a file exists whose EDF header does not name physioad as its equipment."""
    with suppress(OSError), path.open("rb") as file:
        return not file.read(168)[88:].rstrip().endswith(f" {ANNOTATOR}".encode())
    return False


def _marks(events_csv: Path) -> Iterator[Mark]:
    """Read the events back, so that a stream need not keep them while it runs."""
    with events_csv.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            finding, signal, reason = (_text(row[key]) for key in ("finding", "signal", "reason"))
            label = f"{finding} in {signal}"
            if row["kind"] == SENSOR:
                label, reason = f"sensor trouble: {label}", ""
            yield Mark(float(row["start_s"]), float(row["duration_s"]), label, reason)


def _text(cell: str) -> str:
    """Return a cell as one line, without the apostrophe that guards a spreadsheet."""
    cell = cell[1:] if inert_cell(cell[1:]) == cell else cell
    return " ".join(printable(cell).split())


def _write_wfdb(path: Path, marks: list[Mark], info: RecordingInfo) -> None:
    import wfdb

    rate_hz = info.rate_hz
    if info.source and _format(info.source) == "WFDB":
        rate_hz = read_header(info.source).rate_hz or rate_hz  # that of its frames
    # Readers take a comment at sample 0 for a header, and wfdb writes no file without a mark.
    samples = [max(round(mark.start_s * rate_hz), 1) for mark in marks] or [0]
    notes = [
        _ascii(f"{mark.label}, {duration(mark.duration_s)}. {mark.reason}".strip())
        for mark in marks
    ] or ["no events"]
    with tempfile.TemporaryDirectory() as folder:  # wfdb accepts only plain names
        symbols = [COMMENT] * len(notes)
        options = {"aux_note": notes, "fs": rate_hz, "write_dir": folder}
        wfdb.wrann("record", ANNOTATOR, np.array(samples), symbols, **options)
        shutil.copyfile(Path(folder) / f"record.{ANNOTATOR}", path)


def _ascii(text: str) -> str:
    """Spell text in ASCII, as WFDB viewers need, and cut it to the longest note."""
    text = unicodedata.normalize("NFKD", text).replace("μ", "u").replace("°", "deg")
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return text.encode("ascii", "replace").decode()[:MOST_CHARACTERS]


def _write_edf(path: Path, marks: list[Mark], info: RecordingInfo) -> None:
    import edfio

    start = _edf_start(info.source) if info.source and _format(info.source) == "EDF" else None
    edfio.Edf(
        [],
        recording=edfio.Recording(
            startdate=start.date() if start else None, equipment_code=ANNOTATOR
        ),
        starttime=start.time() if start else None,
        # An iterator, since edfio refuses an empty list.
        annotations=(
            edfio.EdfAnnotation(mark.start_s, mark.duration_s, mark.label[:MOST_CHARACTERS])
            for mark in marks
        ),
    ).write(path)


def _edf_start(source: Path) -> datetime | None:
    """Return when an EDF recording began, by which viewers align a second file with it."""
    with suppress(OSError, ValueError), source.open("rb") as file:
        start = datetime.strptime(file.read(184)[168:].decode(), "%d.%m.%y%H.%M.%S")
        return start.replace(year=1985 + (start.year - 1985) % 100)
    return None


def _format(source: Path) -> str:
    """Return the input's format, or "" if it has gone since it was scored."""
    with suppress(DataError):
        return format_of(source)
    return ""
