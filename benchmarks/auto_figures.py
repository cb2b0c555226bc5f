"""The figures of `experiment=auto`, and of `physioad scan` on wristbands and EEG."""

import numpy as np
import pandas as pd
from recalibration import wristbands
from sklearn.metrics import f1_score, precision_recall_curve, roc_auc_score

import physioad

STUDIES = ("wesad-wrist", "stress-predict", "chapman", "cinc2017", "bonn", "eegmat")
NORMAL_SEGMENTS, SEIZURE_SEGMENTS = 20, 2  # in each joined recording


def best_f1(labels, scores):
    precision, recall, _ = precision_recall_curve(labels, scores)
    return np.max(2 * precision * recall / np.maximum(precision + recall, 1e-12))


def studies(data, runs):
    """Run each data set as it comes, and again with only its normal windows to learn from."""
    rows = {}
    for name in STUDIES:
        words = ["experiment=auto", f"data.root={data / name}"]
        words += ["data=chapman"] * (name == "chapman")
        natural = physioad.run_study(*words, output=runs / "auto" / name)
        clean = physioad.run_study(
            *words, "data.contamination=0", output=runs / "auto" / f"{name}-clean"
        )
        scores, pooled = natural.scores.dropna(subset="score"), natural.metrics["pooled"]
        rows[f"`{name}`"] = {
            "AUROC": pooled["auroc"],
            "Recall": pooled["recall"],
            "FPR": pooled["false_positive_rate"],
            "Share of the best F1": pooled["f1"] / best_f1(scores.label, scores.score),
            "Anomalous": scores.label.mean(),
            "Estimated": natural.metrics["estimated_anomalous_share"],
            "FPR when clean": clean.metrics["pooled"]["false_positive_rate"],
        }
    return rows | {"Mean": pd.DataFrame(rows).mean(axis=1).to_dict()}


def scan_figures(scores, labels):
    known = (labels >= 0) & scores.score.notna()
    scores, labels = scores[known], labels[known]
    return {
        "AUROC": roc_auc_score(labels, scores.score),
        "F1": f1_score(labels, scores.flagged),
        "FPR": scores.flagged[labels == 0].mean(),
    }


def longest_calm_stretch(recording, scores, labels):
    """Return the part of the recording that its longest run of calm windows covers."""
    calm = scores[labels == 0].groupby((labels != 0).cumsum()[labels == 0])
    longest = max((run for _, run in calm), key=len)
    span_s = longest.start_s.min(), longest.end_s.max()
    channels = (
        physioad.Channel(
            c.name,
            c.samples[slice(*(round(time_s * c.rate_hz) for time_s in span_s))],
            *(c.rate_hz, c.unit, c.type),
        )
        for c in recording.channels
    )
    return physioad.Recording(recording.name, tuple(channels))


def joined_bonn(folder):
    """Yield recordings joined from segments of one set and a few seizures, and without those."""
    manifest, random = pd.read_csv(folder / "manifest.csv"), np.random.default_rng(0)
    rate_hz, seizures = manifest.rate_hz[0], iter(manifest.file[manifest.label == 1])

    def joined(names):
        parts = [physioad.read_recording(folder / name, rate_hz=rate_hz) for name in names]
        samples = np.concatenate([part.channels[0].samples[:] for part in parts])
        return physioad.Recording("joined", (physioad.Channel("EEG", samples, rate_hz, "", "eeg"),))

    for _, files in manifest[manifest.label == 0].groupby(manifest.file.str[0]).file:
        for normal in files.to_numpy().reshape(-1, NORMAL_SEGMENTS):
            names = [*normal, *(next(seizures) for _ in range(SEIZURE_SEGMENTS))]
            order = random.permutation(len(names))
            yield joined([names[i] for i in order]), order >= NORMAL_SEGMENTS, joined(normal)


def scans(data, runs):
    """Scan each recording whole, and again with its anomalies left out."""
    found = {}
    for name in STUDIES[:2]:
        for _, recording, label in wristbands(data / name):
            labels = label(scores := physioad.scan(recording).scores)
            calm = physioad.scan(longest_calm_stretch(recording, scores, labels)).scores
            figures = scan_figures(scores, labels) | {"Flagged when calm": calm.flagged.mean()}
            found.setdefault(f"`{name}`", []).append(figures)
    for recording, is_seizure, normal in joined_bonn(data / "bonn"):
        scores, segment_s = physioad.scan(recording).scores, recording.duration_s / len(is_seizure)
        first, last = (
            (time_s // segment_s).astype(int) for time_s in (scores.start_s, scores.end_s - 1e-3)
        )
        figures = scan_figures(scores, np.where(first == last, is_seizure[first], -1))
        figures["Flagged when calm"] = physioad.scan(normal).scores.flagged.mean()
        found.setdefault("`bonn`, joined", []).append(figures)
    return {
        name: {"Recordings": len(rows), **pd.DataFrame(rows).mean()} for name, rows in found.items()
    }
