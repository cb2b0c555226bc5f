"""LSTM-NDT (Hundman et al. 2018): LSTM forecasts of each channel, and a nonparametric threshold.

Forecast errors are smoothed. Each channel's limit is the one whose excesses, once removed, most
lower the errors' mean and deviation for the fewest points and runs. The score is the paper's
severity: (largest smoothed error − limit) / (mean + deviation), in the worst channel.

Departures: the limits come from the training errors, not from a moving span of the test errors,
so there is no pruning. History and smoothing stay inside the window, and it forecasts one step.
The paper has 80 units, a history of 250 and a span of 105.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn

from .base import Batch, Batches, Layout, Scores
from .calibration import collect, moments
from .layers.frames import Frames, require_past
from .layers.sequence import stepwise_lstm
from .layers.sizes import require_counts
from .trainable import TrainableDetector


def smoothed(errors: Tensor, span: float) -> Tensor:
    """Smooth (batch, steps, channels) exponentially along the steps.

    It starts from zero, which discounts the first forecasts: they have almost no history.
    """
    rate = 2 / (span + 1)
    steps = torch.arange(errors.shape[1], device=errors.device)
    weights = rate * ((1 - rate) ** (steps[:, None] - steps).clamp(min=0)).tril()
    return weights.to(errors) @ errors


def dynamic_limit(errors: Tensor) -> Tensor:
    """Return the nonparametric threshold for one channel's smoothed errors (windows, steps)."""
    deviation, mean = torch.std_mean(errors, correction=0)
    best_merit, best_limit = -math.inf, mean + 2.5 * deviation
    for multiple in torch.arange(2.5, 12, 0.5).tolist():
        limit = mean + multiple * deviation
        above = errors > limit
        if not above.any():
            break
        runs = above[:, 0].sum() + (above[:, 1:] & ~above[:, :-1]).sum()
        rest = errors[~above]
        drop = (1 - rest.mean() / mean) + (1 - rest.std(correction=0) / deviation)
        if (merit := float(drop / (above.sum() + runs**2))) > best_merit:
            best_merit, best_limit = merit, limit
    return best_limit


class LstmNdt(TrainableDetector):
    """Scores a window by how far its smoothed forecast error exceeds a limit for each channel.

    Args:
        width: Hidden units in both layers of each channel's LSTM.
        dropout: Dropout probability between the two layers.
        span: Span of the exponential smoothing, in steps. `Frames` defines a step.
    """

    training_settings = ("dropout",)

    def __init__(
        self,
        layout: Layout,
        *,
        width: int = 32,
        dropout: float = 0.3,
        span: float = 5,
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        require_counts(width=width)
        require_past(layout, "model=lstm_ndt")
        self.span = max(span, 1)
        self.frames = Frames(layout)
        self.network = nn.ModuleList(
            stepwise_lstm(self.frames.samples, width, self.frames.samples, 2, dropout)
            for _ in layout.channels
        )

    def forecast(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """Return one-step forecasts and their errors, each (batch, steps - 1, features)."""
        window = self.frames.split(signal)
        pasts = self.frames.by_channel(window[:, :-1]).unbind(2)
        per_channel = [lstm(past) for lstm, past in zip(self.network, pasts, strict=True)]
        forecast = torch.cat(per_channel, dim=2)
        return forecast, forecast - window[:, 1:]

    def loss(self, batch: Batch) -> Tensor:
        return self.forecast(batch.signal)[1].square().mean()

    def smoothed_errors(self, error: Tensor) -> Tensor:
        """Reduce errors (batch, steps, features) to smoothed sizes (batch, steps, channels)."""
        return smoothed(self.frames.by_channel(error.abs()).mean(3), self.span)

    def fit(self, training: Batches) -> None:
        errors = collect(
            training, lambda batch: self.smoothed_errors(self.forecast(batch.signal)[1])
        )
        self.memory["limit"] = torch.stack([dynamic_limit(part) for part in errors.unbind(2)])
        self.memory["scale"] = moments(errors.flatten(0, 1)).sum(0)

    def score(self, batch: Batch) -> Scores:
        forecast, error = self.forecast(batch.signal)
        severity = (self.smoothed_errors(error) - self.memory["limit"]) / self.memory["scale"]
        return Scores(
            severity.amax((1, 2)),
            map=self.frames.join(error.abs()) / self.memory["scale"][:, None],
            traces={"forecast": self.frames.join(forecast, math.nan)},
        )
