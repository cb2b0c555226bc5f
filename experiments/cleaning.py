"""Cleaning the training set: a judge drops the windows that it scores highest.

With `cleaning.per_subject`, each subject has their own judge and loses the same share. The pain
thesis does so with the matrix profile, which never matches a window with itself. A window that
the judge cannot score goes first. Validation and test windows are never dropped.
"""

from __future__ import annotations

import copy
from dataclasses import asdict

import numpy as np

from ..data.datamodule import WindowDataModule
from ..errors import ConfigError, DataError
from ..files import digest, safe_name
from ..models.base import Detector
from ..models.registry import build_detector
from ..models.scoring import score_windows
from .config import Config
from .fitting import Fitting, fit_detector, needs_for

# A subject is judged alike in every fold that trains on them, so once is enough for a process.
_subject_scores: dict[str, np.ndarray] = {}


def clean(
    fold: WindowDataModule, config: Config, fitting: Fitting
) -> tuple[WindowDataModule, bool]:
    """The fold without `cleaning.share` of its training windows, and whether labels were used."""
    share = config["cleaning"]["share"]
    if not (isinstance(share, int | float) and 0 <= share < 1):
        raise ConfigError(f"cleaning.share must be at least 0 and below 1, not {share!r}.")
    if not share:
        return fold, False
    judge, cleaned = _judge(fold, config), copy.copy(fold)
    if not config["cleaning"]["per_subject"]:
        scores = _scores(judge, fold, fitting.inside("judge"))
        cleaned.training = _lowest(fold.training, scores, share)
        return cleaned, judge.uses_labels
    subjects, kept = fold.windows.column("subject")[fold.training], []
    cleaned.warnings = list(fold.warnings)
    for subject in sorted(set(subjects)):
        own = copy.copy(fold)
        own.training, own.validation = fold.training[subjects == subject], fold.validation[:0]
        key = _fingerprint(own, config, fitting)
        try:
            if key not in _subject_scores:
                place = fitting.inside(f"judge-{safe_name(subject)}")
                _subject_scores[key] = _scores(_judge(fold, config), own, place)
            kept.append(_lowest(own.training, _subject_scores[key], share))
        except DataError as error:
            cleaned.warnings.append(f"The training windows of {subject} were not cleaned. {error}")
            kept.append(own.training)
    cleaned.training = np.sort(np.concatenate(kept))
    return cleaned, judge.uses_labels


def _judge_settings(config: Config) -> Config:
    return config["cleaning"].get("judge") or config["model"]


def _judge(fold: WindowDataModule, config: Config) -> Detector:
    return build_detector(_judge_settings(config), fold.windows.layout, config["seed"])


def _scores(judge: Detector, fold: WindowDataModule, fitting: Fitting) -> np.ndarray:
    fit_detector(judge, fold, fitting)
    needs = needs_for(judge, fold.settings)
    return score_windows(judge, fold.windows, fold.training, needs).score.to_numpy()


def _lowest(rows: np.ndarray, scores: np.ndarray, share: float) -> np.ndarray:
    count = len(rows) - int(share * len(rows) + 1e-9)
    return np.sort(rows[np.argsort(scores, kind="stable")[:count]])


def _fingerprint(fold: WindowDataModule, config: Config, fitting: Fitting) -> str:
    """Everything that a judge's scores depend on. A window's seed is a checksum of its samples."""
    windows = [fold.windows.column(name)[fold.training] for name in ("seed", "label")]
    settings = [_judge_settings(config), config["seed"], config["view"], asdict(fold.settings)]
    return digest([windows, asdict(fold.windows.layout), settings, dict(fitting.trainer)], 32)
