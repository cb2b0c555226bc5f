"""Fitting and scoring detectors on arrays, through the same code as a study."""

from functools import cache

import numpy as np

from physioad.data.datamodule import DataSettings, WindowDataModule
from physioad.data.layout import Layout
from physioad.data.loaders import make_batch
from physioad.data.protocols import Fold
from physioad.data.windows import Windows
from physioad.experiments.config import make_config
from physioad.models.factory import build_detector
from physioad.models.scoring import score_batch
from support.trainers import fit


def layout_of(signals, rate_hz=1.0, types=None):
    count = signals.shape[1]
    names = tuple(f"channel{number}" for number in range(count))
    return Layout(
        names, tuple(types or ["other"] * count), ("",) * count, rate_hz, signals.shape[2]
    )


@cache
def model_settings(name):
    return make_config([f"model={name}"])["model"]


def fitted(
    name, signals, labels=None, layout=None, masking=None, mask_share=0.25, seed=0, **settings
):
    """`model=name` with `settings` changed, fitted on all the signals and with no validation."""
    layout = layout or layout_of(signals)
    windows, none = Windows.from_arrays(signals, layout, labels), np.empty(0, int)
    data = DataSettings(contamination="natural", masking=masking, mask_share=mask_share)
    detector = build_detector(model_settings(name) | settings, layout, seed)
    fold = Fold("all", np.arange(len(signals)), none, none)
    fit(detector, WindowDataModule(windows, fold, data, seed))
    return detector


def scores_of(detector, signals, masking=None, mask_share=0.25):
    """The detector's `Scores` for the signals, as one batch."""
    arrays = Windows.from_arrays(signals, detector.layout).read(
        np.arange(len(signals)), detector.features
    )
    options = detector.batch_options(DataSettings(masking=masking, mask_share=mask_share))
    return score_batch(detector, make_batch(arrays, options))
