"""HypAD (Flaborea et al. 2023): TadGAN with its errors measured in the Poincaré ball.

One Möbius layer embeds the window and its reconstruction. Distances grow towards the rim, so the
network places there what it is sure of. The score is distance × critic score × that certainty.

Departures: TadGAN's networks, and its departures. The layer's bias is kept in the tangent space,
so that Adam needs no Riemannian form. Its rows have a fixed length, because a layer that sends
everything to one point would otherwise reach zero loss.
"""

from typing import Any

import torch
from torch import Tensor, nn

from ..data.layout import Layout
from .tadgan import Tadgan

RIM = 1 - 1e-3  # in float32, distances lose all precision closer to the rim than this
MAX_DIMENSIONS = 64


def into_ball(tangent: Tensor) -> Tensor:
    """Map vectors (..., features) into the Poincaré ball, by the exponential map at the origin."""
    length = tangent.norm(dim=-1, keepdim=True).clamp(min=1e-12)
    return tangent * RIM * length.tanh() / length


def mobius_add(left: Tensor, right: Tensor) -> Tensor:
    """Return the Möbius sum of points (..., features) in the Poincaré ball."""
    inner = (left * right).sum(-1, keepdim=True)
    left_square, right_square = (part.square().sum(-1, keepdim=True) for part in (left, right))
    total = (1 + 2 * inner + right_square) * left + (1 - left_square) * right
    return total / (1 + 2 * inner + left_square * right_square)


def poincare_distance(first: Tensor, second: Tensor) -> Tensor:
    """Return the hyperbolic distance (...) between points (..., features) in the Poincaré ball.

    acosh(1 + 2r²) is written as 2 asinh(r), which has a finite slope where the points meet.
    """
    margins = [(1 - part.square().sum(-1)).clamp(min=1 - RIM) for part in (first, second)]
    return 2 * torch.asinh((first - second).norm(dim=-1) / (margins[0] * margins[1]).sqrt())


class MobiusLinear(nn.Module):
    """A hyperbolic linear layer: flattens each window, and maps it to (batch, outputs)."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(nn.init.orthogonal_(torch.empty(outputs, inputs)))
        self.bias = nn.Parameter(1e-3 * torch.randn(outputs))

    def forward(self, signal: Tensor) -> Tensor:
        rows = nn.functional.normalize(self.weight, dim=1) / len(self.weight) ** 0.5
        return mobius_add(into_ball((signal.flatten(1) @ rows.T).float()), into_ball(self.bias))


class Hypad(Tadgan):
    """Scores a window by its hyperbolic distance from TadGAN's reconstruction of it.

    The distance is multiplied by the critic's score and by the certainty. It has `Tadgan`'s
    settings.
    """

    def __init__(self, layout: Layout, **common: Any) -> None:
        super().__init__(layout, **common)
        size = layout.channel_count * layout.length
        # Inside the cycle, so that it is trained with the encoder and the generator.
        self.cycle.embedding = MobiusLinear(size, min(size, MAX_DIMENSIONS))

    def embed(self, signal: Tensor) -> Tensor:
        """Map (batch, channels, time) to points (batch, dimensions) in the Poincaré ball."""
        return self.cycle.get_submodule("embedding")(signal)

    def training_error(self, real: Tensor, rebuilt: Tensor) -> Tensor:
        return poincare_distance(self.embed(real), self.embed(rebuilt))

    def distance(self, real: Tensor, rebuilt: Tensor) -> Tensor:
        return self.training_error(real, rebuilt)

    def reconstruction_factor(self, distance: Tensor, z_score: Tensor, rebuilt: Tensor) -> Tensor:
        """Return distance × certainty, which is the norm of the reconstruction's embedding."""
        return distance * self.embed(rebuilt).norm(dim=1)
