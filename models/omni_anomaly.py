"""OmniAnomaly (Su et al. 2019): a recurrent VAE whose latents are linked through time.

Each latent depends on a GRU's state and on the latent before it, then passes through planar
flows. The prior is a linear Gaussian state-space model. The score is the negative log-probability
of the window under the decoder.

Departures: every step is scored, not only the last. The paper has 500 units and 20 flows. The
run's threshold replaces peaks-over-threshold.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, softplus

from .base import Batch, Layout, Scores, window_noise
from .layers.frames import Frames
from .layers.gaussian import Gaussian, GaussianHead
from .layers.sizes import require_counts
from .trainable import TrainableDetector

DRAWS = 4


class PlanarFlow(nn.Module):
    """Maps latents z (..., latent) to z + u tanh(wᵀz + b), and the Jacobian's log-determinant."""

    def __init__(self, latent: int) -> None:
        super().__init__()
        self.plane = nn.Linear(latent, 1)
        self.direction = nn.Parameter(0.1 * torch.randn(latent))

    def forward(self, latents: Tensor) -> tuple[Tensor, Tensor]:
        normal = self.plane.weight[0]
        # The map is invertible only while wᵀu > −1, so u is moved along w until that holds.
        free = (normal * self.direction).sum()
        slope = softplus(free) - 1
        direction = self.direction + (slope - free) * normal / normal.square().sum()
        activation = self.plane(latents).float().tanh()
        return latents + direction * activation, torch.log1p(
            (1 - activation[..., 0].square()) * slope
        )


class OmniNetwork(nn.Module):
    """A GRU encoder and decoder around a sequence of stochastic latents."""

    def __init__(self, features: int, width: int, latent: int, flows: int) -> None:
        super().__init__()
        self.encoder = nn.GRU(features, width, batch_first=True)
        self.posterior = GaussianHead(width + latent, width, latent)
        self.flows = nn.ModuleList(PlanarFlow(latent) for _ in range(flows))
        self.transition = nn.Parameter(torch.eye(latent))
        self.transition_spread = nn.Parameter(torch.zeros(latent))
        self.decoder = nn.GRU(latent, width, batch_first=True)
        self.likelihood = GaussianHead(width, width, features)

    def infer(self, window: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """Sample latents (batch, steps, latent) from the posterior, with noise of that shape.

        Also returns their negative log-density, (batch, steps).
        """
        latent = torch.zeros_like(noise[:, 0])
        path, step_nlls = [], []
        for state, draw in zip(self.encoder(window)[0].unbind(1), noise.unbind(1), strict=True):
            posterior = self.posterior(torch.cat([state, latent], dim=1))
            latent = posterior.draw(draw)
            path.append(latent)
            step_nlls.append(posterior.surprise(latent).sum(1))
        latents, nll = torch.stack(path, dim=1), torch.stack(step_nlls, dim=1)
        for flow in self.flows:
            latents, log_determinant = flow(latents)
            nll = nll + log_determinant
        return latents, nll

    def prior(self, latents: Tensor) -> Gaussian:
        """Return each latent's prior given the one before it. The first is standard normal."""
        previous = pad(latents, (0, 0, 1, -1))
        deviation = self.transition_spread.exp().expand(latents.shape[1] - 1, -1)
        return Gaussian(previous @ self.transition.T, pad(deviation, (0, 0, 1, 0), value=1.0))

    def forward(self, window: Tensor, noise: Tensor) -> tuple[Gaussian, Tensor]:
        """Return the decoder's distribution over the window, (batch, steps, features).

        Also returns a one-sample estimate of the KL divergence from the prior, (batch, steps).
        """
        latents, nll = self.infer(window, noise)
        divergence = self.prior(latents).surprise(latents).sum(2) - nll
        return self.likelihood(self.decoder(latents)[0]), divergence


class OmniAnomaly(TrainableDetector):
    """Scores a window by its negative log-likelihood under a recurrent VAE, over `DRAWS` draws.

    Args:
        width: Hidden units of the GRUs and of the heads.
        latent: Size of each step's latent.
        flows: Number of planar flows.
    """

    def __init__(
        self, layout: Layout, *, width: int = 32, latent: int = 3, flows: int = 4, **common: Any
    ) -> None:
        super().__init__(layout, **common)
        require_counts(width=width, latent=latent, flows=flows)
        self.frames = Frames(layout)
        self.noise_shape = (self.frames.steps, latent)
        self.network = OmniNetwork(self.frames.features, width, latent, flows)

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        window = self.frames.split(batch.signal)
        if self.training:
            noise = torch.randn(len(window), *self.noise_shape, device=self.device)
        else:
            noise = window_noise(batch, self.noise_shape)
        output, divergence = self.network(window, noise)
        return {"likelihood": output.surprise(window).sum(2).mean(), "prior": divergence.mean()}

    def score(self, batch: Batch) -> Scores:
        window = self.frames.split(batch.signal)
        draws = window_noise(batch, (DRAWS, *self.noise_shape)).unbind(1)
        outputs = [self.network(window, noise)[0] for noise in draws]
        nll, error, mean = (
            self.frames.join(torch.stack(parts).mean(0))
            for parts in (
                [output.surprise(window) for output in outputs],
                [output.standardise(window).square() for output in outputs],
                [output.mean for output in outputs],
            )
        )
        return Scores(nll.mean((1, 2)), map=error, traces={"reconstruction": mean})
