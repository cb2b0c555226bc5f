"""Diagonal Gaussians, for variational autoencoders."""

import math
from typing import NamedTuple

from torch import Tensor, nn

from .perceptron import perceptron


class Gaussian(NamedTuple):
    """Independent normal distributions, given by means and standard deviations."""

    mean: Tensor
    deviation: Tensor

    def draw(self, noise: Tensor) -> Tensor:
        """Turn standard normal noise into a sample, by the reparameterisation trick."""
        return self.mean + self.deviation * noise

    def standardise(self, values: Tensor) -> Tensor:
        """Return the z-score of each value."""
        return (values - self.mean) / self.deviation

    def surprise(self, values: Tensor) -> Tensor:
        """Return the negative log-density of each value."""
        return (self.standardise(values).square() + math.log(math.tau)) / 2 + self.deviation.log()

    def divergence(self) -> Tensor:
        """Return the Kullback-Leibler divergence of each element from the standard normal."""
        return (self.mean.square() + self.deviation.square() - 1) / 2 - self.deviation.log()


class GaussianHead(nn.Module):
    """A perceptron from (..., widths[0]) to a `Gaussian` of shape (..., widths[-1])."""

    def __init__(self, *widths: int) -> None:
        super().__init__()
        self.layers = perceptron([*widths[:-1], 2 * widths[-1]])

    def forward(self, features: Tensor) -> Gaussian:
        mean, spread = self.layers(features).float().chunk(2, dim=-1)
        return Gaussian(mean, nn.functional.softplus(spread) + 1e-4)
