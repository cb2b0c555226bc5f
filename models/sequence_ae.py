"""TSAD-C's temporal baselines: the LSTM autoencoder (Wei et al. 2023), and the same with S4.

The encoder's last state is the code of a piece of the window. The decoder receives that code at
every step and rebuilds the piece. Departure: a step is `patch` samples, to save time.
"""

import math
from typing import Any

from torch import Tensor, nn
from torch.nn import functional

from .base import Batch, Layout, Scores
from .layers.sequence import sequence_network
from .layers.sizes import require_counts
from .layers.tokens import from_tokens, to_tokens
from .trainable import TrainableDetector, reconstruction_scores


class SequenceAutoencoder(nn.Module):
    """Reconstructs (batch, channels, time) piece by piece, each from one code of size `width`."""

    def __init__(
        self, channel_count: int, cell: str, width: int, layers: int, patch: int, piece: int
    ) -> None:
        super().__init__()
        require_counts(patch=patch, piece=piece)
        self.patch, self.span = patch, math.ceil(piece / patch)
        self.encoder = sequence_network(cell, channel_count * patch, width, layers)
        self.decoder = sequence_network(cell, width, width, layers)
        self.head = nn.Linear(width, channel_count * patch)

    def forward(self, signal: Tensor) -> Tensor:
        tokens = to_tokens(signal, self.patch)
        span = min(self.span, tokens.shape[1])
        tokens = functional.pad(tokens, (0, 0, 0, -tokens.shape[1] % span))
        code = self.encoder(tokens.reshape(-1, span, tokens.shape[2]))[:, -1:]
        rebuilt = self.head(self.decoder(code.expand(-1, span, -1))).reshape(tokens.shape)
        return from_tokens(rebuilt, self.patch, signal.shape[-1])


class SequenceAutoencoderDetector(TrainableDetector):
    """Scores a window by the mean squared error of an LSTM or S4 autoencoder.

    Args:
        cell: `lstm` or `s4`.
        width: Hidden units, and the size of a code.
        layers: Layers of the encoder, and of the decoder.
        patch: Samples in one step of the sequence.
        piece: Samples for each code, rounded up to whole patches.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        cell: str = "lstm",
        width: int = 64,
        layers: int = 1,
        patch: int = 10,
        piece: int = 50,
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        self.network = SequenceAutoencoder(layout.channel_count, cell, width, layers, patch, piece)

    def loss(self, batch: Batch) -> Tensor:
        return self.score(batch).score.mean()

    def score(self, batch: Batch) -> Scores:
        return reconstruction_scores(batch.signal, self.network(batch.signal))
