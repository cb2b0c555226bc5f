"""Cleaning the training set: a judge drops the windows that it scores highest.

With `cleaning.per_subject`, each subject has their own judge and loses the same share. The pain
thesis does so with the matrix profile, which never matches a window with itself. A window that
the judge cannot score goes first. Validation and test windows are never dropped.
"""

import copy
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ..data.datamodule import WindowDataModule
from ..errors import ConfigError, DataError
from ..files import digest, safe_name
from ..fingerprints import code_fingerprint
from ..models.factory import build_detector
from ..models.fitting import fit_part, part_arguments
from ..models.scoring import score_windows
from ..targets import importable_names

# A subject is judged alike in every fold that trains on them, so once is enough for a process.
_subject_scores: dict[str, np.ndarray] = {}


def clean(options: Mapping[str, Any], data: WindowDataModule) -> None:
    """Drop `cleaning.share` of the training windows, as the DataModule is set up for a fit."""
    if not (isinstance(share := options["share"], int | float) and 0 <= share < 1):
        raise ConfigError(f"cleaning.share must be at least 0 and below 1, not {share!r}.")
    if not share:
        return
    trainer: Any = data.trainer
    if trainer is None:  # set up by hand; the Trainer will do so again
        return
    judge = options.get("judge") or trainer.lightning_module.constructor_settings
    data.training = data.uncleaned
    data.cleaned_by_labels = build_detector(judge, data.layout).uses_labels
    if not options["per_subject"]:
        data.training = _lowest(data.training, _scores(judge, data, "judge"), share)
        return
    code = code_fingerprint(importable_names(judge), ignore=["physioad"])
    shared = [str(judge), code, data.seed, data.view_settings, asdict(data.settings)]
    shared += [asdict(data.layout), part_arguments(trainer)]
    subjects, kept = data.windows.column("subject")[data.training], []
    for subject in sorted(set(subjects)):
        own = copy.copy(data)
        own.training, own.validation = data.training[subjects == subject], data.validation[:0]
        # A window's seed is a checksum of its samples.
        windows = [data.windows.column(name)[own.training] for name in ("seed", "label")]
        key = digest([shared, windows], 32)
        try:
            if key not in _subject_scores:
                _subject_scores[key] = _scores(judge, own, f"judge-{safe_name(subject)}")
            kept.append(_lowest(own.training, _subject_scores[key], share))
        except DataError as error:
            data.warnings.append(f"The training windows of {subject} were not cleaned. {error}")
            kept.append(own.training)
    data.training = np.sort(np.concatenate(kept))


def _scores(settings: Mapping[str, Any], data: WindowDataModule, name: str) -> np.ndarray:
    """Fit a judge on the training windows, and return its score for each."""
    trainer: Any = data.trainer
    fit_part(trainer, judge := build_detector(settings, data.layout, data.seed), data, name)
    judge, options = judge.to(trainer.strategy.root_device), judge.batch_options(data.settings)
    return score_windows(judge, data.windows, data.training, options).score.to_numpy()


def _lowest(rows: np.ndarray, scores: np.ndarray, share: float) -> np.ndarray:
    count = len(rows) - int(share * len(rows) + 1e-9)
    return np.sort(rows[np.argsort(scores, kind="stable")[:count]])
