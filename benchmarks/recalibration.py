"""What `detect --recalibrate` does to the flags of real recordings, for results.md."""

from functools import partial

import numpy as np
import pandas as pd

import physioad
from physioad.data.formats import read_recording

WRIST_MODELS = {
    "robust": ["experiment=wrist_stress", "model=robust"],
    "conv_ae": ["experiment=wrist_stress", "model=conv_ae"],
    "robust-no-baseline": ["experiment=wrist_stress", "model=robust", "view.baseline_s=0"],
    "auto": ["experiment=auto"],
}
BEAT_MODEL = ["experiment=beat_stream", "model=beat_distance"]
HELD_OUT = ["protocol=kfold", "protocol.folds=3"]


def manifest_labels(intervals, scores):
    """Label the windows that lie wholly inside an interval of the manifest, and the rest -1."""
    labels = np.full(len(scores), -1)
    for row in intervals.itertuples():
        labels[(scores.start_s >= row.start_s) & (scores.end_s <= row.end_s)] = row.label
    return labels


def beat_labels(beats, scores):
    """Give each window the label of the study's window that starts with it."""
    return scores.start_s.map(beats.set_index("start_s").label).to_numpy()


def wristbands(folder):
    """Yield each subject, their whole file, and a function that labels its windows."""
    for name, rows in pd.read_csv(folder / "manifest.csv").groupby("file"):
        yield rows.subject.iloc[0], read_recording(folder / name), partial(manifest_labels, rows)


def holters(run, folder):
    """Yield the same for MIT-BIH, whose beats take the labels that the study gave them."""
    for (subject, name), beats in run.scores.groupby(["subject", "recording"]):
        yield subject, read_recording(folder / f"{name}.hea"), partial(beat_labels, beats)


def flag_shares(run, recordings):
    """Score each recording with and without the flag, by a detector new to its subject."""
    folds = dict(zip(run.scores.subject, run.scores.fold, strict=True))
    tables, warned = [], []
    for subject, recording, labels in recordings:
        monitor = physioad.load(run.checkpoint_path(folds.get(subject, run.folds[0])))
        plain, adapted = (monitor.score(recording, recalibrate=flag) for flag in (False, True))
        warned.append(any("--recalibrate" in notice for notice in plain.setting.notices))
        table = plain.scores.assign(label=labels(plain.scores), adapted=adapted.scores.flagged)
        tables.append(table.dropna(subset="score"))
    table = pd.concat(tables)
    normal, anomalous = (table[table.label == label] for label in (0, 1))
    return {
        "Normal": normal.flagged.mean(),
        "Anomalous": anomalous.flagged.mean(),
        "Normal, recalibrated": normal.adapted.mean(),
        "Anomalous, recalibrated": anomalous.adapted.mean(),
        "Files warned of": sum(warned),
        "Files": len(warned),
    }


def figures(data_root, runs_folder):
    """Return the figures of `flag_shares` by model and data set. Finished runs are reused."""

    def trained(name, words, data):
        words = [*words, f"data.root={data_root / data}", "evaluation.resamples=1"]
        return physioad.run_study(*words, output=runs_folder / "recalibration" / name)

    found = {}
    for name, words in WRIST_MODELS.items():
        run = trained(f"{name}-full", [*words, "protocol=full"], "wesad-wrist")
        found[f"{name} on `stress-predict`"] = flag_shares(
            run, wristbands(data_root / "stress-predict")
        )
        run = trained(f"{name}-kfold", [*words, *HELD_OUT], "wesad-wrist")
        found[f"{name} on `wesad-wrist`, held out"] = flag_shares(
            run, wristbands(data_root / "wesad-wrist")
        )
    run = trained("beats-kfold", [*BEAT_MODEL, *HELD_OUT], "mitdb")
    found["beat_distance on `mitdb`, held out"] = flag_shares(
        run, holters(run, data_root / "mitdb")
    )
    return found
