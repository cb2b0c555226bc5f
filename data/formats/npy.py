"""NumPy's .npy and .npz files. Arrays of objects are pickles, and are never loaded."""

import logging
import math
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib.format import read_array, read_array_header_1_0, read_array_header_2_0, read_magic

from ...errors import DataError
from ..recording import Recording
from .archive import open_zip
from .arrays import as_variable, assemble
from .base import Hints, reading

log = logging.getLogger(__name__)


class _Mapped:
    """A .npy array that is memory-mapped only while a slice is copied, to release its pages."""

    def __init__(self, path: Path, field: str | None = None) -> None:
        self.path, self.field = path, field
        self.shape, self.dtype = self._open().shape, self._open().dtype

    def _open(self) -> np.ndarray:
        with reading(self.path, "a NumPy file"):
            array = np.load(self.path, mmap_mode="r", allow_pickle=False)
        return array if self.field is None else array[self.field]

    def __getitem__(self, where: Any) -> np.ndarray:
        return np.array(self._open()[where])


def read_numpy(path: Path, hints: Hints) -> Recording:
    """Read a .npy file lazily, or a .npz file into memory; see `arrays.assemble`."""
    variables: dict[str, Any] = {}
    with reading(path, "a NumPy file"), path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
        file.seek(0)
        dtype = None if is_archive else _check_header(str(path), file, path.stat().st_size)
    if dtype is None:
        with open_zip(path, "a NumPy archive", binary=True) as archive:
            for member in archive.infolist():
                with archive.open(member) as file:
                    name = f"{path}: {member.filename}"
                    if _check_header(name, file, member.file_size).hasobject:
                        log.warning(f"{name} is pickled, and is not loaded.")
                        continue
                    file.seek(0)
                    array = read_array(file, allow_pickle=False)
                fields = {field: array[field] for field in array.dtype.names or ()}
                variables |= fields or {member.filename.removesuffix(".npy"): as_variable(array)}
    elif dtype.hasobject:
        raise DataError(f"{path} holds pickled objects, which can run code. Save a numeric array.")
    else:
        variables = {field or "": _Mapped(path, field) for field in dtype.names or [None]}
    return assemble(path, variables, hints)


def _check_header(name: str, file: IO[bytes], size: int) -> np.dtype:
    read = read_array_header_1_0 if read_magic(file) == (1, 0) else read_array_header_2_0
    shape, _, dtype = read(file)
    if not dtype.hasobject and math.prod(shape) * max(dtype.itemsize, 1) > size - file.tell():
        raise DataError(f"{name} is cut short: it lacks the {shape} values that it announces.")
    return dtype
