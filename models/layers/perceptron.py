"""Stacks of linear layers."""

from collections.abc import Callable, Sequence
from itertools import pairwise

from torch import nn


def perceptron(
    widths: Sequence[int], activation: Callable[[], nn.Module] = nn.ReLU
) -> nn.Sequential:
    """Build an MLP from (..., widths[0]) to (..., widths[-1]), with no final activation."""
    layers = [layer for pair in pairwise(widths) for layer in (nn.Linear(*pair), activation())]
    return nn.Sequential(*layers[:-1])
