"""Parse manifest.csv, which gives each file's subject and its normal and anomalous intervals."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from ...errors import ConfigError, DataError
from ..formats.base import MAX_RATE_HZ, Hints, shown
from ..formats.cells import is_missing, is_number, parse_number
from ..formats.table import Row, read_table
from ..formats.wfdb_header import header_path
from ..recording import UNLABELLED, Interval
from ..units import is_unit, time_unit_of

log = logging.getLogger(__name__)

COLUMNS = ("file", "subject", "label", "kind", "start_s", "end_s", "rate_hz", "channels")
_ALIASES = {
    alias: column
    for column, aliases in {
        "file": "filename file_name path filepath file_path",
        "subject": "subject_id participant participant_id patient patient_id",
        "label": "labels",
        "start_s": "start starts start_sec start_seconds",
        "end_s": "end ends end_sec end_seconds stop stop_s",
        "rate_hz": "rate ratehz fs sampling_rate sample_rate sampling_rate_hz",
        "channels": "channel",
    }.items()
    for alias in aliases.split()
}
_LABELS = dict.fromkeys(("true", "t", "yes", "y", "anomalous", "anomaly", "abnormal", "wahr"), 1)
_LABELS |= dict.fromkeys(("false", "f", "no", "n", "normal", "falsch"), 0)

_Claim = tuple[Interval, str]  # a stretch of a file, and its subject


@dataclass
class Entry:
    """One file of one subject, with the intervals from all its rows in the manifest."""

    path: Path
    subject: str
    rate_hz: float | None = None
    channels: tuple[str, ...] = ()
    intervals: set[Interval] = field(default_factory=set)


def read_manifest(path: Path, hints: Hints) -> list[Entry]:
    """Return a manifest's entries, in the order of their first row. Faults raise ConfigError."""
    try:
        entries: dict[tuple[Path, str], Entry] = {}
        located: dict[str, Path] = {}
        for row in _rows(path, hints):
            for column in ("file", "subject"):
                if not row[column]:
                    raise DataError(f"{row.where} has no {column}. Fill it in on every row.")
            if row["file"] not in located:
                located[row["file"]] = locate(path.parent, row["file"])
            key = located[row["file"]], row["subject"]
            _add(entries.setdefault(key, Entry(*key)), row)
        _check(path, list(entries.values()))
    except DataError as error:
        raise ConfigError(str(error)) from None
    return list(entries.values())


def _rows(path: Path, hints: Hints) -> list[Row]:
    rows = read_table(
        path,
        ("file", "subject"),
        numeric=("start_s", "end_s", "rate_hz"),
        aliases=_ALIASES,
        unnamed=[str(index) for index in range(len(COLUMNS))],
        decimal=hints.decimal,
        encoding=hints.encoding,
    )
    if rows and "0" in rows[0].cells and "file" not in rows[0].cells:
        return _name_columns(path, rows)
    if rows and _is_units_row(rows[0]):
        _check_units(rows.pop(0))
    if not rows:
        raise DataError(f"{path} lists no file.")
    present = {name for row in rows for name in row.cells}
    for name in sorted(present - set(COLUMNS)):
        absent = [column for column in COLUMNS if column not in present]
        timed = [column for column in absent if name.startswith(column[:-1]) and column[-2] == "_"]
        if timed:
            raise DataError(f"{path} has a column {name!r}. Give {timed[0]}, in seconds, instead.")
        if meant := get_close_matches(name, absent, 1, 0.75):
            log.warning(f"{path}: the column {name!r} is not used. Is it meant to be {meant[0]}?")
    return rows


def _is_units_row(row: Row) -> bool:
    file = row["file"]
    has_no_file = is_missing(file) or (file.startswith(("(", "[")) and "." not in file)
    return has_no_file and all(is_unit(row[name]) for name in ("start_s", "end_s", "rate_hz"))


def _check_units(row: Row) -> None:
    for column in ("start_s", "end_s"):
        if time_unit_of(row[column]) not in ("", "s"):
            raise DataError(f"{row.where} puts {column} in {row[column]}. Give it in seconds.")


def _name_columns(path: Path, rows: list[Row]) -> list[Row]:
    """Name the columns of a manifest without a header, if just one usual order fits its rows."""
    orders: list[tuple[str, ...]] = [
        COLUMNS,
        ("file", "subject", "start_s", "end_s", "label", "kind", *COLUMNS[6:]),
        ("file", "subject", "label", "start_s", "end_s", *COLUMNS[6:]),
    ]
    width = max(len(row.cells) for row in rows)
    fitting = {}
    for order in orders if locate(path.parent, rows[0]["0"]).exists() else ():
        named = [Row(dict(zip(order, row.cells.values(), strict=False)), row.where) for row in rows]
        try:
            for row in named:
                _add(Entry(path, ""), row)
        except DataError:
            continue
        kinds_are_text = not any(is_number(row["kind"]) for row in named)
        if kinds_are_text and width <= len(order) and order[width - 1] != "start_s":
            fitting[order[:width]] = named
    if len(fitting) != 1:
        raise DataError(
            f"{path} needs a header row that names its columns: file, subject, and any of "
            f"{', '.join(COLUMNS[2:])}."
        )
    order, named = fitting.popitem()
    log.warning(f"{path} has no header row. Its columns are taken as {', '.join(order)}.")
    return named


def _add(entry: Entry, row: Row) -> None:
    start_s, end_s = _seconds(row, "start_s") or 0.0, _seconds(row, "end_s")
    if end_s is not None and row["start_s"] and is_missing(row["start_s"]):
        raise DataError(f"{row.where} has an end_s, but its start_s is {row['start_s']!r}.")
    if start_s < 0 or (end_s is not None and end_s <= start_s):
        raise DataError(f"{row.where}: start_s must be 0 or more, and end_s must come after it.")
    interval = Interval(start_s, math.inf if end_s is None else end_s, _label(row), row["kind"])
    if interval in entry.intervals:
        log.warning(f"{row.where} repeats an earlier row, and counts once.")
    entry.intervals.add(interval)
    rate_hz = row.number("rate_hz")
    if rate_hz is not None and not 0 < rate_hz <= MAX_RATE_HZ:
        raise DataError(f"{row.where}: rate_hz must be above 0 and at most 1e6, not {rate_hz:g}.")
    names = () if is_missing(row["channels"]) else re.findall(r"[^\s,;]+", row["channels"])
    for column, value in (("rate_hz", rate_hz), ("channels", tuple(names))):
        if value and getattr(entry, column) not in (None, (), value):
            raise DataError(f"{row.where} gives its file another {column} than an earlier row.")
        if value:
            setattr(entry, column, value)


def _seconds(row: Row, column: str) -> float | None:
    if found := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)", row[column]):
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))
    return row.number(column)


def _label(row: Row) -> int:
    if is_missing(row["label"]):
        return UNLABELLED
    label = _LABELS.get(row["label"].lower(), parse_number(row["label"]))
    if label not in (0, 1):
        raise DataError(
            f"{row.where}: the label {shown(row['label'])!r} is not 0/1, true/false or yes/no. "
            "Put the name of a condition under kind."
        )
    return int(label)


def _check(path: Path, entries: list[Entry]) -> None:
    """Refuse time that has two labels or two subjects, and warn of names that differ in case."""
    by_file: dict[Path, list[_Claim]] = {}
    spellings: dict[str, str] = {}
    for entry in entries:
        by_file.setdefault(entry.path, []).extend((item, entry.subject) for item in entry.intervals)
        other = spellings.setdefault(entry.subject.casefold(), entry.subject)
        if other != entry.subject:
            log.warning(f"{path}: {other!r} and {entry.subject!r} count as two subjects.")
    kinds = {interval.kind for entry in entries for interval in entry.intervals}
    if len({kind.casefold() for kind in kinds}) < len(kinds):
        log.warning(f"{path}: kinds that differ only in letter case count as different kinds.")
    columns = {(entry.path, entry.subject): set(entry.channels) for entry in entries}
    for file, rows in by_file.items():
        for (first, one), (second, other) in _overlapping(rows):
            # Two people may be recorded at once, each on channels of their own.
            mine, theirs = columns[file, one], columns[file, other]
            apart = mine and theirs and not mine & theirs
            clash = first.label != second.label or one != other
            if clash and not apart:
                raise DataError(
                    f"{path} gives {file.name} two {'labels' if one == other else 'subjects'} at "
                    f"{second.start_s:g} s. Mend start_s and end_s so that the rows do not overlap."
                )


def _overlapping(rows: list[_Claim]) -> Iterator[tuple[_Claim, _Claim]]:
    """Pair each row with the last-ending earlier row, of each label and subject, it overlaps."""
    latest: dict[tuple[int, str], _Claim] = {}
    for row in sorted(rows, key=lambda row: row[0].start_s):
        interval, subject = row
        latest = {key: old for key, old in latest.items() if old[0].end_s > interval.start_s + 1e-9}
        yield from ((old, row) for old in latest.values())
        key = interval.label, subject
        latest[key] = max(latest.get(key, row), row, key=lambda row: row[0].end_s)


def locate(folder: Path, written: str) -> Path:
    """Return the file that a row names, even if its slashes or letter case are Windows'."""
    path = folder / Path(written.replace("\\", "/"))
    try:
        if path.exists():
            return path
        if header_path(path).is_file() and path.suffix.lower() not in (".csv", ".txt"):
            return header_path(path)
        found = folder
        for part in Path(written.replace("\\", "/")).parts:
            alike = [item for item in found.iterdir() if _folded(item.name) == _folded(part)]
            found = alike[0] if len(alike) == 1 else found / part
        return found if found.exists() else path
    except (OSError, ValueError):
        return path


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
