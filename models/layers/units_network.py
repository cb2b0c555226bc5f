"""The UniTS network (Gao et al. 2024). Attribute names are the published checkpoints' keys."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from .positions import sinusoids
from .units_blocks import PATCH, PROMPTS, Block, ClassHead, DynamicLinear, SignalHead

BLOCKS = 3
POSITIONS = 5000
MAX_SAMPLES = POSITIONS * PATCH


class UnitsNetwork(nn.Module):
    """Reconstructs windows of shape (batch, channels, time).

    Only the tokens depend on the channel count. Parts that the task does not use are not built:
    `masking` adds those that fill in hidden patches, and `pretraining` also the second head.
    """

    def __init__(
        self,
        channel_count: int,
        width: int,
        *,
        dropout: float = 0.0,
        keep_level: bool = False,
        masking: bool = False,
        pretraining: bool = False,
    ) -> None:
        super().__init__()
        self.keep_level = keep_level
        self.tokens = nn.ParameterDict(
            {"prompt": 0.02 * torch.randn(1, channel_count, PROMPTS, width)}
        )
        self.patch_embeddings = nn.ModuleDict(
            {"value_embedding": nn.Linear(PATCH, width, bias=False)}
        )
        self.position_embedding = nn.ParameterDict({"pe": sinusoids(POSITIONS, width)[None, None]})
        self.dropout = nn.Dropout(dropout)
        self.blocks = nn.ModuleList(Block(width, dropout) for _ in range(BLOCKS))
        self.forecast_head = SignalHead(width, dropout, leading=PROMPTS)
        if masking or pretraining:
            self.tokens["mask"] = torch.zeros(1, channel_count, 1, width)
            self.prompt2forecat = DynamicLinear(128, 128)
        if pretraining:
            self.tokens["class"] = 0.02 * torch.randn(1, channel_count, 1, width)
            self.cls_head = ClassHead(width, dropout)
            self.pretrain_head = SignalHead(width, dropout, leading=1)

    def forward(self, signal: Tensor, hidden: Tensor | None = None) -> Tensor:
        """Reconstruct `signal`. No sample where the mask `hidden` is True reaches the output."""
        mean, deviation = self.statistics(signal, hidden)
        tokens = self.encode((signal - mean) / deviation, hidden)
        return self.forecast_head(tokens)[..., : signal.shape[2]] * deviation + mean

    def pretraining_outputs(self, signal: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        """Return two reconstructions: one decoded with the prompts, one with the class token."""
        mean, deviation = self.statistics(signal, None)
        tokens = self.encode((signal - mean) / deviation, hidden)
        summarised = torch.cat([self.cls_head(tokens), tokens[:, :, PROMPTS:-1].detach()], dim=2)
        first, second = (
            output[..., : signal.shape[2]] * deviation + mean
            for output in (self.forecast_head(tokens[:, :, :-1]), self.pretrain_head(summarised))
        )
        return first, second

    def statistics(self, signal: Tensor, hidden: Tensor | None) -> tuple[Tensor, Tensor]:
        """Return the mean and deviation of each channel's visible samples.

        They are 0 and 1 for a channel with none, and under `keep_level`.
        """
        if self.keep_level:
            return signal.new_zeros(()), signal.new_ones(())
        visible = torch.ones_like(signal) if hidden is None else (~hidden).to(signal)
        count = visible.sum(2, keepdim=True)
        weights = visible / count.clamp(min=1)
        mean = (weights * signal).sum(2, keepdim=True).detach()
        variance = (weights * (signal - mean).square()).sum(2, keepdim=True)
        return mean, torch.where(count > 0, (variance + 1e-5).sqrt(), 1.0)

    def encode(self, signal: Tensor, hidden: Tensor | None) -> Tensor:
        """Map normalised (batch, channels, time) to tokens (batch, channels, tokens, width).

        The prompts come first, then the patches and, in pre-training, the class token.
        """
        if hidden is not None:
            signal = signal.masked_fill(hidden, 0.0)
        patches = self.dropout(self.patch_embeddings["value_embedding"](_patches(signal, 0.0)))
        count = patches.shape[2]
        prompts = self.tokens["prompt"].expand(len(signal), -1, -1, -1)
        if hidden is not None:
            blank = _patches(hidden, True).all(3, keepdim=True)
            patches = torch.where(blank, self.tokens["mask"], patches)
            guesses = self.prompt2forecat(torch.cat([prompts, patches], dim=2), count)
            patches = torch.where(blank, guesses, patches)
        parts = [prompts, patches + self.position_embedding["pe"][:, :, :count]]
        if "class" in self.tokens:
            parts.append(self.tokens["class"].expand(len(signal), -1, -1, -1))
        tokens = torch.cat(parts, dim=2)
        for block in self.blocks:
            tokens = block(tokens, count)
        return tokens


def _patches(signal: Tensor, padding: float) -> Tensor:
    padded = functional.pad(signal, (0, -signal.shape[2] % PATCH), value=padding)
    return padded.unflatten(2, (-1, PATCH))
