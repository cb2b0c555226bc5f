"""Combine the evidence that a view has already measured against a recording's own normal."""

from typing import Any

import torch

from ..errors import ConfigError
from .base import Batch, Detector, Layout, Scores

SUFFIX = "_z"


class Evidence(Detector):
    """Scores a window by the length of its vector of evidence. Nothing is learned.

    The evidence is each context value whose name ends in `_z`: a signed deviation, in standard
    deviations of the recording's own normal. NaN counts as none, and all NaN leaves no score.
    Evidence whose name begins with that of a channel, as in "II shape_z", is that channel's error.
    """

    def __init__(self, layout: Layout, *, normalisation: str = "none", **common: Any) -> None:
        super().__init__(layout, normalisation=normalisation, **common)
        self.columns = [i for i, name in enumerate(layout.context) if name.endswith(SUFFIX)]
        if not self.columns:
            raise ConfigError("model=evidence needs view=heartbeats or view=discords.")
        self.columns_of_channel = [
            [
                i
                for i, name in enumerate(self.contribution_names())
                if name.rpartition(" ")[0] == own
            ]
            for own in layout.channels
        ]

    def contribution_names(self) -> tuple[str, ...]:
        return tuple(self.layout.context[index] for index in self.columns)

    def score(self, batch: Batch) -> Scores:
        evidence = batch.context[:, self.columns]
        known = evidence.nan_to_num()
        score = torch.where(evidence.isnan().all(dim=1), torch.nan, known.norm(dim=1))
        if not any(self.columns_of_channel):
            return Scores(score, contributions=known)
        errors = torch.stack([known[:, own].square().sum(1) for own in self.columns_of_channel], 1)
        error_map = (errors[..., None] / self.layout.length).expand(-1, -1, self.layout.length)
        return Scores(score, error_map, contributions=known)
