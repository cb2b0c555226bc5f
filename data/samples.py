"""Samples that are read, joined or converted only when a slice of them is asked for."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .recording import Samples


class Lazy:
    """`length` samples, of which `read(first, last)` gives a stretch as float64."""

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


class Run(NamedTuple):
    """`length` samples, from index `skip` of `samples`, that belong at index `start`."""

    start: int
    length: int
    samples: Samples
    skip: int = 0


def joined(length: int, runs: Sequence[Run]) -> Lazy:
    """Runs in time order, with NaN wherever there is none."""
    starts = [run.start for run in runs]

    def read(first: int, last: int) -> np.ndarray:
        values = np.full(last - first, np.nan)
        for run in runs[max(bisect_right(starts, first) - 1, 0) : bisect_right(starts, last)]:
            low, high = max(first, run.start), min(last, run.start + run.length)
            if low < high:
                shift = run.skip - run.start
                values[low - first : high - first] = run.samples[low + shift : high + shift]
        return values

    return Lazy(length, read)


def mapped(samples: Samples, convert: Callable[[np.ndarray], np.ndarray]) -> Lazy:
    """Converted samples, which grow with their source if that is a live buffer."""
    return Lazy(samples.__len__, lambda first, last: convert(finite(samples[first:last])))


def finite(values: Any) -> np.ndarray:
    """A float64 copy in which infinities are gaps."""
    with np.errstate(invalid="ignore", over="ignore"):
        result = np.array(values, dtype=np.float64)
    result[np.isinf(result)] = np.nan
    return result
