"""Chapman-Shaoxing 12-lead ECGs (Zheng et al., PhysioNet): one 10 s record for each patient."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ..download import physionet_root
from ..formats import read_recording
from ..formats.wfdb_header import read_header
from ..recording import Recording
from .finding import by_stem, find_files
from .snomed import codes_of, label_codes
from .source import Source

EXPECTED = "the Chapman-Shaoxing folder, which holds WFDBRecords/01/010/JS00001.hea and so on."


def sources(root: str | Path | None, download: bool = False) -> list[Source]:
    """List the records, which `snomed.label_codes` labels or leaves out when they are read."""
    folder = physionet_root(root, download, "ecg-arrhythmia/1.0.0", EXPECTED)
    headers = by_stem(find_files(folder, ["*.hea"], EXPECTED))
    return [
        Source(name, name, (path, path.with_suffix(".mat")), partial(read, path))
        for name, path in headers.items()
    ]


def read(path: Path) -> Recording:
    interval = label_codes(codes_of(read_header(path)))
    return replace(read_recording(path), intervals=(interval,) if interval else ())
