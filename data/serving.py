"""Turning windows into batches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch.utils.data import Dataset, Sampler

from .batch import Batch
from .masking import draw_masks
from .windows import Arrays, Windows


@dataclass(frozen=True)
class Needs:
    """What one detector is served."""

    batch_size: int = 256
    features: str | None = None
    masking: str | None = None
    mask_share: float = 0.25
    labels: bool = False  # honoured for training and validation only


def make_batch(
    arrays: Arrays, needs: Needs, labels: np.ndarray | None = None, draw: int = 0
) -> Batch:
    """Scoring always uses draw 0 of the masks; training takes a new one each epoch."""
    mask = None
    if needs.masking is not None:
        _, channel_count, length = arrays.signals.shape
        mask = draw_masks(
            needs.masking, needs.mask_share, arrays.seeds, channel_count, length, draw
        )
    return Batch._make(
        None if item is None else torch.from_numpy(item)
        for item in (arrays.signals, arrays.seeds, arrays.context, arrays.features, mask, labels)
    )


class BatchReader(Dataset[Batch]):
    """Reads a whole batch for each key, which is far cheaper than collating single windows."""

    def __init__(self, windows: Windows, needs: Needs) -> None:
        self.windows, self.needs = windows, needs
        if needs.features is not None:
            windows.features(needs.features)  # once here, and not in every loader process

    def __getitem__(self, key: tuple[np.ndarray, int]) -> Batch:
        rows, draw = key
        labels = self.windows.column("label")[rows] if self.needs.labels else None
        return make_batch(self.windows.read(rows, self.needs.features), self.needs, labels, draw)


class BatchOrder(Sampler[tuple[np.ndarray, int]]):
    """One rank's batches. With a seed, the order is a function of that seed and the epoch."""

    def __init__(
        self, rows: np.ndarray, size: int, seed: int | None = None, rank: int = 0, ranks: int = 1
    ) -> None:
        self.rows, self.size, self.seed, self.rank, self.ranks = rows, size, seed, rank, ranks
        self.epoch = 0

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def _own_rows(self) -> np.ndarray:
        if self.seed is None:
            return self.rows[self.rank :: self.ranks] if len(self.rows) >= self.ranks else self.rows
        order = np.random.default_rng([self.seed, self.epoch]).permutation(self.rows)
        # Every rank must take the same number of training steps, so a few windows may repeat.
        padded = np.resize(order, math.ceil(len(order) / self.ranks) * self.ranks)
        return padded[self.rank :: self.ranks]

    def __len__(self) -> int:
        return math.ceil(len(self._own_rows()) / self.size)

    def __iter__(self) -> Iterator[tuple[np.ndarray, int]]:
        rows, draw = self._own_rows(), 0 if self.seed is None else self.epoch + 1
        # Even sizes: a last batch of one window would make for a wild gradient step.
        for part in np.array_split(rows, len(self)) if len(rows) else ():
            yield part, draw
