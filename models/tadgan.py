"""TadGAN (Geiger et al. 2020): a cycle-consistent Wasserstein GAN.

An encoder maps windows to latents and a generator maps them back. One critic judges windows and
one latents. The score is the product of the DTW reconstruction error and the window critic's
departure from its usual output, each as a z-score raised by one.

Departures: the z-scores use the training windows, not the test series, and the run's threshold
replaces the sliding one. The critics take their steps on one batch. The paper has 100 and 64
units, two generator layers, a latent of 20 and four convolutions in the critic.
"""

from typing import Any

import torch
from torch import Tensor, nn

from .adversarial import AdversarialDetector, Player
from .base import Batch, Batches, Layout, Scores
from .calibration import collect, moments, standardised
from .layers.frames import Frames
from .layers.perceptron import perceptron
from .layers.sequence import LstmStack
from .layers.sizes import require_counts

PENALTY_WEIGHT = 10.0
CYCLE_WEIGHT = 10.0
WARP_SAMPLES = 10


def critic_loss(critic: nn.Module, real: Tensor, fake: Tensor) -> Tensor:
    """Return a critic's Wasserstein loss with a gradient penalty, on two batches of one shape."""
    shares = torch.rand(len(real), *[1] * (real.ndim - 1), device=real.device)
    between = real.lerp(fake.to(real), shares.to(real)).requires_grad_()
    (gradient,) = torch.autograd.grad(critic(between).sum(), between, create_graph=True)
    penalty = (gradient.flatten(1).norm(dim=1) - 1).square().mean()
    on_real, on_fake = critic(torch.cat([real, fake])).chunk(2)
    return on_fake.mean() - on_real.mean() + PENALTY_WEIGHT * penalty


class Cycle(nn.Module):
    """TadGAN's encoder and generator, both BiLSTMs. Windows lie between −1 and 1."""

    def __init__(self, frames: Frames, width: int, latent: int) -> None:
        super().__init__()
        self.frames = frames
        self.encoder = LstmStack(frames.features, width, bidirectional=True)
        self.to_latent = nn.Linear(frames.steps * 2 * width, latent)
        self.from_latent = nn.Linear(latent, frames.steps * width)
        self.generator = LstmStack(width, width, bidirectional=True)
        self.output = nn.Linear(2 * width, frames.features)

    def encode(self, signal: Tensor) -> Tensor:
        """Map (batch, channels, time) to (batch, latent)."""
        return self.to_latent(self.encoder(self.frames.split(signal)).flatten(1))

    def generate(self, latents: Tensor) -> Tensor:
        """Map (batch, latent) to (batch, channels, time)."""
        steps = self.from_latent(latents).unflatten(1, (self.frames.steps, -1))
        return self.frames.join(self.output(self.generator(steps)).tanh())


class WindowCritic(nn.Module):
    """A convolutional critic: maps (batch, channels, time) to (batch, 1), high if it looks real."""

    def __init__(self, frames: Frames, width: int) -> None:
        super().__init__()
        self.frames = frames
        self.convolution = nn.Conv1d(frames.features, width, 5, padding=2)
        self.verdict = perceptron([frames.steps * width, width, 1], nn.LeakyReLU)

    def forward(self, signal: Tensor) -> Tensor:
        features = nn.functional.leaky_relu(self.convolution(self.frames.split(signal).mT), 0.2)
        return self.verdict(features.flatten(1))


class Tadgan(AdversarialDetector):
    """Scores a window by a GAN's DTW reconstruction error, multiplied by its critic's score.

    Args:
        width: Hidden units of the LSTMs, in each direction, and of the critics.
        latent: Size of a window's latent.
        critic_steps: Critic updates on each batch. The encoder and generator take one.
    """

    betas = (0.5, 0.999)
    training_settings = ("critic_steps",)

    def __init__(
        self,
        layout: Layout,
        *,
        width: int = 16,
        latent: int = 8,
        critic_steps: int = 5,
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        require_counts(width=width, latent=latent, critic_steps=critic_steps)
        self.latent = latent
        self.critic_steps = critic_steps
        frames = Frames(layout)
        self.cycle = Cycle(frames, width, latent)
        self.window_critic = WindowCritic(frames, width)
        self.latent_critic = perceptron([latent, width, width, 1], nn.LeakyReLU)

    def players(self) -> list[Player]:
        critics = [self.window_critic, self.latent_critic]
        return [
            Player("critics", critics, self.critics_loss, self.critic_steps),
            Player("cycle", [self.cycle], self.cycle_loss),
        ]

    def critics_loss(self, signal: Tensor) -> Tensor:
        """Return the sum of the window critic's and the latent critic's losses."""
        real, noise = 2 * signal - 1, torch.randn(len(signal), self.latent, device=self.device)
        with torch.no_grad():
            fake, encoded = self.cycle.generate(noise), self.cycle.encode(real)
        on_windows = critic_loss(self.window_critic, real, fake)
        return on_windows + critic_loss(self.latent_critic, noise, encoded)

    def cycle_loss(self, signal: Tensor) -> Tensor:
        """Return the encoder's and generator's loss: reconstruct well, and fool both critics."""
        real = 2 * signal - 1
        encoded = self.cycle.encode(real)
        latents = torch.cat([torch.randn_like(encoded), encoded])
        fake, rebuilt = self.cycle.generate(latents).chunk(2)
        critic_scores = self.window_critic(fake).mean() + self.latent_critic(encoded).mean()
        return CYCLE_WEIGHT * self.training_error(real, rebuilt).mean() - critic_scores

    def training_error(self, real: Tensor, rebuilt: Tensor) -> Tensor:
        """Return the reconstruction error that is trained on, (batch,): the mean squared one."""
        return (rebuilt - real).square().mean((1, 2))

    def distance(self, real: Tensor, rebuilt: Tensor) -> Tensor:
        """Return the reconstruction error that is scored, (batch,): the channels' mean DTW."""
        from ..signals.distances import dtw

        first, second = (part.flatten(0, 1).cpu().double().numpy() for part in (real, rebuilt))
        distances = torch.from_numpy(dtw(first, second, WARP_SAMPLES)).to(real)
        return distances.view(len(real), -1).mean(1)

    def reconstruct(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Return the windows, rescaled to lie between −1 and 1, and their reconstructions."""
        real = 2 * batch.signal - 1
        return real, self.cycle.generate(self.cycle.encode(real))

    def loss(self, batch: Batch) -> Tensor:
        return self.training_error(*self.reconstruct(batch)).mean()

    def terms(self, real: Tensor, rebuilt: Tensor) -> Tensor:
        """Return (batch, 2): the reconstruction distance, and the window critic's output."""
        return torch.column_stack([self.distance(real, rebuilt), self.window_critic(real)])

    def fit(self, training: Batches) -> None:
        terms = collect(training, lambda batch: self.terms(*self.reconstruct(batch)))
        self.memory["typical"] = moments(terms)

    def score(self, batch: Batch) -> Scores:
        real, rebuilt = self.reconstruct(batch)
        terms = self.terms(real, rebuilt)
        error, critic_z = standardised(terms, self.memory["typical"]).unbind(1)
        critic = critic_z.abs() + 1
        return Scores(
            self.reconstruction_factor(terms[:, 0], error, rebuilt) * critic,
            map=(rebuilt - real).square(),
            variants={"reconstruction": terms[:, 0], "critic": critic},
            traces={"reconstruction": (rebuilt + 1) / 2},
        )

    def reconstruction_factor(self, distance: Tensor, z_score: Tensor, rebuilt: Tensor) -> Tensor:
        """Return what multiplies the critic's score: 1 + the distance's z-score, at least 1."""
        return z_score.relu() + 1
