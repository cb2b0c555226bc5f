"""MATLAB files of any version, as plain dicts, lists, text and arrays."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError
from ..recording import Recording
from .arrays import as_variable, assemble
from .base import MAX_CHANNELS, MAX_DEPTH, Hints, check_unpacked, reading
from .labchart import is_labchart, read_labchart

_MAX_ITEMS = 10**6
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17


def load_matlab(path: Path | str, *, lazy: bool = False) -> dict[str, Any]:
    """Load a MATLAB file's variables: structs as dicts, cells as lists, and arrays squeezed.

    With `lazy`, the long arrays of a version 7.3 file stay on disk, with their axes reversed.
    """
    path = Path(path)
    with reading(path, "a MATLAB file"):
        with path.open("rb") as file:
            opening = file.read(128)
        if opening.startswith(b"MATLAB 7.3") or opening[124:] in (b"\0\2IM", b"\2\0MI"):
            from .hdf5 import open_hdf5

            with open_hdf5(path) as root:
                return _Version73(path, lazy).convert(root, 0)
        from scipy.io import loadmat, whosmat

        size = path.stat().st_size
        check_unpacked(path, size, size)
        if 0 not in opening[:4]:
            _check_version_5(path, "<" if opening[126:] == b"IM" else ">")
        elif any(not 0 <= math.prod(shape) <= size for _, shape, _ in whosmat(path)):
            raise ValueError("an array is larger than the file")
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Unreadable variable")
            content = loadmat(path, simplify_cells=True, appendmat=False)
    return {name: value for name, value in content.items() if not name.startswith("__")}


def read_matlab(path: Path, hints: Hints) -> Recording:
    """Read a LabChart export, or else the file's numeric arrays; see `arrays.assemble`."""
    content = load_matlab(path, lazy=True)
    if is_labchart(content):
        is_on_disk = any(hasattr(item, "path") for item in content.values())
        with reading(path, "a LabChart export"):
            return read_labchart(path, load_matlab(path) if is_on_disk else content, hints)
    variables = dict(_flattened("", content))
    if "isi" in variables and variables.get("isi_units") == "ms":
        with reading(path, "a MATLAB file"):
            variables["fs"] = np.array(1000 / float(variables["isi"]))
        return replace(assemble(path, variables, hints), layout="AcqKnowledge")
    return assemble(path, variables, hints)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}/{key}".lstrip("/"), item)
    else:
        yield name, as_variable(value)


def _check_version_5(path: Path, order: str) -> None:
    """Validate a file's sizes and types, because SciPy trusts them and can crash on wrong ones."""
    size, total = path.stat().st_size, 0
    with path.open("rb") as file:
        file.seek(128)
        while tag := file.read(8):
            kind, length = struct.unpack(f"{order}II", tag)
            if length > size - file.tell():
                raise DataError(f"{path} is cut short. Copy it again.")
            content = file.read(length)
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                kind, length = struct.unpack(f"{order}II", stream.decompress(content, 8))
                check_unpacked(path, total := total + length, size, binary=True)
                content = stream.decompress(stream.unconsumed_tail, length + 8)
            if kind != _MATRIX or len(content) != length:
                raise ValueError("a variable is incomplete")
            _check_matrix(memoryview(content), order, 0)


def _check_matrix(content: memoryview, order: str, depth: int) -> None:
    parts, at = [], 0
    while at < len(content):
        kind, length = struct.unpack_from(f"{order}II", content, at)
        start, after = at + 8, at + 8 + length + -length % 8
        if kind >> 16:  # up to four bytes share their tag's eight
            kind, length, start, after = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        if start + length > min(after, len(content)) or kind not in (*_PLAIN_TYPES, _MATRIX):
            raise ValueError("a variable is damaged")
        parts.append((kind, content[start : start + length]))
        at = after
    if not parts:
        return
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    form = flags & 0xFF
    nested = [part for kind, part in parts if kind == _MATRIX]
    if depth > MAX_DEPTH or len(parts[0][1]) != 8 or not 0 < form <= _OPAQUE:
        raise ValueError("a variable is damaged")
    if form != _OPAQUE:
        count = math.prod(np.frombuffer(parts[1][1], f"{order}u4").tolist())
        plain = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _SPARSE: 6, _FUNCTION: 3}.get(form, 4)
        plain += bool(flags & 0x800)  # an imaginary part
        is_container = form in (_CELL, _STRUCT, _OBJECT, _FUNCTION)
        if len(parts) - len(nested) != plain or (nested and not is_container):
            raise ValueError("a variable is damaged")
        if len(parts[1][1]) < 8 or (form != _SPARSE and count > len(content)):
            raise ValueError(f"a variable claims {count:,} values that it does not hold")
    for part in nested:
        _check_matrix(part, order, depth + 1)


class _Version73:
    """Converts the HDF5 layout of a version 7.3 file to dicts, lists, text and arrays."""

    def __init__(self, path: Path, lazy: bool) -> None:
        self.path, self.lazy = path, lazy
        self.items = self.bytes = 0

    def convert(self, item: Any, depth: int) -> Any:
        import h5py

        from .hdf5 import StoredArray, member

        self.items += 1
        if depth > MAX_DEPTH or self.items > _MAX_ITEMS:
            raise DataError(f"{self.path} nests over the limit of 32 levels or a million items.")
        if isinstance(item, h5py.Group):
            members = {key: member(item, key) for key in item if not key.startswith("#")}
            fields = {key: self.convert(value, depth + 1) for key, value in members.items()}
            # In an array of structs, each field is a bare list of references.
            bare = all("MATLAB_class" not in value.attrs for value in members.values())
            if depth and fields and bare and all(isinstance(v, list) for v in fields.values()):
                rows = zip(*fields.values(), strict=True)
                return [dict(zip(fields, row, strict=True)) for row in rows]
            return fields
        form = as_variable(item.attrs.get("MATLAB_class", ""))
        if "MATLAB_object_decode" in item.attrs:
            return None  # a table, string or other object, which only MATLAB can rebuild
        if item.attrs.get("MATLAB_empty"):
            return "" if form == "char" else np.empty(0)
        stored = StoredArray(self.path, item)
        if self.lazy and item.dtype.kind in "iuf" and form != "char" and item.size > MAX_CHANNELS:
            return stored
        self.bytes += stored.bytes
        check_unpacked(self.path, self.bytes, self.path.stat().st_size, binary=True)
        values = np.asarray(item[()]).T
        if form == "char":
            codes = np.atleast_2d(values).astype("<u2")
            texts = [row.tobytes().decode("utf-16-le") for row in codes]
            return texts[0] if len(texts) == 1 else texts
        if h5py.check_ref_dtype(item.dtype):
            cells = [self.convert(item.file[reference], depth + 1) for reference in values.flat]
            return cells[0] if len(cells) == 1 else cells
        return values.item() if values.size == 1 else values.squeeze()
