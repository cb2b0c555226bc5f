"""A user's own study: the files that manifest.csv lists, or else every recording in a folder."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, replace
from functools import partial
from math import inf
from pathlib import Path

from ...errors import ConfigError, DataError
from ..formats import SUFFIXES, e4, files_of, read_recording
from ..formats.base import Hints, reading
from ..recording import Interval, Recording
from . import bids, sessions
from .manifest import Entry, read_manifest
from .source import Source, existing_root

log = logging.getLogger(__name__)

EXPECTED = "a folder of recordings, with a manifest.csv if they have subjects or labels."
_PAPERWORK = re.compile(r"readme|licen[cs]e|sha\d+sums|md5sums|changelog|notes$|info$", re.I)
_HEADER = re.compile(r"\.(hea|vhdr|fif|fif\.gz)$", re.I)
# Gzipped images and archives, and the results that MNE also saves as FIF
_NO_SIGNALS = re.compile(
    r"\.(nii|gii|mgh|tar|json|xml|log)\.gz$"
    r"|[-_](epo|ave|cov|eve|fwd|inv|ica|proj|trans|src|bem|sol|annot|fiducials)(-\d+)?\.fif(\.gz)?$",
    re.I,
)
_END_SLACK_S = 1.0


def sources(
    root: str | Path | None,
    rate_hz: float | None = None,
    channels: Sequence[str] | str | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Source]:
    """List the recordings under `root`, which is a folder, a manifest or one recording.

    Without a manifest, each recording is one unlabelled subject, unless its name tells whose it is,
    as in BIDS. The other arguments are those of `read_recording`; a manifest's `rate_hz` and
    `channels` take precedence over them.
    """
    path = existing_root(root, EXPECTED).absolute()
    hints = Hints.of(
        rate_hz=rate_hz,
        channels=channels,
        time_unit=time_unit,
        day_first=day_first,
        decimal=decimal,
        encoding=encoding,
    )
    folder = path if path.is_dir() else path.parent
    with reading(path):
        manifest = find_manifest(path)
        entries = read_manifest(manifest, hints) if manifest else _unlabelled(folder, path)
    if not entries:
        raise ConfigError(f"data.root: {path} holds no recording. Set it to {EXPECTED}")
    shared = Counter(entry.path for entry in entries)
    found = []
    for entry in entries:
        name = _relative(entry.path, folder)
        own = replace(
            hints, rate_hz=entry.rate_hz or hints.rate_hz, channels=entry.channels or hints.channels
        )
        found.append(
            Source(
                name=name if shared[entry.path] == 1 else f"{name} ({entry.subject})",
                subject=entry.subject,
                files=files_of(entry.path),
                read=partial(read, entry.path, own, tuple(sorted(entry.intervals, key=astuple))),
            )
        )
    return found


def read(path: Path, hints: Hints, intervals: tuple[Interval, ...]) -> Recording:
    """Read a recording, and attach its intervals after checking them against its length."""
    recording = read_recording(path, **asdict(hints))
    end_s = recording.duration_s
    if not recording.channels:
        raise DataError(f"{path} holds annotations and no signal.")
    outside = [item for item in intervals if item.start_s >= end_s]
    cut = [item for item in intervals if item.start_s < end_s < item.end_s - _END_SLACK_S < inf]
    if outside or cut:
        first = (outside or cut)[0]
        message = (
            f"{path} ends at {end_s:g} s, but {len(outside) + len(cut)} of its {len(intervals)} "
            f"rows in the manifest go past the end, such as {first.start_s:g} to {first.end_s:g} s"
        )
        advice = "Check the rate, and that start_s and end_s are seconds from the file's start."
        if len(outside) == len(intervals):
            raise DataError(f"{message}. {advice}")
        log.warning(f"{message}; that time is left out. {advice}")
    return replace(recording, intervals=intervals)


def find_manifest(path: Path) -> Path | None:
    """Return the manifest that `path` is or holds, or None."""
    names = ("manifest.csv", "manifest.tsv", "manifest.txt", "manifest.csv.txt", "manifest.csv.csv")
    if not path.is_dir():
        return path if "manifest" in path.name.lower() else None
    files = {item.name.lower(): item for item in sorted(path.iterdir())}
    found = next((files[name] for name in names if name in files), None)
    if found is None and (other := next((n for n in files if n.startswith("manifest.")), None)):
        raise ConfigError(f"{files[other]} cannot be read as a manifest. Save it as manifest.csv.")
    return found


def _unlabelled(folder: Path, path: Path) -> list[Entry]:
    paths = list(_recordings(path, set())) if path.is_dir() else [path]
    # Signal files, segments and the later parts of a split file are no recordings of their own.
    headers = [item for item in paths if _HEADER.search(item.name)]
    parts = {file for header in headers for file in files_of(header) if file != header}
    for header in headers:
        if header.suffix.lower() in (".hea", ".vhdr"):  # even if it is damaged
            parts.add(header.with_suffix(".dat"))
        if header.suffix.lower() == ".hea":
            parts.add(header.with_suffix(".mat"))
    paths = [item for item in paths if item not in parts]
    names = [_relative(item, folder) for item in paths]
    stems = [re.sub(r"\.\w+(\.gz)?$", "", name) for name in names]
    repeats, shared = Counter(stems), sessions.shared_subjects(paths, names)
    return [
        Entry(
            item,
            bids.subject_of(name) or shared.get(item) or (stem if repeats[stem] == 1 else name),
            intervals={Interval()},
        )
        for item, name, stem in zip(paths, names, stems, strict=True)
    ]


def _recordings(folder: Path, visited: set[Path]) -> Iterator[Path]:
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    if e4.sensor_files(folder):
        yield folder
        return
    for path in sessions.without_logs(bids.without_metadata(sorted(folder.iterdir()))):
        if path.name.startswith((".", "~$", "__MACOSX")) or _PAPERWORK.match(path.stem):
            continue
        if path.is_dir():
            if not (path / "config.yaml").exists():  # a run that was written beside its data
                yield from _recordings(path, visited)
        elif path.suffix.lower() in SUFFIXES and not _NO_SIGNALS.search(path.name):
            yield path


def _relative(path: Path, folder: Path) -> str:
    return path.name if path == folder else Path(os.path.relpath(path, folder)).as_posix()
