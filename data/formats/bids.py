"""BIDS `physio` files: tables without a header, described by the JSON sidecars they inherit."""

import json
import re
from os.path import abspath
from pathlib import Path
from typing import Any

from ...errors import DataError
from ..recording import Recording
from .base import Hints, Stated, check_channel_count, check_size, reading
from .detection import bare_name
from .text import read_text
from .text_files import read_text_file

DESCRIPTION = "dataset_description.json"
_LEVELS = 4  # the data type, the session, the subject and the root


def record_files(path: Path) -> list[Path]:
    """Return a physio file and its sidecars."""
    return [path, *sidecars(path)]


def sidecars(path: Path) -> list[Path]:
    """Return the JSON files that apply to a file, from the most general to the most specific.

    One applies if it has the same suffix and no other entities, and lies in the file's folder or
    above it in the data set.
    """
    *entities, suffix = bare_name(path).split("_")
    found = []
    for folder in reversed(_folders(path)):
        named = {file: file.stem.split("_") for file in sorted(folder.glob(f"*{suffix}.json"))}
        for file, (*own, own_suffix) in sorted(named.items(), key=lambda item: len(item[1])):
            if own_suffix == suffix and set(own) <= set(entities):
                found.append(file)
    return found


def read_physio(path: Path, hints: Hints) -> Recording:
    """Read a physio file, with the columns, units and rate that its sidecars state."""
    files = sidecars(path)
    if not files:
        try:
            return read_text_file(path, hints)
        except DataError as error:
            raise DataError(f"{error} Its sidecar, {bare_name(path)}.json, is missing.") from error
    facts: dict[str, Any] = {}
    for file in files:
        with reading(file, "a JSON sidecar"):
            facts.update(json.loads(read_text(file)).items())
    names, rate_hz = facts.get("Columns", []), facts.get("SamplingFrequency")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise DataError(f'{files[-1]}: Columns must be a list of names, such as ["cardiac"].')
    check_channel_count(files[-1], len(names))
    if rate_hz is not None:
        try:
            rate_hz = float(rate_hz)
        except (TypeError, ValueError):
            raise DataError(f"{files[-1]}: SamplingFrequency must be a number of Hz.") from None
        check_size(files[-1], 0, rate_hz)
    described = {key: value for key, value in facts.items() if isinstance(value, dict)}
    columns = [described.get(name, {}) for name in names]
    units = [str(column.get("Units") or "") for column in columns]
    types = list(map(_type, names, columns))
    return read_text_file(path, hints, Stated(names, units, types, rate_hz))


def _type(name: str, column: dict[str, Any]) -> str:
    """Return the type of a cardiac column, and "" for others, whose names tell."""
    if not re.fullmatch(r"cardiac\d*", name, re.IGNORECASE):
        return ""
    # BIDS defines it as a "continuous pulse measurement", but some labs put an ECG there.
    return "ecg" if re.search(r"\be[ck]g\b|electrocardio", str(column), re.IGNORECASE) else "ppg"


def _folders(path: Path) -> list[Path]:
    """Return a file's folder and those above it up to the data set's root, if it is in one."""
    folders = list(Path(abspath(path)).parents[:_LEVELS])  # noqa: PTH100  Links stay unresolved.
    for level, folder in enumerate(folders):
        is_root = level and folders[level - 1].name.startswith("sub-")
        if is_root or (folder / DESCRIPTION).exists():
            return folders[: level + 1]
    return folders[:1]
