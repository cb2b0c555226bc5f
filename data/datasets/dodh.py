"""Dreem Open Dataset, healthy sleepers (Guillot et al. 2020).

By TSAD-C's rule, deep sleep is normal, wake and REM are anomalous, and the rest is left out.
"""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PurePosixPath

from ...errors import DataError
from ..formats.base import make_channel, reading
from ..formats.hdf5 import hdf5_samples, open_hdf5
from ..recording import Recording
from .finding import by_stem, find_files
from .labels import SLEEP_STAGES, labelled, phases, sleep_labels
from .source import Source, existing_root

EXPECTED = (
    "the folder of DOD-H's .h5 files, one for each night. "
    "https://github.com/Dreem-Organization/dreem-learning-open says where to get them."
)
EPOCH_S = 30.0
DERIVATIONS = (
    *("C3_M2", "F3_F4", "F3_M2", "F3_O1", "F4_M1", "F4_O2"),
    *("FP1_F3", "FP1_M2", "FP1_O1", "FP2_F4", "FP2_M1", "FP2_O2"),
)
SIGNALS = {f"signals/eeg/{name}": "eeg" for name in DERIVATIONS} | {
    "signals/emg/ECG": "ecg",
    "signals/emg/EMG": "emg",
    "signals/eog/EOG1": "eog",
    "signals/eog/EOG2": "eog",
}


def sources(
    root: str | Path | None,
    normal: Sequence[str] = ("N3",),
    anomalous: Sequence[str] = ("wake", "REM"),
) -> list[Source]:
    """List the nights. Sleep stages that are neither `normal` nor `anomalous` are left out."""
    labels = sleep_labels(normal, anomalous)
    nights = by_stem(find_files(existing_root(root, EXPECTED), ["*.h5"], EXPECTED))
    return [
        Source(name, name, (path,), partial(read, path, labels)) for name, path in nights.items()
    ]


def read(path: Path, labels: dict[str, int]) -> Recording:
    with reading(path), open_hdf5(path) as file:
        if "hypnogram" not in file or "description" not in file.attrs:
            raise DataError(f"{path} lacks DOD-H's hypnogram or description. Download it again.")
        described = json.loads(file.attrs["description"])
        rates_hz = {entry["path"].strip("/"): float(entry["fs"]) for entry in described}
    channels = tuple(
        make_channel(PurePosixPath(name).name, hdf5_samples(path, name), rates_hz[name], type=kind)
        for name, kind in SIGNALS.items()
        if name in rates_hz
    )
    hypnogram = hdf5_samples(path, "hypnogram")[:]
    stages = phases(hypnogram, EPOCH_S, dict(enumerate(SLEEP_STAGES)))
    return Recording(path.stem, channels, intervals=labelled(stages, labels))
