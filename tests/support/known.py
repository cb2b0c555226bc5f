"""Recordings and studies whose right answers are known."""

import numpy as np
import pandas as pd

from physioad.data.recording import Channel, Interval, Recording
from physioad.data.views.cutting import Cut, cut_interval


def recording_of(*channels, **facts):
    """From (name, type, rate_hz, samples) tuples."""
    made = (
        Channel(name, np.asarray(values, float), rate, "", type)
        for name, type, rate, values in channels
    )
    return Recording("made", tuple(made), **facts)


def cut_all(view, recording, interval=None):
    view = view.bind(recording)
    cuts = cut_interval(view, view.select(recording), interval or Interval())
    return Cut(*map(np.concatenate, zip(*cuts, strict=True)))


def pulses(beats_s, duration_s, rate_hz, width_s):
    """A bump at each beat: narrow for an ECG, wide for a PPG."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    return sum(np.exp(-0.5 * ((time_s - beat_s) / width_s) ** 2) for beat_s in beats_s)


def write_study(folder, subjects=5, change=lambda subject, signal, labels: (signal, labels)):
    """CSV files of 24 two-second trials at 8 Hz, a third of them anomalous, with a manifest."""
    folder.mkdir(parents=True)
    rows = []
    for number in range(subjects):
        random, subject = np.random.default_rng(number), f"s{number}"
        labels = random.permutation(np.arange(24) % 3 == 0).astype(int)
        signal = random.normal(size=(24 * 16, 2)) * (1 + np.repeat(labels, 16))[:, None]
        signal, labels = change(subject, signal, labels)
        pd.DataFrame(signal, columns=["eda", "emg"]).to_csv(
            folder / f"{subject}.csv", index=False, na_rep="NaN"
        )
        for trial, label in enumerate(labels):
            rows.append((f"{subject}.csv", subject, label, 2 * trial, 2 * trial + 2, 8))
    columns = ["file", "subject", "label", "start_s", "end_s", "rate_hz"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "manifest.csv", index=False)
    return ["data=folder", f"data.root={folder}", "view.seconds=2", "evaluation.resamples=50"]
