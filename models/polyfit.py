"""PolyFit, the pain thesis's baseline: a resting signal follows one parabola from its first value.

The thesis names the three coefficients but gives no equation. Here the prediction is
x(0) + a + b t + c t², with t from 0 to 1, and each channel has its own coefficients.
"""

from typing import Any

import torch
from torch import Tensor, nn

from .base import Batch, Layout, Scores
from .trainable import TrainableDetector, reconstruction_scores


class Parabola(nn.Module):
    """Predicts (batch, channels, time) as each channel's first value plus a learned parabola."""

    def __init__(self, channel_count: int) -> None:
        super().__init__()
        self.coefficients = nn.Parameter(torch.zeros(channel_count, 3))

    def forward(self, signal: Tensor) -> Tensor:
        time = torch.linspace(0, 1, signal.shape[2], device=signal.device)
        powers = torch.stack([torch.ones_like(time), time, time.square()])
        return signal[:, :, :1] + self.coefficients @ powers


class PolyFit(TrainableDetector):
    """Scores a window by its mean squared error from a parabola fitted to the training windows."""

    def __init__(self, layout: Layout, **common: Any) -> None:
        super().__init__(layout, **common)
        self.network = Parabola(layout.channel_count)

    def loss(self, batch: Batch) -> Tensor:
        return nn.functional.mse_loss(self.network(batch.signal), batch.signal)

    def score(self, batch: Batch) -> Scores:
        return reconstruction_scores(batch.signal, self.network(batch.signal))
