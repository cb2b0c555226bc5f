"""How well `physioad.scan` finds the ectopic beats of MIT-BIH, for results.md."""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import physioad
from physioad.data.datasets.mitdb import BEATS, PACED
from physioad.data.formats.wfdb import read_annotations

LEAST_ECTOPIC_BEATS = 5
KINDS = ("normal", "supraventricular", "ventricular", "fusion")


def scored_beats(header: Path, intervals_only: bool = False) -> pd.DataFrame:
    """Return each annotated beat with the score and flag of the window that holds it.

    A window counts for one beat, the nearest to where its own beat lies. Any other beat in it was
    missed, and like an unscorable beat it gets the score 0 and no flag. With `intervals_only`, the
    scan sees nothing but the list of intervals between the annotated beats.
    """
    marks = read_annotations(header.with_suffix(""))
    known = zip(marks.times_s, marks.symbols, strict=True)
    beats = pd.DataFrame(
        [(time_s, *BEATS[symbol]) for time_s, symbol in known if symbol in BEATS],
        columns=["time_s", "label", "kind"],
    )
    if intervals_only:
        beats["time_s"] -= beats.time_s[0]
        beats = beats[1:].reset_index(drop=True)
        scores = physioad.scan(np.diff(beats.time_s, prepend=0), channels=["RR"]).scores
    else:
        scores = physioad.scan(header).scores
    row = (np.searchsorted(scores.start_s, beats.time_s, "right") - 1).clip(0)
    windows = scores.iloc[row].reset_index()
    away_s = (beats.time_s - windows.start_s - 0.25).abs()
    found = beats.index.isin(away_s.groupby(row).idxmin())
    beats["score"], beats["flagged"] = windows.score.fillna(0) * found, windows.flagged & found
    return beats[beats.kind.isin(KINDS)].assign(record=header.stem)


def summary(beats: pd.DataFrame) -> dict:
    records = [
        part for _, part in beats.groupby("record") if part.label.sum() >= LEAST_ECTOPIC_BEATS
    ]
    flagged = beats.groupby("kind").flagged.mean()
    return {
        "Records with an AUROC": len(records),
        "Mean AUROC": float(np.mean([roc_auc_score(part.label, part.score) for part in records])),
        **{f"{kind.capitalize()} flagged": float(share) for kind, share in flagged.items()},
    }


def figures(data_root: Path, runs: Path, intervals_only: bool = False) -> dict:
    """Return the figures of all records in `data_root`/mitdb, and of every other one by name."""
    headers = [p for p in sorted(Path(data_root, "mitdb").glob("???.hea")) if p.stem not in PACED]
    tables = [scored_beats(header, intervals_only) for header in headers]
    parts = {"All": tables, "101, 108, 112, ...": tables[::2], "106, 109, 114, ...": tables[1::2]}
    return {name: summary(pd.concat(part)) for name, part in parts.items()}


def interval_figures(data_root: Path, runs: Path) -> dict:
    """Return the same figures for the records' RR lists."""
    return figures(data_root, runs, intervals_only=True)
