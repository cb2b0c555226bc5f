"""HDF5 files, read a stretch at a time, and never through links to other files."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import DataError
from ..recording import Recording
from ..samples import Lazy
from .arrays import as_variable, assemble, read_column
from .base import MAX_CHANNELS, Hints, check_unpacked, reading, shown


@contextmanager
def open_hdf5(path: Path | str) -> Iterator[h5py.File]:
    """Open an HDF5 file for reading, and turn its errors into DataError."""
    # Cluster file systems often refuse locks, and a reader needs none.
    with reading(path, "HDF5"), h5py.File(path, "r", locking=False) as file:
        yield file


class StoredArray:
    """An HDF5 data set whose file is open only while a slice is read."""

    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        if dataset.external or dataset.is_virtual or Path(dataset.file.filename) != path:
            raise DataError(f"{path}: {dataset.name} lies in another file. Save it in this one.")
        # Asking for the name of a data set that was reached by reference searches the whole file.
        self.path, self.reference = path, dataset.ref
        self.shape, self.dtype = dataset.shape or (), dataset.dtype
        self.bytes = math.prod(self.shape) * self.dtype.itemsize
        size = path.stat().st_size
        check_unpacked(path, self.bytes, size, in_memory=False, binary=True)
        if dataset.chunks:
            chunk_bytes = math.prod(dataset.chunks) * self.dtype.itemsize
            check_unpacked(path, chunk_bytes, size, binary=True)

    def __getitem__(self, where: Any) -> np.ndarray:
        with open_hdf5(self.path) as file:
            return file[self.reference][where]


def member(group: h5py.Group, name: str) -> Any:
    """Return `group[name]`. Soft and external links are refused: they may lead to other files."""
    item = group
    for part in name.strip("/").split("/"):
        link = item.get(part, getlink=True)
        if not isinstance(link, h5py.HardLink):
            problem = "has no" if link is None else "has only a link for"
            raise DataError(f"{group.file.filename} {problem} {shown(name)!r}.")
        item = item[part]
    return item


def hdf5_samples(path: Path | str, dataset: str) -> Lazy:
    """Return a data set that holds one channel as lazy samples."""
    with open_hdf5(path) as file:
        array = StoredArray(Path(path), member(file, dataset))
    if not array.shape or max(array.shape) != math.prod(array.shape):
        raise DataError(f"{path}: {dataset} has the shape {array.shape}, not one row of samples.")
    return Lazy(max(array.shape), partial(read_column, array, 0))


def read_hdf5(path: Path, hints: Hints) -> Recording:
    """Read the numeric data sets of an HDF5 file as channels; see `arrays.assemble`."""
    variables: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        for key in item.attrs:
            with suppress(OSError, TypeError):  # a kind of attribute that h5py cannot show
                value = as_variable(item.attrs[key])
                if np.size(value) == 1 or isinstance(value, list):
                    variables[f"{name}/{key}".lstrip("/")] = value
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            array = StoredArray(path, item)
            is_text = h5py.check_string_dtype(item.dtype) and item.size <= MAX_CHANNELS
            variables[name] = as_variable(item[()]) if is_text else array

    with open_hdf5(path) as file:
        if "pandas_version" in str([list(member(file, key).attrs) for key in _hard(file)]):
            raise DataError(f"{path} is a pandas store, which holds pickles. Save it as Parquet.")
        visit("", file)
        file.visititems(visit)  # follows neither soft nor external links
    variables |= _described_rates(variables.get("description"))
    return assemble(path, variables, hints)


def _hard(group: h5py.Group) -> list[str]:
    return [key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)]


def _described_rates(description: Any) -> dict[str, np.ndarray]:
    """Return the signals' rates from the JSON attribute in which Dreem's files list them."""
    try:
        return {f"{item['path']}/fs": np.array(item["fs"]) for item in json.loads(description)}
    except (ValueError, TypeError, KeyError):
        return {}
