"""The parts of UniTS (Gao et al. 2024). Attribute names are the published checkpoints' keys.

Tokens have the shape (batch, channels, tokens, width). The prompts come first.
"""

from collections import OrderedDict

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

PATCH = 16
PROMPTS = 10
HEADS = 8


class DynamicLinear(nn.Module):
    """An affine map along the token axis, between any two token counts.

    Its stored matrix is resized like an image. Maps (..., tokens, width) to (..., count, width).
    """

    def __init__(self, inputs: int, outputs: int, leading: int = PROMPTS) -> None:
        super().__init__()
        self.leading = leading  # these columns always meet the same tokens, so they resize apart
        self.weights, self.bias = nn.Linear(inputs, outputs).parameters()

    def forward(self, tokens: Tensor, count: int) -> Tensor:
        matrix, bias = self.resized(tokens.shape[-2], count)
        return matrix @ tokens + bias

    def resized(self, inputs: int, outputs: int) -> tuple[Tensor, Tensor]:
        """Return the interpolated matrix (outputs, inputs) and bias (outputs, 1)."""
        first = _resize(self.weights[:, : self.leading], outputs, self.leading)
        rest = _resize(self.weights[:, self.leading :], outputs, inputs - self.leading)
        return torch.cat([first, rest], dim=1), _resize(self.bias[:, None], outputs, 1)


def _resize(matrix: Tensor, rows: int, columns: int) -> Tensor:
    return functional.interpolate(matrix[None, None], (rows, columns), mode="bilinear")[0, 0]


class Gate(nn.Module):
    """Multiplies each token by a learned sigmoid gate that is computed from that token."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.gate = nn.Linear(width, 1)

    def forward(self, tokens: Tensor) -> Tensor:
        return tokens * self.gate(tokens).sigmoid()


def attend(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    """Apply multi-head attention along the tokens of (batch, channels, tokens, width)."""
    query_heads, key_heads, value_heads = (
        rearrange(part, "b c s (h d) -> (b c) h s d", h=HEADS) for part in (query, key, value)
    )
    mixed = functional.scaled_dot_product_attention(query_heads, key_heads, value_heads)
    return rearrange(mixed, "(b c) h s d -> b c s (h d)", b=len(query))


class Attention(nn.Module):
    """Self-attention along each channel's tokens, or across the channels."""

    def __init__(self, width: int, dropout: float, across_channels: bool) -> None:
        super().__init__()
        self.across_channels = across_channels
        self.qkv = nn.Linear(width, 3 * width, bias=False)
        self.proj = nn.Linear(width, width)
        self.dropout = nn.Dropout(dropout)

    def forward(self, tokens: Tensor) -> Tensor:
        projected = self.qkv(tokens)
        if self.across_channels:
            # One channel-by-channel matrix for each head serves every token position.
            query, key, value = rearrange(projected, "b c s (n h d) -> n b h c s d", n=3, h=HEADS)
            similarity = query.mean(3) @ key.mean(3).mT * query.shape[-1] ** -0.5
            mixed = torch.einsum("bhij,bhjsd->bishd", similarity.softmax(-1), value).flatten(3)
        else:
            mixed = attend(*projected.chunk(3, dim=-1))
        return self.dropout(self.proj(mixed))


class AttentionLayer(nn.Module):
    """Layer norm, attention and a gate, with a residual connection. Keeps the tokens' shape."""

    def __init__(self, width: int, dropout: float, across_channels: bool) -> None:
        super().__init__()
        self.attention_name = "attn_var" if across_channels else "attn_seq"
        self.norm1 = nn.LayerNorm(width)
        self.add_module(self.attention_name, Attention(width, dropout, across_channels))
        self.ls1 = Gate(width)
        # The published model stores this layer and never applies it.
        self.proj = nn.Linear(width, width).requires_grad_(False)

    def forward(self, tokens: Tensor) -> Tensor:
        return tokens + self.ls1(self.get_submodule(self.attention_name)(self.norm1(tokens)))


class DynamicMlp(nn.Module):
    """A convolution along the tokens, after which half of the features mix across tokens."""

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.fc1 = nn.Conv1d(width, 8 * width, 3, padding=1)
        self.seq_fc = DynamicLinear(2 * width, 2 * width)
        self.prompt_fc = DynamicLinear(2 * width, PROMPTS)
        self.fc2 = nn.Linear(8 * width, width)
        self.dropout = nn.Dropout(dropout)

    def forward(self, tokens: Tensor, patches: int) -> Tensor:
        # The convolution as a matrix product, which keeps the features on the last axis.
        neighbours = functional.pad(tokens, (0, 0, 1, 1)).unfold(2, 3, 1).flatten(3)
        hidden = functional.linear(neighbours, self.fc1.weight.flatten(1), self.fc1.bias)
        mixed, kept = hidden.chunk(2, dim=-1)
        count, extra = PROMPTS + patches, tokens.shape[2] - PROMPTS - patches
        prompt_matrix, prompt_bias = self.prompt_fc.resized(count, PROMPTS)
        patch_matrix, patch_bias = self.seq_fc.resized(count, patches)
        # A class token, if there is one, passes unmixed.
        unmixed = torch.eye(extra).to(patch_matrix)
        matrix = torch.block_diag(torch.cat([prompt_matrix, patch_matrix]), unmixed)
        bias = torch.cat([prompt_bias, patch_bias, patch_bias.new_zeros(extra, 1)])
        mixed = matrix.expand(*mixed.shape[:2], -1, -1) @ mixed + bias
        hidden = self.dropout(functional.gelu(torch.cat([mixed, kept], dim=-1)))
        return self.dropout(self.fc2(hidden))


class MlpLayer(nn.Module):
    """Layer norm, the given MLP and a gate, with a residual connection. Keeps the tokens' shape."""

    def __init__(self, width: int, mlp: nn.Module) -> None:
        super().__init__()
        self.norm2 = nn.LayerNorm(width)
        self.mlp = mlp
        self.ls2 = Gate(width)

    def forward(self, tokens: Tensor, *arguments: int) -> Tensor:
        return tokens + self.ls2(self.mlp(self.norm2(tokens), *arguments))


class Block(nn.Module):
    """One UniTS block: attention along the tokens, attention across channels, and a dynamic MLP.

    `patches` is the number of patch tokens, which follow the prompts.
    """

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.seq_att_block = AttentionLayer(width, dropout, across_channels=False)
        self.var_att_block = AttentionLayer(width, dropout, across_channels=True)
        self.dynamic_mlp = MlpLayer(width, DynamicMlp(width, dropout))

    def forward(self, tokens: Tensor, patches: int) -> Tensor:
        return self.dynamic_mlp(self.var_att_block(self.seq_att_block(tokens)), patches)


def plain_mlp(width: int, hidden: int, dropout: float) -> nn.Sequential:
    """Build a two-layer GELU MLP that keeps the shape (..., width)."""
    return nn.Sequential(
        OrderedDict(
            fc1=nn.Linear(width, hidden),
            activation=nn.GELU(),
            dropout1=nn.Dropout(dropout),
            fc2=nn.Linear(hidden, width),
            dropout2=nn.Dropout(dropout),
        )
    )


class SignalHead(nn.Module):
    """Decodes `leading` tokens and the patch tokens after them to (batch, channels, samples)."""

    def __init__(self, width: int, dropout: float, leading: int) -> None:
        super().__init__()
        self.proj_in = nn.Linear(width, width)
        self.mlp = plain_mlp(width, 4 * width, dropout)
        self.proj_out = nn.Linear(width, PATCH)
        self.pos_proj = DynamicLinear(128, 128, leading)

    def forward(self, tokens: Tensor) -> Tensor:
        tokens = self.proj_in(tokens)
        patches = tokens[:, :, self.pos_proj.leading :]
        patches = patches + self.pos_proj(tokens, patches.shape[2])
        return self.proj_out(self.mlp(patches)).flatten(2)


class ClassHead(nn.Module):
    """Summarises each channel in its last token, the class token: (batch, channels, 1, width)."""

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.proj_in = nn.Linear(width, width)
        self.cross_att = nn.ModuleDict(
            {
                "q": nn.Linear(width, width, bias=False),
                "kv": nn.Linear(width, 2 * width, bias=False),
                "proj": nn.Linear(width, width),
            }
        )
        self.mlp = MlpLayer(width, plain_mlp(width, 8 * width, dropout))

    def forward(self, tokens: Tensor) -> Tensor:
        tokens = self.proj_in(tokens)
        query = self.cross_att["q"](tokens[:, :, -1:])
        summary = attend(query, *self.cross_att["kv"](tokens).chunk(2, dim=-1))
        return self.mlp(self.cross_att["proj"](summary))
