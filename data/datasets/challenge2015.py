"""The PhysioNet/CinC Challenge 2015 (Clifford et al.): true against false ICU alarms.

The monitor's alarm sounds at 300 s, and its cause lies in the 10 s before. Those are labelled 1
for a true alarm and 0 for a false one. The rest is unlabelled, and serves to learn the person.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ..formats import files_of, read_recording
from ..formats.wfdb_header import read_header
from ..recording import Interval, Recording
from .finding import by_stem, find_files
from .source import Source, existing_root

EXPECTED = "the folder of the challenge's training records (a103l.hea, a103l.mat, ...)."
CAUSE_S, ALARM_S = 290.0, 300.0
VERDICTS = {"false alarm": 0, "true alarm": 1}


def sources(root: str | None = None) -> list[Source]:
    """List the training records. Each counts as one subject."""
    folder = existing_root(root, EXPECTED)
    paths = by_stem(find_files(folder, ["[abftv][0-9][0-9][0-9][ls].hea"], EXPECTED))
    return [Source(name, name, files_of(path), partial(read, path)) for name, path in paths.items()]


def read(header: Path) -> Recording:
    comments = [comment.strip().lower() for comment in read_header(header).comments]
    alarms = [Interval(CAUSE_S, ALARM_S, VERDICTS[c], c) for c in comments if c in VERDICTS]
    return replace(read_recording(header), events=tuple(alarms))
