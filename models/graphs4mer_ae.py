"""GraphS4mer (Tang et al. 2023) with a reconstruction loss: TSAD-C without its decontaminator.

Departures: GIN runs at every step, not on each interval's mean, so that there is a signal to
rebuild; edge weights scale its messages; and a step is `patch` samples, to save time.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from torch import Tensor

from .base import Batch, Layout, Scores
from .layers.channel_graph import GRAPH_TRAINING_SETTINGS, Reconstructor, TimeThenGraph
from .trainable import TrainableDetector, reconstruction_scores


class GraphS4merAutoencoderDetector(TrainableDetector):
    """Scores a window by the mean squared error of an S4 and graph network that reconstructs it.

    Args:
        dependency: Keyword arguments of `TimeThenGraph`, the encoder.
    """

    training_settings = GRAPH_TRAINING_SETTINGS

    def __init__(
        self, layout: Layout, *, dependency: Mapping[str, Any] | None = None, **common: Any
    ) -> None:
        super().__init__(layout, **common)
        sizes = self.with_defaults("dependency", dependency, TimeThenGraph)
        self.network = Reconstructor(TimeThenGraph(layout.channel_count, **sizes))

    def loss(self, batch: Batch) -> dict[str, Tensor]:
        rebuilt, _, graph_loss = self.network(batch.signal)
        return {"reconstruction": (rebuilt - batch.signal).square().mean(), "graph": graph_loss}

    def score(self, batch: Batch) -> Scores:
        rebuilt, graph, _ = self.network(batch.signal)
        return replace(reconstruction_scores(batch.signal, rebuilt), graph=graph)
