"""A trained network's typical errors, taken from its training windows."""

from __future__ import annotations

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ..data.batch import Batch
from .base import Batches


@torch.no_grad()
def collect(training: Batches, measure: Callable[[Batch], Tensor], limit: int = 4096) -> Tensor:
    """`measure` of every training window or, to bound the cost, of `limit` evenly spaced ones."""
    stride = math.ceil(training.window_count / limit)
    results, seen = [], 0
    for batch in training:
        rows = slice(-seen % stride, None, stride)
        seen += len(batch.signal)
        chosen = Batch._make(None if item is None else item[rows] for item in batch)
        if len(chosen.signal):
            results.append(measure(chosen).float())
    return torch.cat(results)


def moments(values: Tensor) -> Tensor:
    """The mean and deviation of each column, stacked, for `standardised`."""
    return torch.stack([values.mean(0), (values.var(0, correction=0) + 1e-12).sqrt()])


def standardised(values: Tensor, typical: Tensor) -> Tensor:
    return (values - typical[0]) / typical[1]
