"""TSAD-C's graph baseline: a graph autoencoder (Du et al. 2022), with channels as its nodes.

A node's features are its samples in one interval, and its neighbours are the channels most like
it by cosine. Graph convolutions encode and rebuild the features, so a channel is judged against
its neighbours. Departure: Du et al. join the objects of a table; here each interval is a graph.
"""

from dataclasses import replace
from typing import Any

from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

from .base import Batch, Layout, Scores
from .layers.channel_graph import neighbour_graph
from .layers.sizes import require_counts
from .trainable import TrainableDetector, reconstruction_scores


class GraphAutoencoder(nn.Module):
    """Reconstructs each interval of a window by two graph convolutions across its channels.

    Maps (batch, channels, time) to the same shape, and the mean graph (batch, channels, channels).
    """

    def __init__(self, interval: int, width: int, neighbours: int) -> None:
        from torch_geometric.nn import DenseGCNConv

        super().__init__()
        self.interval, self.neighbours = interval, neighbours
        self.encoder, self.decoder = DenseGCNConv(interval, width), DenseGCNConv(width, interval)

    def forward(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        count, _, length = signal.shape
        padded = functional.pad(signal, (0, -length % self.interval))
        nodes = rearrange(padded, "b c (m t) -> (b m) c t", t=self.interval)
        adjacency = neighbour_graph(nodes, self.neighbours)
        rebuilt = self.decoder(self.encoder(nodes, adjacency).relu(), adjacency)
        rebuilt = rearrange(rebuilt, "(b m) c t -> b c (m t)", b=count)[..., :length]
        return rebuilt, adjacency.unflatten(0, (count, -1)).mean(1)


class GraphAutoencoderDetector(TrainableDetector):
    """Scores a window by the mean squared error of a graph autoencoder over its channels.

    Args:
        interval: Samples for each graph, cut to fit the window.
        width: Size of each channel's code.
        neighbours: The most similar channels that each is joined to, counting itself.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        interval: int = 100,
        width: int = 32,
        neighbours: int = 3,
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        require_counts(interval=interval, width=width, neighbours=neighbours)
        self.network = GraphAutoencoder(min(interval, layout.length), width, neighbours)

    def loss(self, batch: Batch) -> Tensor:
        return self.score(batch).score.mean()

    def score(self, batch: Batch) -> Scores:
        rebuilt, graph = self.network(batch.signal)
        return replace(reconstruction_scores(batch.signal, rebuilt), graph=graph)
