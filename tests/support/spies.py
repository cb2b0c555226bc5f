"""Detectors that report what they were given, or fail on purpose."""

import torch

from physioad.models.base import Scores
from physioad.models.conv_ae import ConvAutoencoderDetector

SEEN = []


class Spy(ConvAutoencoderDetector):
    """Notes, for each hook, whether a label came with the batch."""

    def loss(self, batch):
        SEEN.append(("loss", batch.label is not None))
        return super().loss(batch)

    def prepare(self, training):
        SEEN.extend(("prepare", batch.label is not None) for batch in training)

    def fit(self, training):
        SEEN.extend(("fit", batch.label is not None) for batch in training)

    def calibrate(self, validation):
        SEEN.extend(("calibrate", batch.label is not None) for batch in validation)

    def score(self, batch):
        SEEN.append(("score", batch.label is not None))
        scores = super().score(batch)
        return Scores(scores.score, variants={"negative": -scores.score})


class SupervisedSpy(Spy):
    uses_labels = True


class Fragile(ConvAutoencoderDetector):
    """Diverges when it is trained on a value beyond 1e6, and crashes on one below -1e6."""

    def loss(self, batch):
        if self.training and batch.signal.min() < -1e6:
            raise RuntimeError("out of memory")
        diverges = self.training and batch.signal.max() > 1e6
        return super().loss(batch) * (torch.nan if diverges else 1)


def note_epoch(detector):
    SEEN.append(detector.current_epoch)
