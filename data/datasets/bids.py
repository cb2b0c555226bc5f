"""BIDS folders as studies: which files are recordings, and whose."""

import re
from pathlib import Path

from ..formats.bids import DESCRIPTION
from ..formats.detection import bids_table

_OTHER_FOLDERS = {"derivatives", "sourcedata", "code", "stimuli", "phenotype", "docs", "logs"}
# A stimulus, a film's sound, a motion table that only its channels.tsv explains, MEG calibration
_OTHER_FILES = re.compile(
    r"([a-z]+-[^_]+_)+(stim|audio|motion|headshape)\..*|.*_acq-(calibration|crosstalk)_meg\..*"
)
_SUBJECT = re.compile(r"sub-[A-Za-z0-9+]+")


def without_metadata(paths: list[Path]) -> list[Path]:
    """Return the entries of one folder, without those that BIDS reserves for other content."""
    has_subjects = any(_SUBJECT.fullmatch(path.name) and path.is_dir() for path in paths)
    is_described = any(path.name == DESCRIPTION for path in paths)
    if has_subjects and is_described:
        return [path for path in paths if path.name.startswith("sub-")]
    reserved = _OTHER_FOLDERS if has_subjects or is_described else set()
    return [
        path
        for path in paths
        if not (path.name in reserved or bids_table(path) or _OTHER_FILES.fullmatch(path.name))
    ]


def subject_of(name: str) -> str:
    """Return the subject in a recording's relative path, such as "sub-01", or "" if it has none.

    The folders above a subject's own are kept, as two data sets may both have a sub-01.
    """
    *folders, file = name.split("/")
    for level, folder in enumerate(folders, 1):
        if _SUBJECT.fullmatch(folder):
            return "/".join(folders[:level])
    first = file.split("_")[0]
    return first if _SUBJECT.fullmatch(first) else ""
