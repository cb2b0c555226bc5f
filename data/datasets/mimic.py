"""MIMIC waveform records (Moody et al.): unlabelled, in many segments, and with gaps.

A record can last for weeks, so the format reads only the segments that a block needs.
"""

import re
from functools import partial
from pathlib import Path

from ...errors import DataError
from ..formats import files_of, read_recording
from .source import Source, existing_root

EXPECTED = "a folder of MIMIC waveform records, such as p00/ of the matched subset."
NOT_A_RECORD = re.compile(r".*_(layout|\d{4})|.*\dn|\..*")  # segments, numerics, hidden files
PATIENT = re.compile(r"[ps]\d{5,6}(?=-)")


def sources(root: str | None = None) -> list[Source]:
    """List the waveform records, without segments and numerics, each under its patient's id."""
    folder = existing_root(root, EXPECTED)
    paths = sorted(folder.rglob("*.hea"))
    headers = [path for path in paths if not NOT_A_RECORD.fullmatch(path.stem)]
    files = {header: files_of(header) for header in headers}
    # Older records name their segments freely; their master header lists them.
    segments = {path for header, parts in files.items() for path in parts if path != header}
    found = [
        Source(header.stem, _patient(header), files[header], partial(read_recording, header))
        for header in headers
        if header not in segments
    ]
    if not found:
        raise DataError(f"{folder} holds no waveform record. Set data.root to {EXPECTED}")
    return found


def _patient(header: Path) -> str:
    return match[0] if (match := PATIENT.match(header.stem)) else header.stem
