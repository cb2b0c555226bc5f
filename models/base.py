"""The Detector contract: a batch of windows in, one score for each out, larger when anomalous."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from ..data.batch import Batch
from ..data.features import feature_set
from ..data.layout import Layout
from .layers.memory import Memory
from .layers.normaliser import Normaliser


@dataclass
class Scores:
    """A detector's verdict on a batch. Only `score` is required; the rest explains it."""

    score: Tensor  # (batch,); NaN where the detector cannot judge a window
    map: Tensor | None = None  # (batch, channels, time): where the score comes from, >= 0
    # Other scores from the same pass, each (batch,). Each gets a threshold and a row in the
    # report, and `score=NAME` promotes one. Names of the form "k=5" are drawn as a curve over k.
    variants: dict[str, Tensor] = field(default_factory=dict)
    # Signals to draw over the normalised window, each (batch, channels, time); NaN is not drawn.
    traces: dict[str, Tensor] = field(default_factory=dict)
    graph: Tensor | None = None  # (batch, channels, channels)
    contributions: Tensor | None = None  # (batch, features): each feature's signed deviation
    columns: dict[str, Tensor] = field(default_factory=dict)  # (batch,) facts kept with the run


@dataclass
class Batches:
    """A whole side of the fold, normalised and on the detector's device. It can be read again."""

    source: Iterable[Batch]
    detector: Detector
    window_count: int

    def __iter__(self) -> Iterator[Batch]:
        for batch in self.source:
            yield self.detector.normalised(batch)

    def sample(self, limit: int | None = None) -> Batch:
        """One batch with every window or, to bound memory, a seeded choice of `limit` of them."""
        keep = torch.ones(self.window_count, dtype=torch.bool)
        if limit is not None:
            generator = torch.Generator().manual_seed(self.detector.seed)
            keep = torch.randperm(self.window_count, generator=generator) < limit
        parts, start = [], 0
        for batch in self:
            chosen = keep[start : start + len(batch.signal)].to(batch.signal.device)
            parts.append([None if item is None else item[chosen] for item in batch])
            start += len(batch.signal)
        joined: list[Any] = [
            None if items[0] is None else torch.cat(items) for items in zip(*parts, strict=True)
        ]
        return Batch(*joined)


class Detector(LightningModule):
    """A detector with no optimiser: implement `fit` and `score`.

    The constructor takes plain settings and touches no file, since it also runs when a
    checkpoint is opened. Whatever `fit` learns goes into `self.memory` or another buffer.
    """

    uses_labels = False  # True gives `batch.label` in training, and marks the results
    uses_masks = False  # True gives `batch.mask` whenever a masking strategy is set

    def __init__(
        self,
        layout: Layout,
        *,
        normalisation: str = "standard",
        features: str | None = None,
        default_masking: str | None = None,
        batch_size: int = 256,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.layout = layout
        self.features = features  # the feature set to serve as `batch.features`
        self.default_masking = default_masking
        self.batch_size = batch_size
        self.seed = seed
        self.normaliser = Normaliser(normalisation, layout.channel_count)
        self.memory = Memory()

    def prepare(self, training: Batches) -> None:
        """Runs once before any training, and never when a checkpoint is opened."""

    def fit(self, training: Batches) -> None:
        """Runs once on all training windows, in evaluation mode, after any gradient training."""

    def calibrate(self, validation: Batches) -> None:
        """Runs once after `fit`, on the validation windows or, if there are none, on training's."""

    def score(self, batch: Batch) -> Scores:
        """Score normalised windows, each by itself. Called in evaluation mode, under no_grad."""
        raise NotImplementedError

    def parts(self) -> Sequence[Detector]:
        """Detectors inside this one. Each is trained by its own settings before `fit` runs."""
        return ()

    def contribution_names(self) -> tuple[str, ...]:
        """What the columns of `Scores.contributions` stand for."""
        return () if self.features is None else feature_set(self.features).names(self.layout)

    def notes(self) -> dict[str, str]:
        """Facts about the fitted detector for the run and its report."""
        count = sum(parameter.numel() for parameter in self.parameters())
        return {"parameters": f"{count:,}"} if count else {}

    def normalised(self, batch: Batch) -> Batch:
        batch = Batch._make(None if item is None else item.to(self.device) for item in batch)
        return batch._replace(signal=self.normaliser(batch.signal))

    def forward(self, batch: Batch) -> Scores:
        """Score windows in physical units."""
        return self.score(self.normalised(batch))


def window_noise(batch: Batch, shape: Sequence[int], draw: int = 0) -> Tensor:
    """Standard normal noise of shape (batch, *shape) that depends on each window and `draw` only.

    It is drawn on the CPU, so that every device sees the same numbers.
    """
    generators = (
        # The CPU generator reads only the low 32 bits of its seed.
        torch.Generator().manual_seed((seed + draw * 2_654_435_761) % 2**32)
        for seed in batch.seed.tolist()
    )
    noise = [torch.randn(tuple(shape), generator=generator) for generator in generators]
    return torch.stack(noise).to(batch.signal)
