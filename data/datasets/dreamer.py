"""DREAMER (Katsigiannis and Ramzan 2018): ECG and EEG while watching film clips.

Each clip is one recording, anomalous when its viewer rated its valence at most `max_valence`. The
unrated neutral films between the clips are left out.
"""

import json
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError
from ...files import cache_folder, digest, write_json
from ..formats.base import make_channel, reading
from ..formats.matlab import load_matlab
from ..recording import Recording
from .finding import by_stem, find_files, one_of
from .labels import check_max_valence, rated
from .source import Source, existing_root

EXPECTED = "DREAMER.mat or its folder. Ask for access at https://zenodo.org/records/546113."
TOP_RATING = 5

Clips = list[list[tuple[np.ndarray, float]]]  # for each subject, each clip's samples and valence


def sources(root: str | Path | None, signal: str = "ecg", max_valence: int = 1) -> list[Source]:
    """List every subject's clips. `signal` is "ecg" or "eeg", and valence is rated 1 to 5."""
    one_of("signal", signal, ("ecg", "eeg"))
    check_max_valence(max_valence, TOP_RATING)
    folder = existing_root(root, EXPECTED)
    path, *_ = by_stem(find_files(folder, ["DREAMER.mat"], EXPECTED)).values()
    found = []
    for subject, count in enumerate(_clip_counts(path, signal)):
        name = f"S{subject + 1:02}"
        for clip in range(count):
            reader = partial(read, path, signal, subject, clip, max_valence)
            found.append(Source(f"{name}-clip{clip + 1:02}", name, (path,), reader))
    return found


def read(path: Path, signal: str, subject: int, clip: int, max_valence: int) -> Recording:
    clips, rate_hz, electrodes = _load(path, _version(path), signal)
    samples, valence = clips[subject][clip]
    names = electrodes if signal == "eeg" else ["ECG1", "ECG2"]
    with reading(path):
        channels = tuple(
            make_channel(name, column, rate_hz, type=signal)
            for name, column in zip(names, samples.T, strict=True)
        )
    return Recording(path.stem, channels, intervals=rated(valence, max_valence, TOP_RATING))


def _version(path: Path) -> str:
    status = path.stat()
    return digest([path.resolve(), status.st_size, status.st_mtime_ns])


def _clip_counts(path: Path, signal: str) -> list[int]:
    """Return each subject's number of clips, cached because the file cannot be read in part."""
    note = cache_folder() / "contents" / f"{_version(path)}.json"
    if not note.exists():
        write_json(note, [len(clips) for clips in _load(path, _version(path), signal)[0]])
    return json.loads(note.read_text())


@lru_cache(maxsize=1)
def _load(path: Path, version: str, signal: str) -> tuple[Clips, float, list[str]]:
    """Load one signal of every clip, its rate and the EEG's electrodes, once in each process."""
    content, field = load_matlab(path), signal.upper()
    try:
        study = content["DREAMER"]
        clips = [
            list(zip(_cells(item[field]["stimuli"]), np.ravel(item["ScoreValence"]), strict=True))
            for item in _cells(study["Data"])
        ]
        electrodes = _cells(study["EEG_Electrodes"]) if signal == "eeg" else []
        return clips, float(study[f"{field}_SamplingRate"]), list(map(str, electrodes))
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise DataError(
            f"{path} is not laid out as DREAMER.Data{{subject}}.{field}.stimuli{{clip}}, with a "
            f"ScoreValence for each clip and a {field}_SamplingRate. Use the official file."
        ) from error


def _cells(value: Any) -> list[Any]:
    """Return a cell array's items. A cell array of one item is loaded as that item."""
    is_cells = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object)
    return list(value) if is_cells else [value]
