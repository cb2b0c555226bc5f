"""Graph attention weights (Veličković et al. 2018) on small dense graphs."""

import math

from torch import Tensor, nn


class GraphAttention(nn.Module):
    """Maps nodes (..., nodes, features) to the weight (..., i, j) that node i gives to node j."""

    def __init__(self, features: int) -> None:
        super().__init__()
        # wᵀ[node i, node j] is a sum of two halves, so the pairs are never built.
        self.halves = nn.Linear(features, 2)

    def forward(self, nodes: Tensor, edges: Tensor | None = None) -> Tensor:
        own, other = self.halves(nodes).unbind(-1)
        logits = nn.functional.leaky_relu(own[..., :, None] + other[..., None, :], 0.2)
        return (logits if edges is None else logits.masked_fill(~edges, -math.inf)).softmax(-1)
