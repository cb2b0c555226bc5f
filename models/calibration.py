"""Statistics of a trained network's errors on the training windows, used to scale its scores."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .base import Batch, Batches


@torch.no_grad()
def collect(training: Batches, measure: Callable[[Batch], Tensor], limit: int = 4096) -> Tensor:
    """Apply `measure` to the training batches, and concatenate its results along the first axis.

    To bound the cost, it takes at most `limit` evenly spaced windows.
    """
    stride = math.ceil(training.window_count / limit)
    results, seen = [], 0
    for batch in training:
        rows = slice(-seen % stride, None, stride)
        seen += len(batch.signal)
        chosen = batch.select(rows)
        if len(chosen.signal):
            results.append(measure(chosen).float())
    return torch.cat(results)


def moments(values: Tensor) -> Tensor:
    """Return the mean and standard deviation over the first axis, stacked: (2, ...)."""
    return torch.stack([values.mean(0), (values.var(0, correction=0) + 1e-12).sqrt()])


def standardised(values: Tensor, statistics: Tensor) -> Tensor:
    """Return z-scores. `statistics` stacks a centre and a scale, as `moments` does."""
    return (values - statistics[0]) / statistics[1]
