"""MTAD-GAT (Zhao et al. 2020): graph attention over channels and over time, with two heads.

A convolution and both attentions feed a GRU, from which one head forecasts the next step and a
VAE reconstructs the history. A step's score is (forecast error² + γ (1 − p)) / (1 + γ), where p is
its reconstruction probability. A window's score is the mean over the steps that have a history.

Departures: p is the two-sided tail probability, since a density can exceed 1, and the VAE is
scored at its mean latent. Training data is not cleaned by spectral residual. The paper has 300
units and a history of 100. The run's threshold replaces peaks-over-threshold.
"""

import math
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn

from .base import Batch, Layout, Scores
from .layers.frames import Frames, require_past, stretches
from .layers.gaussian import Gaussian, GaussianHead
from .layers.graph_attention import GraphAttention
from .layers.perceptron import perceptron
from .layers.sizes import require_counts
from .trainable import TrainableDetector


class MtadNetwork(nn.Module):
    """MTAD-GAT's encoder, with the forecasting and VAE heads that the detector applies to it."""

    def __init__(self, frames: Frames, history: int, width: int, latent: int) -> None:
        super().__init__()
        self.samples = frames.samples
        channels = frames.layout.channel_count
        self.convolution = nn.Conv1d(channels, channels, 7, padding=3)
        self.over_channels = GraphAttention(history * frames.samples)
        self.over_time = GraphAttention(frames.features)
        self.gru = nn.GRU(3 * frames.features, width, batch_first=True)
        self.forecaster = perceptron([width, width, width, frames.features])
        self.posterior = GaussianHead(width, latent)
        self.likelihood = GaussianHead(latent, width, history * frames.features)

    def forward(self, past: Tensor) -> tuple[Tensor, Tensor]:
        """Encode (batch, history, features) as the GRU's last state, (batch, width).

        Also returns the attention between channels, (batch, channels, channels).
        """
        channels = self.convolution(rearrange(past, "b s (c f) -> b c (s f)", f=self.samples))
        graph = self.over_channels(channels)
        steps, across = (
            rearrange(part, "b c (s f) -> b s (c f)", f=self.samples)
            for part in (channels, (graph @ channels).sigmoid())
        )
        along = (self.over_time(steps) @ steps).sigmoid()
        return self.gru(torch.cat([steps, across, along], dim=2))[0][:, -1], graph


class MtadGat(TrainableDetector):
    """Scores a window by a graph attention network's forecast and reconstruction errors.

    Args:
        width: Hidden units of the GRU and of the heads.
        latent: Size of the VAE's latent.
        history: Steps that a forecast sees, cut to fit the window. `Frames` defines a step.
        gamma: γ, the weight of the reconstruction term against the forecast error in the score.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        width: int = 32,
        latent: int = 8,
        history: int = 16,
        gamma: float = 0.8,
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        require_counts(width=width, latent=latent, history=history)
        require_past(layout, "model=mtad_gat")
        self.gamma = gamma
        self.frames = Frames(layout)
        self.history = min(history, self.frames.steps - 1)
        self.network = MtadNetwork(self.frames, self.history, width, latent)

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        runs = stretches(self.frames.split(batch.signal), self.history + 1, self.training)
        past, following = runs.flatten(0, 1).split([self.history, 1], dim=1)
        state, _ = self.network(past)
        posterior = self.network.posterior(state)
        latent = posterior.draw(torch.randn_like(posterior.mean) * self.training)
        squared = (self.network.forecaster(state) - following[:, 0]).square()
        return {
            "forecast": (squared.mean() + 1e-12).sqrt(),
            "likelihood": self.network.likelihood(latent).surprise(past.flatten(1)).mean(),
            "prior": posterior.divergence().sum() / past.numel(),
        }

    def score(self, batch: Batch) -> Scores:
        window = self.frames.split(batch.signal)
        runs = stretches(window, self.history)
        states, graphs = (
            part.unflatten(0, runs.shape[:2]) for part in self.network(runs.flatten(0, 1))
        )
        # A step is forecast from the run before it, and reconstructed as the end of the next run.
        actual = window[:, self.history :]
        forecast = self.network.forecaster(states[:, :-1])
        rebuilt = self.network.likelihood(self.network.posterior(states[:, 1:]).mean)
        last = Gaussian._make(part[..., -self.frames.features :] for part in rebuilt)
        improbability = torch.erf(last.standardise(actual).abs() / math.sqrt(2))
        error = ((forecast - actual).square() + self.gamma * improbability) / (1 + self.gamma)
        return Scores(
            error.mean((1, 2)),
            map=self.frames.join(error),
            traces={"forecast": self.frames.join(forecast, math.nan)},
            graph=graphs.mean(1),
        )
