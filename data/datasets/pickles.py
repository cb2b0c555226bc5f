"""Pickles of plain containers and numeric arrays, read without running anything that they name.

Not even NumPy is called with a file's arguments: its constructors can be made to read stray
memory. Stand-ins collect each array's shape, type and bytes, which are checked and then used.
"""

import pickle
import re
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ...errors import DataError

MAX_PICKLE_BYTES = 4 * 2**30


def read_pickle(path: Path) -> Any:
    """Load a pickle of plain containers and numeric arrays. Anything else raises DataError."""
    try:
        if path.stat().st_size > MAX_PICKLE_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_PICKLE_BYTES:,} bytes")
        with path.open("rb") as file:
            return _finish(_Unpickler(file, encoding="latin1").load(), {})
    except Exception as error:  # a damaged pickle can raise anything
        cause = str(error) or "it ends early or claims an impossible size"
        raise DataError(f"Cannot read {path}: {cause}. Download it again.") from error


class _Type:
    def __init__(self, code: str, *flags: Any) -> None:
        if not re.fullmatch(r"[biuf]\d{1,2}", code):
            raise pickle.UnpicklingError(f"it holds an array of {code!r}, not of numbers")
        self.dtype = np.dtype(code)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array:
    def __init__(self, *ignored: Any) -> None:
        self.values = np.empty(0)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, kind, fortran, content = state[-4:]
        self.values = _from_buffer(content, kind, shape, "F" if fortran else "C")


def _from_buffer(content: str | bytes, kind: _Type, shape: Any, order: Any) -> np.ndarray:
    # Python 2 wrote bytes as text.
    buffer = _encode(content) if isinstance(content, str) else content
    return np.frombuffer(buffer, kind.dtype).reshape(shape, order=order)


def _encode(text: str = "", codec: str = "") -> bytes:
    return text.encode("latin1")


def _scalar(kind: _Type, content: str | bytes) -> Any:
    return _from_buffer(content, kind, (), "C").item()


_STAND_INS = {
    "numpy.dtype": _Type,
    "numpy.ndarray": _Array,
    "numpy.core.multiarray._reconstruct": _Array,
    "numpy.core.multiarray.scalar": _scalar,
    "numpy.core.numeric._frombuffer": _from_buffer,
    "_codecs.encode": _encode,
    "__builtin__.bytes": _encode,
}


# The C unpickler allocates whatever size a file claims. This one allocates what it has read.
class _Unpickler(pickle._Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        wanted = f"{module}.{name}".replace("numpy._core.", "numpy.core.")
        if wanted not in _STAND_INS:
            raise pickle.UnpicklingError(
                f"it names {module}.{name}, and only arrays and plain containers are admitted"
            )
        return _STAND_INS[wanted]

    dispatch: ClassVar[dict[int, Any]] = {
        **pickle._Unpickler.dispatch,
        pickle.BYTEARRAY8[0]: pickle._Unpickler.dispatch[pickle.BINBYTES8[0]],
    }


def _finish(item: Any, seen: dict[int, Any]) -> Any:
    """Replace the stand-ins in `item` with their arrays. Shared parts are visited once."""
    if isinstance(item, _Array):
        return item.values
    if id(item) not in seen:
        if isinstance(item, dict):
            seen[id(item)] = {key: _finish(value, seen) for key, value in item.items()}
        elif isinstance(item, list | tuple):
            seen[id(item)] = type(item)(_finish(value, seen) for value in item)
    return seen.get(id(item), item)
