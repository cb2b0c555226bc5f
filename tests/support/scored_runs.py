"""Score tables and run folders with chosen contents, made without training anything."""

import copy
from functools import cache

import numpy as np
import pandas as pd
import yaml

from physioad.evaluation.summary import summarise
from physioad.experiments.config import make_config
from physioad.experiments.run import Run
from physioad.files import write_json, write_text


def score_table(skill, seed=0, subjects=8, windows=20, step_s=10.0):
    """Anomalous windows score `skill` higher. With one window each, subjects have one class."""
    subject, place = np.divmod(np.arange(subjects * windows), windows)
    labels = (subject % 3 == 0 if windows == 1 else place >= 0.7 * windows).astype(int)
    scores = skill * labels + np.random.default_rng(seed).normal(size=len(labels))
    names = [f"s{number:03}" for number in subject]
    return pd.DataFrame(
        {"fold": [f"fold{number % 2}" for number in subject], "subject": names, "recording": names}
    ).assign(
        start_s=place * step_s,
        end_s=(place + 1) * step_s,
        label=labels,
        kind="",
        score=scores,
        threshold=1.0,
        flagged=scores > 1.0,
    )


@cache
def _config():
    return make_config(["model=random"])


def write_run(path, table, settings=(), failed=(), uses_labels=(), point_adjusted=False):
    """`settings` has dotted keys and group names. With no table, the run is unfinished."""
    config = copy.deepcopy(_config())
    for key, value in dict(settings).items():
        group, _, leaf = key.rpartition(".")
        node = config[group] if group else config["names"] if key in config["names"] else config
        node[leaf] = value
    write_text(path / "config.yaml", yaml.safe_dump(config))
    write_json(path / "study.json", {"folds": ["fold0", "fold1"]})
    if table is not None:
        lost = table.fold.isin(failed)
        table = table.assign(score=table.score.mask(lost), flagged=table.flagged & ~lost)
        table.to_parquet(path / "scores.parquet")
        rest = {"uses_labels": uses_labels, "failed_folds": dict.fromkeys(failed, "It diverged.")}
        rest |= {key: {} for key in ("variants", "validation", "notes", "skipped_recordings")}
        write_json(path / "metrics.json", summarise(table, 0, point_adjusted) | rest)
    return Run(path)
