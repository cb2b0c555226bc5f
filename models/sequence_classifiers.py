"""TSAD-C's supervised references: LSTM, S4, a temporal GNN and GraphS4mer (Tang et al. 2023).

Each encodes the window, averages over time and gives one logit, which is the score. The graph
models then take the largest value over channels.

Departures: a step is `patch` samples, to save time. The paper does not specify its temporal GNN;
here it is an LSTM along each channel, then GIN on the graph of the most correlated channels.
GraphS4mer's GIN runs at every step, not on each interval's mean, and edge weights scale its
messages.
"""

from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn
from torch.nn import functional

from .base import Batch, Layout, Scores
from .layers.channel_graph import (
    GRAPH_TRAINING_SETTINGS,
    GraphLayers,
    TimeThenGraph,
    neighbour_graph,
)
from .layers.sequence import sequence_network
from .layers.sizes import require_counts
from .layers.tokens import to_channel_tokens, to_tokens
from .trainable import TrainableDetector


class Classifier(TrainableDetector):
    """Base of the supervised detectors: the score is a linear head's logit on `encode`'s code."""

    uses_labels = True
    head: nn.Linear

    def encode(self, signal: Tensor) -> tuple[Tensor, Tensor | None, dict[str, Tensor]]:
        """Return codes (batch, width), graphs (batch, channels, channels) or None, and losses.

        The losses are added to the cross-entropy.
        """
        raise NotImplementedError

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        assert batch.label is not None
        code, _, terms = self.encode(batch.signal)
        logits, labels = self.head(code)[:, 0], batch.label.to(batch.signal)
        error = functional.binary_cross_entropy_with_logits(logits, labels)
        return terms | {"classification": error}

    def score(self, batch: Batch) -> Scores:
        code, graph, _ = self.encode(batch.signal)
        return Scores(self.head(code)[:, 0], graph=graph)


class SequenceClassifier(Classifier):
    """Classifies a window with an LSTM or S4 network that reads all channels together.

    Args:
        cell: `lstm` or `s4`.
        width: Hidden units.
        layers: Number of layers.
        patch: Samples in one step of the sequence.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        cell: str = "lstm",
        width: int = 32,
        layers: int = 2,
        patch: int = 5,
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        require_counts(patch=patch)
        self.patch = patch
        self.network = sequence_network(cell, layout.channel_count * patch, width, layers)
        self.head = nn.Linear(width, 1)

    def encode(self, signal: Tensor) -> tuple[Tensor, Tensor | None, dict[str, Tensor]]:
        return self.network(to_tokens(signal, self.patch)).mean(1), None, {}


class TemporalGraphClassifier(Classifier):
    """Classifies a window with an LSTM along each channel, then GIN across correlated channels.

    Args:
        width: Hidden units.
        layers: LSTM layers.
        graph_layers: GIN layers.
        patch: Samples in one step of the sequence.
        neighbours: The most correlated channels that each is joined to, counting itself.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        width: int = 16,
        layers: int = 1,
        graph_layers: int = 1,
        patch: int = 10,
        neighbours: int = 3,
        **common: Any,
    ) -> None:
        super().__init__(layout, **common)
        require_counts(patch=patch, graph_layers=graph_layers, neighbours=neighbours)
        self.patch, self.neighbours = patch, neighbours
        self.temporal = sequence_network("lstm", patch, width, layers)
        self.spatial = GraphLayers(width, graph_layers)
        self.head = nn.Linear(width, 1)

    def encode(self, signal: Tensor) -> tuple[Tensor, Tensor | None, dict[str, Tensor]]:
        graph = neighbour_graph(signal - signal.mean(2, keepdim=True), self.neighbours)
        hidden = self.temporal(to_channel_tokens(signal, self.patch))
        hidden = self.spatial(hidden.unflatten(0, signal.shape[:2]), graph)
        return hidden.mean(2).amax(1), graph, {}


class GraphS4merClassifier(Classifier):
    """Classifies a window with S4 along each channel, then GIN on a learned channel graph.

    Args:
        dependency: Keyword arguments of `TimeThenGraph`, the encoder.
    """

    training_settings = GRAPH_TRAINING_SETTINGS

    def __init__(
        self, layout: Layout, *, dependency: Mapping[str, Any] | None = None, **common: Any
    ) -> None:
        super().__init__(layout, **common)
        sizes = self.with_defaults("dependency", dependency, TimeThenGraph)
        self.network = TimeThenGraph(layout.channel_count, **sizes)
        self.head = nn.Linear(self.network.width, 1)

    def encode(self, signal: Tensor) -> tuple[Tensor, Tensor | None, dict[str, Tensor]]:
        hidden, graph, graph_loss = self.network(signal)
        return hidden.mean(2).amax(1), graph, {"graph": graph_loss}
