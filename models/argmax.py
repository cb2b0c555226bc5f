"""The ArgMax baseline (Gouverneur et al. 2023): EDA drifts down at rest, and rises under pain."""

from typing import Any

import torch

from .base import Batch, Detector, Layout, Scores


class ArgMax(Detector):
    """Scores a window by the position of its EDA maximum, from 0 (start) to 1 (end).

    It reads the first EDA channel or, if there is none, the first channel. Nothing is fitted.
    """

    def __init__(self, layout: Layout, **common: Any) -> None:
        super().__init__(layout, **common)
        self.channel = layout.types.index("eda") if "eda" in layout.types else 0

    def score(self, batch: Batch) -> Scores:
        signal = batch.signal[:, self.channel]
        position = signal.argmax(dim=1) / (signal.shape[1] - 1)
        # A dead sensor has no maximum, and would otherwise look perfectly normal.
        position = torch.where(signal.amax(dim=1) > signal.amin(dim=1), position, torch.nan)
        rise = torch.zeros_like(batch.signal)
        rise[:, self.channel] = (signal - signal[:, :1]).clamp(min=0)
        return Scores(position, map=rise)

    def notes(self) -> dict[str, str]:
        return {"channel": self.layout.channels[self.channel]}
