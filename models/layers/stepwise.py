"""An LSTM with an output at every step."""

from __future__ import annotations

from torch import nn

from .sequence import LstmStack


def stepwise_lstm(
    inputs: int, width: int, outputs: int, layers: int = 1, dropout: float = 0.0
) -> nn.Module:
    """A causal map from (batch, steps, inputs) to (batch, steps, outputs)."""
    return nn.Sequential(
        LstmStack(inputs, width, layers, dropout=dropout), nn.Linear(width, outputs)
    )
