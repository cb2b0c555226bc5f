"""A buffer of a channel's latest samples, indexed from the start of the recording."""

import numpy as np


class Buffer:
    """A growing stand-in for `Channel.samples` that can drop old samples.

    Slices and `len` count from the start of the recording. Samples before `first` are gone.
    """

    def __init__(self, values: np.ndarray | None = None, first: int = 0) -> None:
        self.first = first
        self._parts = [np.empty(0) if values is None else values]
        self._length = first + len(self._parts[0])

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, span: slice, /) -> np.ndarray:
        start, stop, _ = span.indices(self._length)
        if start < min(self.first, stop):
            raise IndexError(f"Sample {start} is forgotten; the buffer begins at {self.first}.")
        if len(self._parts) > 1:  # concatenated only when read, so that tiny chunks stay cheap
            self._parts = [np.concatenate(self._parts)]
        return self._parts[0][max(start - self.first, 0) : max(stop - self.first, 0)]

    def append(self, values: np.ndarray) -> None:
        """Add a copy of (samples,) at the end."""
        if len(values):
            self._parts.append(np.array(values, dtype=float))  # the caller may reuse its array
            self._length += len(values)

    def forget_before(self, index: int) -> None:
        """Free the samples before this index."""
        if (index := min(index, self._length)) > self.first:
            self._parts, self.first = [self[index:].copy()], index
