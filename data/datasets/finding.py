"""Finding a data set's files, however its archive was unpacked."""

import os
from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from ...errors import ConfigError


def find_files(root: Path, patterns: Sequence[str], expected: str) -> list[Path]:
    """Return the files under `root` whose names match a glob, in any letter case, sorted.

    Raises ConfigError if there is none. Linked folders are followed. Hidden files, such as the
    `._` twins that macOS adds, are skipped.
    """
    paths, visited = [root] if root.is_file() else [], set()
    for folder, folders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths += [Path(folder, name) for name in names if not name.startswith(".")]
    globs = [pattern.lower() for pattern in patterns]
    found = [path for path in paths if any(fnmatchcase(path.name.lower(), glob) for glob in globs)]
    if not found:
        raise ConfigError(
            f"data.root: {root} holds no {' or '.join(patterns)}. Set it to {expected}"
        )
    return sorted(found)


def by_stem(paths: Iterable[Path]) -> dict[str, Path]:
    """Return {stem: path}. Two copies of a record would be counted twice, so they are refused."""
    named: dict[str, Path] = {}
    for path in paths:
        if named.setdefault(path.stem, path) != path:
            raise ConfigError(
                f"data.root holds {path.stem} twice: {named[path.stem]} and {path}. "
                "Set it to a folder with one copy of the data set."
            )
    return named


def one_of(key: str, value: str, allowed: Collection[str]) -> str:
    """Return the value of the setting `data.<key>`, after checking that it is allowed."""
    if not isinstance(value, str) or value not in allowed:
        raise ConfigError(f"data.{key} cannot be {value!r}. Choose from: {', '.join(allowed)}.")
    return value


def listed(value: str | Sequence[str]) -> tuple[str, ...]:
    """Return a setting that takes one name or a list of names as a tuple."""
    return (str(value),) if isinstance(value, str | int | float) else tuple(map(str, value))
