"""Detectors that a test can look into before it trains them, and waves to train them on."""

import math

import numpy as np
import torch

from physioad.data.batch import Batch
from physioad.data.datamodule import DataSettings, WindowDataModule
from physioad.data.protocols import Fold
from physioad.data.windows import Windows
from physioad.models.factory import build_detector
from support.detectors import layout_of, model_settings
from support.trainers import fit


def build(name, channels=3, length=8, **settings):
    torch.manual_seed(0)
    return build_detector(
        model_settings(name) | settings, layout_of(np.empty((0, channels, length)))
    )


def waves(count, channels=3, length=8, seed=0):
    """Slow sines of random phase. The channels follow each other."""
    generator = torch.Generator().manual_seed(seed)
    phase = math.tau * torch.rand(count, 1, 1, generator=generator)
    angles = phase + 0.4 * torch.arange(length) + 0.5 * torch.arange(channels)[:, None]
    return angles.sin() + 0.05 * torch.randn(count, channels, length, generator=generator)


def as_batch(signal):
    return Batch(signal, torch.arange(len(signal)), torch.zeros(len(signal), 0))


def train(detector, signal, epochs, **trainer):
    none = np.empty(0, int)
    windows = Windows.from_arrays(signal.numpy(), detector.layout)
    fold = Fold("all", np.arange(len(signal)), none, none)
    data = WindowDataModule(windows, fold, DataSettings(batch_size=32))
    fit(detector, data, max_epochs=epochs, **trainer)
    return detector


@torch.no_grad()
def score(detector, signal):
    return detector.eval()(as_batch(signal))


def changed(before, module):
    """The names of the tensors that differ from a copy of the state dict."""
    return {key for key, value in before.items() if not value.equal(module.state_dict()[key])}
