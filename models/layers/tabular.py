"""Windows as the rows of a table, for detectors that are made of trees."""

import torch
from torch import Tensor

from ...data.batch import Batch
from ...data.layout import Layout
from .memory import Memory

MEMORY_BYTES = 1 << 30  # for the training windows held at once


def windows_in_memory(layout: Layout) -> int:
    """Return how many float32 windows fit in `MEMORY_BYTES`."""
    return MEMORY_BYTES // (4 * layout.channel_count * layout.length)


def table_of(batch: Batch, memory: Memory, *, fit: bool = False) -> Tensor:
    """Return (windows, features): the batch's features or, without any, its flattened windows.

    NaN is replaced by the column's training median, which `fit=True` stores in `memory`.
    """
    values = batch.signal.flatten(1) if batch.features is None else batch.features
    if fit:
        memory["median"] = values.nanmedian(dim=0).values.nan_to_num()
    return torch.where(values.isnan(), memory["median"], values)
