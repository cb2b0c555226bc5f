"""A two-stage heartbeat detector: a cheap distance selects the beats that an autoencoder scores.

From the thesis on anomaly detection in streaming ECG and PPG; docs/papers/cascade.md lists the
rules. Stage one depends on a person's past, so `view=beats` computes it. Departures:

- The top share is taken over earlier beats (`calibration=running`) or over the training beats
  (`training`), never over the finished recording.
- Of two unlike neighbours only the later is passed on, which spares a beat of delay.
- A beat that is not passed on keeps its order, below 1, so that rankings have no ties.
- `fuse` is an addition: the autoencoder's error adds to the suspicion, and does not replace it.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import ConfigError
from .base import Batch, Batches, Layout, Scores
from .beat_distance import context, require_beats, stage_one
from .layers.beat_autoencoder import BeatAutoencoder
from .layers.sizes import require_choice
from .trainable import TrainableDetector

CALIBRATIONS = ("running", "training")
ERROR_BEATS = 1000  # enough for the median error


class Cascade(TrainableDetector):
    """Scores the most suspicious heartbeats by the reconstruction error of their ECG.

    A beat that is passed on scores 1 + its error over the median training error.

    Args:
        pass_share: Fraction of the beats that reach the autoencoder, above 0 and at most 1.
        calibration: Which beats that is a fraction of: the person's earlier ones (`running`) or
            the `training` ones.
        fuse: Score by stage one's suspicion + log(1 + that error ratio) instead.
        width: Multiplies the autoencoder's numbers of filters.
    """

    def __init__(
        self,
        layout: Layout,
        *,
        pass_share: float = 0.05,
        calibration: str = "running",
        fuse: bool = False,
        width: float = 1.0,
        normalisation: str = "none",
        **common: Any,
    ) -> None:
        super().__init__(layout, normalisation=normalisation, **common)
        require_beats(layout)
        if not 0 < pass_share <= 1:
            raise ConfigError(f"model.pass_share is {pass_share}. Give a share, such as 0.05.")
        require_choice("calibration", calibration, CALIBRATIONS)
        self.pass_share, self.calibration, self.fuse = pass_share, calibration, fuse
        self.network = BeatAutoencoder(layout.length, width)

    def loss(self, batch: Batch) -> Tensor:
        ecg = batch.signal[:, :1]
        return (self.network(ecg) - ecg).square().mean()

    def fit(self, training: Batches) -> None:
        suspicion = torch.cat([context(batch, self.layout, "suspicion") for batch in training])
        # Every quantile is kept, so that another `pass_share` needs no training.
        quantiles = np.quantile(suspicion.cpu().numpy(), np.linspace(0, 1, 2001))
        self.memory["quantiles"] = torch.from_numpy(quantiles).to(suspicion)
        with torch.no_grad():
            ecg = training.sample(ERROR_BEATS).signal[:, :1]
            errors = (self.network(ecg) - ecg).square().mean(dim=(1, 2))
        self.memory["typical_error"] = errors.median().clamp_min(1e-9)

    def score(self, batch: Batch) -> Scores:
        scores = stage_one(batch, self.layout)
        suspicion, rank = scores.score, context(batch, self.layout, "rank")
        if self.calibration == "running":
            passed, order = rank >= 1 - self.pass_share, rank
        else:
            quantiles = self.memory["quantiles"]
            gate = quantiles[round((1 - self.pass_share) * (len(quantiles) - 1))]
            passed, order = (suspicion >= gate) | (self.pass_share == 1), suspicion / gate
        reconstruction = torch.full_like(batch.signal, torch.nan)
        error = torch.zeros_like(suspicion)
        if passed.any():
            ecg = batch.signal[passed, :1]
            reconstruction[passed, :1] = rebuilt = self.network(ecg).to(ecg)
            error[passed] = (rebuilt - ecg).square().mean(dim=(1, 2)) / self.memory["typical_error"]
        if self.fuse:
            scores.score = suspicion + error.log1p()
        else:
            scores.score = torch.where(passed, 1 + error, order)
        scores.traces["reconstruction"] = reconstruction
        scores.variants["stage_one"] = suspicion
        scores.columns = {"passed_on": passed.to(rank), "stage_one_rank": rank}
        return scores
