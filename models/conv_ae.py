"""A convolutional autoencoder, scored by its reconstruction error.

The presets `conv_ae_eda`, `_ecg`, `_emg` and `_multi` are those of the pain thesis (Tables 4.2 and
5.2). It lists the widths for ECG only; the others are those that give its parameter counts.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from .base import Batch, Layout, Scores
from .layers.sizes import require_choice
from .trainable import TrainableDetector, reconstruction_scores

ACTIVATIONS = {"gelu": nn.GELU, "relu": nn.ReLU}


class ConvAutoencoder(nn.Module):
    """Reconstructs (batch, channels, time) through strided 1-D convolutions and their transposes.

    `ConvAutoencoderDetector` describes the arguments.
    """

    def __init__(
        self,
        layout: Layout,
        widths: Sequence[int],
        kernel: int,
        compression: float,
        latent: int | None,
        dense: bool,
        activation: str,
    ) -> None:
        super().__init__()
        channel_count, length = layout.channel_count, layout.length
        code_length = math.ceil(length / 2 ** len(widths))
        span = code_length if dense else 1  # a kernel as long as its input is a dense layer
        code_size = channel_count * length / compression
        code_width = latent or max(1, round(code_size / code_length * span))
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
        expansion: list[nn.Module] = [nn.Conv1d(code_width, widths[-1] * span, 1)]
        if dense:
            expansion += [nn.Flatten(), nn.Unflatten(1, (widths[-1], span))]
        self.decoder = nn.Sequential(*expansion, *decoder[1 if latent else 0 :])

    def forward(self, signal: Tensor) -> Tensor:
        return self.decoder(self.encoder(signal))


class ConvAutoencoderDetector(TrainableDetector):
    """Scores a window by the mean squared error of a convolutional autoencoder.

    With `data.masking` it trains as a denoising autoencoder. It always scores unmasked windows.

    Args:
        widths: Filters of each encoder stage. Each stage halves the length.
        kernel: Kernel length in samples, rounded up to an odd number.
        compression: The code holds about 1 / `compression` of the window's values.
        latent: The code's width, in place of `compression`. It also makes the bottleneck linear
            on both sides.
        dense: One code for the whole window, not one for each remaining time step.
        activation: `gelu` or `relu`.
        ecg_noise: The largest standard deviation, in normalised units, of the Gaussian noise
            that is added to ECG channels in training.
    """

    uses_masks = True
    training_settings = ("ecg_noise",)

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
        ecg_noise: float = 0.0,
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        require_choice("activation", activation, ACTIVATIONS)
        self.noise_limits = [ecg_noise * (kind == "ecg") for kind in layout.types]
        self.network = ConvAutoencoder(
            layout, widths, kernel, compression, latent, dense, activation
        )

    def loss(self, batch: Batch) -> Tensor:
        corrupted = batch.signal
        if self.training and any(self.noise_limits):
            limits = corrupted.new_tensor(self.noise_limits)[:, None]
            deviation = torch.rand_like(corrupted[:, :, :1]) * limits
            corrupted = corrupted + deviation * torch.randn_like(corrupted)
        if batch.mask is not None:
            corrupted = corrupted * batch.mask
        return nn.functional.mse_loss(self.network(corrupted), batch.signal)

    def score(self, batch: Batch) -> Scores:
        return reconstruction_scores(batch.signal, self.network(batch.signal))
