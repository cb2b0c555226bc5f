"""Small checkpoints, and recordings to run them on."""

import io
from functools import partial

import numpy as np
import pandas as pd

from physioad.data.cache import cached_windows
from physioad.data.datamodule import WindowDataModule
from physioad.data.datasets.source import Source
from physioad.data.protocols import Fold
from physioad.models.checkpoint import save_checkpoint
from physioad.models.factory import build_detector
from physioad.models.scoring import score_windows
from support.detectors import model_settings
from support.heartbeats import heart
from support.trainers import fit


def study_of(view, **beats):
    return cached_windows([Source("heart", "one", (), partial(heart, **beats))], view)


def write_checkpoint(path, view, model, duration_s=120, margin=1.5, **settings):
    """Fitted on normal beats, with a threshold well above all their scores."""
    study = study_of(view, duration_s=duration_s, seed=1)
    settings = model_settings(model) | settings
    detector = build_detector(settings, study.view.layout())
    rows = np.arange(len(study.windows))
    fold = Fold("all", rows, rows[:0], rows[:0])
    fit(detector, WindowDataModule(study.windows, fold, view=study.view))
    scores = score_windows(detector, study.windows, rows, detector.batch_options()).score
    detector.deployment.threshold = float(margin * scores.max())
    save_checkpoint(detector, path)
    return path


def samples_of(recording):
    return np.column_stack([channel.samples for channel in recording.channels])


def csv_text(samples, columns=("II (mV)", "PLETH"), rate_hz=250):
    table = pd.DataFrame(samples, columns=list(columns))
    table.insert(0, "time_s", np.arange(len(table)) / rate_hz)
    return table.to_csv(index=False, float_format="%.5f")


class Pipe:
    """Stands in for standard input, and hands over a few bytes at a time."""

    def __init__(self, text, size=50_000, on_read=lambda position: None):
        self.buffer, self.source, self.size = self, io.BytesIO(text.encode()), size
        self.on_read = on_read

    def read1(self, limit):
        self.on_read(self.source.tell())
        return self.source.read(min(limit, self.size))
