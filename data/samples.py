"""Samples that are read, joined or converted only when a slice of them is asked for."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .recording import Samples


class Lazy:
    """A 1-D signal that is read when sliced, by `read(first, last)`, which returns float64.

    `length` is the number of samples, or a function that returns it for a signal that grows.
    """

    def __init__(
        self, length: int | Callable[[], int], read: Callable[[int, int], np.ndarray]
    ) -> None:
        self.length, self.read = length, read

    def __len__(self) -> int:
        return self.length() if callable(self.length) else self.length

    def __getitem__(self, span: slice, /) -> np.ndarray:
        first, last, step = span.indices(len(self))
        if step < 0:
            return self[:][span]
        return self.read(first, last)[::step] if first < last else np.empty(0)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)


class PlacedSamples(NamedTuple):
    """A part of a longer signal: `samples[skip : skip + length]`, placed at index `start`."""

    start: int
    length: int
    samples: Samples
    skip: int = 0


def joined(parts: Sequence[PlacedSamples], length: int | None = None) -> Lazy:
    """Join parts, given in time order, into one signal with NaN between them.

    The signal has `length` samples, or by default ends with the last part.
    """
    if length is None:
        length = parts[-1].start + parts[-1].length if parts else 0
    starts = [part.start for part in parts]

    def read(first: int, last: int) -> np.ndarray:
        values = np.full(last - first, np.nan)
        for part in parts[max(bisect_right(starts, first) - 1, 0) : bisect_right(starts, last)]:
            low, high = max(first, part.start), min(last, part.start + part.length)
            if low < high:
                shift = part.skip - part.start
                values[low - first : high - first] = part.samples[low + shift : high + shift]
        return values

    return Lazy(length, read)


def mapped(samples: Samples, convert: Callable[[np.ndarray], np.ndarray]) -> Lazy:
    """Apply `convert` to samples lazily. The result grows with its source, if that is live."""
    return Lazy(samples.__len__, lambda first, last: convert(finite(samples[first:last])))


def finite(values: Any) -> np.ndarray:
    """Return a float64 copy in which infinities are NaN."""
    with np.errstate(invalid="ignore", over="ignore"):
        result = np.array(values, dtype=np.float64)
    result[np.isinf(result)] = np.nan
    return result
