"""Diagonal Gaussians, for variational autoencoders."""

from __future__ import annotations

import math
from typing import NamedTuple

from torch import Tensor, nn

from .perceptron import perceptron


class Gaussian(NamedTuple):
    mean: Tensor
    deviation: Tensor

    def draw(self, noise: Tensor) -> Tensor:
        return self.mean + self.deviation * noise

    def standardise(self, values: Tensor) -> Tensor:
        return (values - self.mean) / self.deviation

    def surprise(self, values: Tensor) -> Tensor:
        """The negative log-density of each value."""
        return (self.standardise(values).square() + math.log(math.tau)) / 2 + self.deviation.log()

    def divergence(self) -> Tensor:
        """The Kullback-Leibler divergence of each element from the standard normal."""
        return (self.mean.square() + self.deviation.square() - 1) / 2 - self.deviation.log()


class GaussianHead(nn.Module):
    """A perceptron that gives a mean and a deviation for each of `widths[-1]` values."""

    def __init__(self, *widths: int) -> None:
        super().__init__()
        self.layers = perceptron([*widths[:-1], 2 * widths[-1]])

    def forward(self, features: Tensor) -> Gaussian:
        mean, spread = self.layers(features).float().chunk(2, dim=-1)
        return Gaussian(mean, nn.functional.softplus(spread) + 1e-4)
