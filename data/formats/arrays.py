"""Turn named arrays into channels, for NumPy, MATLAB and HDF5 files."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError
from ..channel_names import channel_type, name_key, words
from ..recording import Recording
from ..samples import Lazy, finite
from .base import Hints, apply_names, check_channel_count, check_size, option, shown
from .column_kinds import Column, names_rate, names_time
from .columns import assign_roles
from .grid import Grid
from .preamble import BODY_LINES
from .store import Store

log = logging.getLogger(__name__)

_ANONYMOUS = {"", "data", "x", "signal", "signals", "sig", "val", "values", "samples", "arr0"}
_NAME_LISTS = ("channels", "channelnames", "chnames", "names", "columns", "labels", "leads")
_UNIT_LISTS = ("units", "unit")
_CHUNK_ROWS = 2**16

Table = list[tuple[Column, Lazy]]


def assemble(file: Path, variables: Mapping[str, Any], hints: Hints) -> Recording:
    """Build channels from a file's variables, which are keyed by paths such as "session/ecg".

    A variable is text, a list of texts, or anything with a shape, a dtype and slicing. The rate,
    names and units of an array are looked for on it ("ecg/fs", "ecg_fs"), then in each group
    around it. Arrays that share a rate and a length form a table, which may have a time column.
    """
    name = str(file)
    arrays = {path: item for path, item in variables.items() if _is_signal(item)}
    keys = {path: name_key(_label(path)) for path in arrays}
    wanted = {name_key(label) for label in hints.channels}
    if wanted and wanted <= set(keys.values()):
        kept = wanted | {keys[path] for path in arrays if names_time(_label(path))}
        arrays = {path: item for path, item in arrays.items() if keys[path] in kept}
    if not arrays:
        shapes = [f"{path} {np.shape(item)}".strip() for path, item in list(variables.items())[:8]]
        raise DataError(
            f"{name} holds no numeric array of samples, or of samples by channels. "
            f"It holds: {shown(', '.join(shapes), 200) or 'nothing'}."
        )
    check_channel_count(name, sum(_width(item.shape) for item in arrays.values()))
    rates = {
        path: float(np.ravel(item[...])[0])
        for path, item in variables.items()
        if _is_numeric(item) and np.prod(item.shape) == 1
    }
    clocks: dict[str | None, list[str]] = {}
    for path in arrays:
        clocks.setdefault(_rate_path(path, rates), []).append(path)
    tables: list[tuple[float | None, Table]] = []
    left_out: list[tuple[str, str]] = []
    for rate_path, paths in clocks.items():
        if rate_path is None and len(clocks) > 1 and not hints.rate_hz:
            left_out += _leave_out(name, paths, "no rate is stated")
            continue
        length = max(max(arrays[path].shape) for path in paths)
        shorter = [path for path in paths if max(arrays[path].shape) < length]
        left_out += _leave_out(name, shorter, "shorter than the others, with no rate of its own")
        table = [
            column
            for path in paths
            if path not in shorter
            for column in _columns(path, arrays[path], variables, hints)
        ]
        tables.append((rates.get(rate_path or ""), table))
    own = hints if len(tables) == 1 else replace(hints, channels=())
    parts = [_read_table(name, rate_hz, table, own) for rate_hz, table in tables]
    channels = tuple(channel for part in parts for channel in part.channels)
    left_out += [pair for part in parts for pair in part.left_out]
    channels = channels if len(tables) == 1 else apply_names(name, channels, hints)
    return Recording(file.stem, channels, left_out=tuple(left_out))


def _read_table(name: str, rate_hz: float | None, table: Table, hints: Hints) -> Recording:
    roles = assign_roles(name, [column for column, _ in table], hints, rate_hz)
    grid, store = Grid(name, roles, rate_hz, hints), Store()
    length = len(table[0][1])
    check_size(name, length, 1e6)
    for first in range(0, length, _CHUNK_ROWS):
        if grid.is_plain:
            break
        rows = np.stack([table[index][1][first : first + _CHUNK_ROWS] for index in roles.wanted], 1)
        store.add(grid.add(rows, final=first + _CHUNK_ROWS >= length))
    channels = store.fill(grid.channels)
    if grid.is_plain:  # the samples can stay where they are
        pairs = zip(channels, roles.signals, strict=True)
        channels = tuple(replace(channel, samples=table[index][1]) for channel, index in pairs)
    return Recording(name, channels, left_out=grid.left_out)


def _columns(path: str, array: Any, variables: Mapping[str, Any], hints: Hints) -> Table:
    width, label = _width(array.shape), _label(path)
    names = _texts_near(path, _NAME_LISTS, width, variables) if width > 1 or not label else []
    if not names and label and width > 1:
        names = [f"{label}_{index + 1}" for index in range(width)]
        if len(hints.channels) == width and not set(hints.channels) & set(names):
            names = list(hints.channels)
    units = _texts_near(path, _UNIT_LISTS, width, variables)
    units = units or width * _texts_near(path, _UNIT_LISTS, 1, variables)
    table = []
    for index in range(width):
        samples = Lazy(max(array.shape), partial(read_column, array, index))
        name = names[index] if names else label
        unit = units[index] if units else ""
        table.append((Column(name, samples[:BODY_LINES], unit), samples))
    return table


def read_column(array: Any, index: int, first: int, last: int) -> np.ndarray:
    """Read samples `first:last` of channel `index`. Time is the array's longest axis."""
    time_axis = int(np.argmax(array.shape))
    where = [index if size > 1 else 0 for size in array.shape]
    return finite(array[(*where[:time_axis], slice(first, last), *where[time_axis + 1 :])])


def _is_numeric(item: Any) -> bool:
    return hasattr(item, "dtype") and item.dtype.kind in "iuf" and item.shape is not None


def _is_signal(item: Any) -> bool:
    return _is_numeric(item) and 0 not in item.shape and sum(n > 1 for n in item.shape) in (1, 2)


def _width(shape: Sequence[int]) -> int:
    return sorted([1, *shape])[-2]


def _label(path: str) -> str:
    """Return an array's name, or for a generic name such as "data" the signal its group names."""
    *groups, leaf = path.split("/")
    if name_key(leaf) not in _ANONYMOUS:
        return leaf
    return groups[-1] if groups and channel_type(groups[-1]) != "other" else ""


def _scopes(path: str) -> list[str]:
    parts = path.split("/")
    return ["/".join(parts[:count]) for count in range(len(parts), -1, -1)]


def _rate_path(path: str, rates: Mapping[str, float]) -> str | None:
    """Return the path of the nearest scalar that gives this array's rate."""
    own = set(words(_label(path)))
    located = {item: item.rpartition("/") for item in rates}
    for scope in _scopes(path):
        beside = [(item, leaf) for item, (group, _, leaf) in located.items() if group == scope]
        for item, leaf in beside:
            rest = [word for word in words(leaf) if word not in own]
            if rest != words(leaf) and names_rate(" ".join(rest)) and rest != ["rate"]:
                return item
        for item, leaf in beside:
            if names_rate(leaf):
                return item
    return None


def _texts_near(
    path: str, keys: Sequence[str], count: int, variables: Mapping[str, Any]
) -> list[str]:
    """Return the nearest list of `count` texts that is stored under one of `keys`."""
    for scope in _scopes(path):
        for other, item in variables.items():
            group, _, leaf = other.rpartition("/")
            if group == scope and name_key(leaf) in keys:
                texts = [item] if isinstance(item, str) else item
                if isinstance(texts, list) and len(texts) == count:
                    return [text.strip() for text in texts]
    return []


def as_variable(value: Any) -> Any:
    """Convert a value for `assemble`: text arrays to lists of str, and numbers to arrays."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, int | float):
        return np.array(value)
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind in "OSU"):
        items = [as_variable(item) for item in (value if isinstance(value, list) else value.flat)]
        return [str(item) for item in items] if all(isinstance(i, str) for i in items) else None
    return value


def _leave_out(name: str, paths: Sequence[str], reason: str) -> list[tuple[str, str]]:
    """Return each path with the reason, and warn of those that are named like signals."""
    if signals := [path for path in paths if channel_type(_label(path)) != "other"]:
        log.warning(
            f"{name}: {shown(', '.join(signals), 200)} not read: {reason}. "
            f"Pick them with {option('channels')} and {option('rate_hz')}."
        )
    return [(shown(path), reason) for path in paths]
