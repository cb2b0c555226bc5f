"""Bring your own detector and your own view, with no file inside the package."""

from dataclasses import dataclass
from typing import Any

import lightning as L
import numpy as np
from torch import Tensor, nn

import physioad


@dataclass(frozen=True, kw_only=True)
class SlopeView(physioad.RawView):
    """Windows of each channel's change from one sample to the next."""

    def cut(self, block: physioad.Block, state: dict[str, Any]) -> physioad.Piece | None:
        piece = super().cut(block, state)
        return piece and piece._replace(signals=np.gradient(piece.signals, axis=2))


class LinearAutoencoder(physioad.TrainableDetector):
    """Squeezes each channel of a window through `width` numbers."""

    def __init__(self, layout: physioad.Layout, *, width: int = 8, **common: Any) -> None:
        super().__init__(layout, **common)
        self.network = nn.Sequential(
            nn.Linear(layout.length, width), nn.Linear(width, layout.length)
        )

    def loss(self, batch: physioad.Batch) -> Tensor:
        return self.score(batch).score.mean()

    def score(self, batch: physioad.Batch) -> physioad.Scores:
        return physioad.reconstruction_scores(batch.signal, self.network(batch.signal))


if __name__ == "__main__":
    data = physioad.make_datamodule("view._target_=__main__.SlopeView", "protocol=split")
    model = physioad.make_detector(LinearAutoencoder, data, width=4, epochs=5)
    trainer = L.Trainer(logger=False, enable_checkpointing=False)
    trainer.fit(model, datamodule=data)
    trainer.test(model, datamodule=data)
