"""Turning windows into batches: the Dataset and the Sampler behind every DataLoader."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from .batch import Batch
from .masking import draw_masks
from .windows import Arrays, Windows


@dataclass(frozen=True)
class BatchOptions:
    """How large a detector's batches are, and which features, masks and labels they carry."""

    batch_size: int = 256
    features: str | None = None
    masking: str | None = None
    mask_share: float = 0.25
    labels: bool = False


def make_batch(
    arrays: Arrays, options: BatchOptions, labels: np.ndarray | None = None, draw: int = 0
) -> Batch:
    """Return the arrays as a batch. `draw` picks the masks: 0 in scoring, else the epoch + 1."""
    mask = None
    if options.masking is not None:
        _, channels, length = arrays.signals.shape
        mask = draw_masks(options.masking, options.mask_share, arrays.seeds, channels, length, draw)
    return Batch._make(
        None if item is None else torch.from_numpy(item)
        for item in (arrays.signals, arrays.seeds, arrays.context, arrays.features, mask, labels)
    )


class BatchReader(Dataset[Batch]):
    """Reads a batch at a time, which is far cheaper than collating single windows.

    An unscorable window comes as NaN, so that it keeps its place and gets no score.
    """

    def __init__(self, windows: Windows, options: BatchOptions) -> None:
        self.windows, self.options = windows, options
        if options.features is not None:
            windows.features(options.features)  # once here, and not in every loader process

    def __getitem__(self, key: tuple[np.ndarray, int]) -> Batch:
        rows, draw = key
        arrays = self.windows.read(rows, self.options.features)
        arrays.signals[~self.windows.column("scorable")[rows]] = np.nan
        labels = self.windows.column("label")[rows] if self.options.labels else None
        return make_batch(arrays, self.options, labels, draw)


class BatchOrder(DistributedSampler[tuple[np.ndarray, int]]):
    """Yields the rows of each batch of one rank, and which draw of the masks it gets.

    With a seed, the order is a function of that seed and the epoch. It derives from
    DistributedSampler so that Lightning does not share the batches out a second time.
    """

    def __init__(
        self, rows: np.ndarray, size: int, seed: int | None = None, rank: int = 0, ranks: int = 1
    ) -> None:
        super().__init__(rows, ranks, rank, shuffle=seed is not None, seed=seed or 0)  # type: ignore[arg-type]
        self.rows, self.size = rows, size

    def _own_rows(self) -> np.ndarray:
        rows = self.rows
        if self.shuffle:
            order = np.random.default_rng([self.seed, self.epoch]).permutation(rows)
            # Every rank must take the same number of training steps, so a few windows may repeat.
            rows = np.resize(order, self.total_size)
        return rows[self.rank :: self.num_replicas] if len(rows) >= self.num_replicas else rows

    def __len__(self) -> int:
        return math.ceil(len(self._own_rows()) / self.size)

    def __iter__(self) -> Iterator[tuple[np.ndarray, int]]:
        rows, draw = self._own_rows(), self.epoch + 1 if self.shuffle else 0
        # Even sizes: a last batch of one window would make for a wild gradient step.
        for part in np.array_split(rows, len(self)) if len(rows) else ():
            yield part, draw


def ordered_loader(windows: Windows, rows: np.ndarray, options: BatchOptions) -> DataLoader[Batch]:
    """Return a loader of each of these rows once and in order, whichever rank asks."""
    order = BatchOrder(rows, options.batch_size)
    return DataLoader(BatchReader(windows, options), batch_size=None, sampler=order)
