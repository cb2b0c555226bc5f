"""A convolutional autoencoder: what it cannot squeeze through its code is anomalous.

The presets `conv_ae_eda`, `_ecg`, `_emg` and `_multi` are those of the pain thesis (Tables 4.2 and
5.2). It lists the widths for ECG only; the others are those that give its parameter counts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from ..data.batch import Batch
from ..data.layout import Layout
from ..errors import ConfigError
from .base import Scores
from .trainable import TrainableDetector, reconstruction_scores

ACTIVATIONS = {"gelu": nn.GELU, "relu": nn.ReLU}


class ConvAutoencoder(nn.Module):
    """Each stage halves the length. The code holds about 1 / `compression` of the numbers.

    `latent` sets the code's width instead, and makes the bottleneck linear on both sides. It is
    the width at each remaining time step or, with `dense`, the size of the whole code.
    """

    def __init__(
        self,
        channel_count: int,
        length: int,
        widths: Sequence[int],
        kernel: int,
        compression: float,
        latent: int | None = None,
        dense: bool = False,
        activation: str = "gelu",
    ) -> None:
        super().__init__()
        code_length = math.ceil(length / 2 ** len(widths))
        span = code_length if dense else 1  # a kernel as long as its input is a dense layer
        code_width = latent or max(
            1, round(channel_count * length / compression / code_length * span)
        )
        kernel, padding = kernel | 1, kernel // 2
        encoder: list[nn.Module] = []
        decoder: list[nn.Module] = []
        for narrow, wide in pairwise([channel_count, *widths]):
            encoder += [nn.Conv1d(narrow, wide, kernel, 2, padding), ACTIVATIONS[activation]()]
            # The output padding gives back exactly the length that this stage received.
            up = nn.ConvTranspose1d(wide, narrow, kernel, 2, padding, output_padding=1 - length % 2)
            decoder = [ACTIVATIONS[activation](), up, *decoder]
            length = math.ceil(length / 2)
        self.encoder = nn.Sequential(*encoder, nn.Conv1d(widths[-1], code_width, span))
        opening: list[nn.Module] = [nn.Conv1d(code_width, widths[-1] * span, 1)]
        if dense:
            opening += [nn.Flatten(), nn.Unflatten(1, (widths[-1], span))]
        self.decoder = nn.Sequential(*opening, *decoder[1 if latent else 0 :])

    def forward(self, signal: Tensor) -> Tensor:
        return self.decoder(self.encoder(signal))


class ConvAutoencoderDetector(TrainableDetector):
    """With `data.masking` it trains as a denoising autoencoder; it always scores whole windows."""

    uses_masks = True

    def __init__(
        self,
        layout: Layout,
        *,
        widths: Sequence[int] = (16, 32, 32),
        kernel: int = 7,
        compression: float = 16.0,
        latent: int | None = None,
        dense: bool = False,
        activation: str = "gelu",
        ecg_noise: float = 0.0,  # the largest deviation of the noise that ECG gets in training
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        if activation not in ACTIVATIONS:
            raise ConfigError(f"model.activation is {activation!r}. Choose from {[*ACTIVATIONS]}.")
        self.noise_limits = [ecg_noise * (kind == "ecg") for kind in layout.types]
        self.network = ConvAutoencoder(
            layout.channel_count,
            layout.length,
            widths,
            kernel,
            compression,
            latent,
            dense,
            activation,
        )

    def loss(self, batch: Batch) -> Tensor:
        seen = batch.signal
        if self.training and any(self.noise_limits):
            deviation = (
                torch.rand_like(seen[:, :, :1]) * seen.new_tensor(self.noise_limits)[:, None]
            )
            seen = seen + deviation * torch.randn_like(seen)
        if batch.mask is not None:
            seen = seen * batch.mask
        return nn.functional.mse_loss(self.network(seen), batch.signal)

    def score(self, batch: Batch) -> Scores:
        return reconstruction_scores(batch.signal, self.network(batch.signal))
