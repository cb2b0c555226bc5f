"""USAD (Audibert et al. 2020): two autoencoders that share an encoder, trained adversarially.

The second learns to reconstruct real windows and to fail on the first one's output, while the
first learns to fool it. Passing a window through both then magnifies small departures.

Departures: the opposed term's weight, 1 − 1/n in epoch n, stops at `max_opposition`. Past one
half, the second decoder gains by failing on everything, and saturates. The hidden widths are
`width` and half of it, not a half and a quarter of the input, which would be two units for vitals
and thousands for a raw ECG. The code has no activation.
"""

from typing import Any

from torch import Tensor, nn
from torch.nn.functional import mse_loss

from .adversarial import AdversarialDetector, Player
from .base import Batch, Layout, Scores
from .layers.perceptron import perceptron
from .layers.sizes import require_counts


class UsadNetwork(nn.Module):
    """Reconstructs (batch, channels, time) through a shared dense encoder and decoder 0 or 1."""

    def __init__(self, size: int, width: int, latent: int) -> None:
        super().__init__()
        widths = [size, width, max(width // 2, 1), latent]
        self.encoder = perceptron(widths)
        self.decoders = nn.ModuleList(perceptron(widths[::-1]) for _ in range(2))

    def forward(self, signal: Tensor, decoder: int) -> Tensor:
        return self.decoders[decoder](self.encoder(signal.flatten(1))).sigmoid().view_as(signal)


class Usad(AdversarialDetector):
    """Scores a window by its errors after the first autoencoder, and after both in turn.

    Args:
        width: Units of the first hidden layer. The second has half as many.
        latent: Size of the code.
        alpha: Weight of the first autoencoder's error in the score, from 0 to 1. The error after
            both has the rest.
        max_opposition: Cap on the adversarial term's weight. 1 is no cap, as in the paper.
    """

    training_settings = ("max_opposition",)

    def __init__(
        self,
        layout: Layout,
        *,
        width: int = 64,
        latent: int = 8,
        alpha: float = 0.5,
        max_opposition: float = 0.4,
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        require_counts(width=width, latent=latent)
        self.alpha = alpha
        self.max_opposition = max_opposition
        self.network = UsadNetwork(layout.channel_count * layout.length, width, latent)

    def players(self) -> list[Player]:
        encoder, (first, second) = self.network.encoder, self.network.decoders
        return [
            Player("first", [encoder, first], self.first_loss),
            Player("second", [encoder, second], self.second_loss),
        ]

    @property
    def opposition(self) -> float:
        """The weight of the adversarial term in this epoch."""
        return min(1 - 1 / (self.current_epoch + 1), self.max_opposition)

    def first_loss(self, signal: Tensor) -> Tensor:
        """Return the first autoencoder's loss: reconstruct, and keep the error after both low."""
        first = self.network(signal, 0)
        both = self.network(first, 1)
        return mse_loss(first, signal).lerp(mse_loss(both, signal), self.opposition)

    def second_loss(self, signal: Tensor) -> Tensor:
        """Return the second autoencoder's loss: reconstruct, and raise the error after both."""
        second = self.network(signal, 1)
        both = self.network(self.network(signal, 0), 1)
        return mse_loss(second, signal).lerp(-mse_loss(both, signal), self.opposition)

    def loss(self, batch: Batch) -> Tensor:
        return self.score(batch).score.mean()

    def score(self, batch: Batch) -> Scores:
        first = self.network(batch.signal, 0)
        both = self.network(first, 1)
        error = (both - batch.signal).square().lerp((first - batch.signal).square(), self.alpha)
        return Scores(error.mean((1, 2)), map=error, traces={"reconstruction": first})
