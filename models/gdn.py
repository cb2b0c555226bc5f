"""GDN (Deng and Hooi 2021): forecasts each channel from its neighbours in a learned graph.

Every channel has an embedding, and its neighbours are those with the most similar ones. Attention
sees both the embeddings and the recent values. Errors are scaled by each channel's median and
interquartile range; the score is the worst channel's, smoothed over four steps, at its peak.

Departures: the medians and ranges come from the training errors, where the authors' code takes
them from the test errors. The run's threshold replaces the validation maximum.
"""

import math
from typing import Any

import torch
from einops import rearrange
from torch import Tensor, nn

from .base import Batch, Batches, Layout, Scores
from .calibration import collect, standardised
from .layers.frames import Frames, require_past, stretches
from .layers.graph_attention import GraphAttention
from .layers.perceptron import perceptron
from .layers.sizes import require_counts
from .trainable import TrainableDetector

SMOOTHING_STEPS = 4


class GdnNetwork(nn.Module):
    """Forecasts each channel's next frame by attention over its neighbours in a learned graph."""

    def __init__(self, frames: Frames, history: int, width: int, neighbours: int) -> None:
        super().__init__()
        self.samples = frames.samples
        self.neighbours = neighbours
        # Short embeddings, so that training can turn them enough to change the graph.
        self.embeddings = nn.Parameter(torch.randn(frames.layout.channel_count, width) / width**0.5)
        self.lift = nn.Linear(history * frames.samples, width, bias=False)
        self.attention = GraphAttention(2 * width)
        self.output = perceptron([width, width, frames.samples])

    def edges(self) -> Tensor:
        """Return (channels, channels): True where j is a neighbour of i, or is i itself."""
        directions = nn.functional.normalize(self.embeddings.detach(), dim=1)
        similarity = (directions @ directions.T).fill_diagonal_(math.inf)
        nearest = similarity.topk(self.neighbours + 1).indices
        return torch.zeros_like(similarity, dtype=torch.bool).scatter(1, nearest, True)

    def forward(self, past: Tensor) -> tuple[Tensor, Tensor]:
        """Forecast the frame that follows each run of (batch, runs, history, features).

        Returns (batch, runs, features), and the attention (batch, runs, channels, channels).
        """
        lifted = self.lift(rearrange(past, "b r s (c f) -> b r c (s f)", f=self.samples))
        nodes = torch.cat([self.embeddings.expand_as(lifted), lifted], dim=3)
        graph = self.attention(nodes, self.edges())
        return self.output((graph @ lifted).relu() * self.embeddings).flatten(2), graph


class Gdn(TrainableDetector):
    """Scores a window by the largest scaled error of forecasting a channel from its neighbours.

    Args:
        width: Size of the channel embeddings and hidden layers.
        history: Steps that a forecast sees, cut to fit the window. `Frames` defines a step.
        neighbours: Other channels that each attends to. None takes a third of the channels, as
            the paper does.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        width: int = 64,
        history: int = 5,
        neighbours: int | None = None,
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        require_counts(width=width, history=history)
        require_past(layout, "model=gdn")
        neighbours = math.ceil(layout.channel_count / 3) if neighbours is None else neighbours
        require_counts("model", 0, neighbours=neighbours)
        self.frames = Frames(layout)
        self.history = min(history, self.frames.steps - 1)
        neighbours = min(neighbours, layout.channel_count - 1)
        self.network = GdnNetwork(self.frames, self.history, width, neighbours)

    def forecast(self, signal: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return forecasts and their errors, each (batch, runs, features), and the attention.

        In training, only one random step of each window is forecast.
        """
        runs = stretches(self.frames.split(signal), self.history + 1, self.training)
        forecast, graph = self.network(runs[:, :, :-1])
        return forecast, forecast - runs[:, :, -1], graph

    def loss(self, batch: Batch) -> Tensor:
        return self.forecast(batch.signal)[1].square().mean()

    def channel_errors(self, error: Tensor) -> Tensor:
        """Reduce errors (batch, runs, features) to mean absolute ones (batch, runs, channels)."""
        return self.frames.by_channel(error.abs()).mean(3)

    def fit(self, training: Batches) -> None:
        errors = collect(
            training, lambda batch: self.channel_errors(self.forecast(batch.signal)[1])
        )
        low, median, high = errors.flatten(0, 1).quantile(errors.new_tensor([0.25, 0.5, 0.75]), 0)
        self.memory["typical"] = torch.stack([median, high - low + 0.01])

    def score(self, batch: Batch) -> Scores:
        forecast, error, graph = self.forecast(batch.signal)
        deviations = standardised(self.channel_errors(error), self.memory["typical"])
        worst = deviations.amax(2)
        smoothed = worst.unfold(1, min(SMOOTHING_STEPS, worst.shape[1]), 1).mean(2)
        return Scores(
            smoothed.amax(1),
            map=self.frames.join(deviations.relu().repeat_interleave(self.frames.samples, 2)),
            traces={"forecast": self.frames.join(forecast, math.nan)},
            graph=graph.mean(1),
        )
