"""Sinusoidal position encodings for transformers."""

import torch
from torch import Tensor


def sinusoids(count: int, width: int) -> Tensor:
    """Return (count, width): sines on even features and cosines on odd ones, with base 10,000."""
    angles = torch.arange(count)[:, None] * 10_000 ** -(torch.arange(0, width, 2) / width)
    return torch.stack([angles.sin(), angles.cos()], dim=2).flatten(1)[:, :width]
