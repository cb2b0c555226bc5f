"""Windows as the rows of a table, for detectors that are made of trees."""

from __future__ import annotations

import torch
from torch import Tensor

from ...data.batch import Batch
from ...data.layout import Layout
from .memory import Memory

MEMORY_BYTES = 1 << 30  # for the training windows held at once


def windows_in_memory(layout: Layout) -> int:
    return MEMORY_BYTES // (4 * layout.channel_count * layout.length)


def table_of(batch: Batch, memory: Memory, *, fit: bool = False) -> Tensor:
    """The features, or else the flattened window, with the training median for what is missing."""
    values = batch.signal.flatten(1) if batch.features is None else batch.features
    if fit:
        memory["median"] = values.nanmedian(dim=0).values.nan_to_num()
    return torch.where(values.isnan(), memory["median"], values)
