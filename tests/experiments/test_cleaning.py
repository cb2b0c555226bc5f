from functools import partial

import numpy as np
import pytest

from physioad.data.datamodule import WindowDataModule
from physioad.data.protocols import Fold
from physioad.data.windows import Windows
from physioad.errors import ConfigError
from physioad.experiments import cleaning
from physioad.models.chance import RandomDetector
from support.detectors import layout_of, model_settings
from support.trainers import fit

JUDGE = {"subsequence_s": 16, "references": 3}


def fold_of(training):
    """Three subjects with a rhythm each, and a fourth with one window. 2, 9 and 20 are odd."""
    random = np.random.default_rng(0)
    rhythms = np.repeat([0.3, 0.6, 1.0, 1.0], [8, 8, 8, 1])
    rhythms[[2, 9, 20]] = 0.6, 1.0, 0.3  # each would be normal in another subject
    signals = np.sin(rhythms[:, None, None] * np.arange(64)) + random.normal(0, 0.05, (25, 1, 64))
    subjects = np.repeat(list("abcd"), [8, 8, 8, 1])
    windows = Windows.from_arrays(signals, layout_of(signals), subjects=subjects)
    rest = np.setdiff1d(np.arange(25), training)
    return WindowDataModule(windows, Fold("fold", np.array(training), rest, rest))


def clean(fold, share=0.125, judge="matrix_profile", per_subject=True):
    settings = model_settings(judge) | (JUDGE if judge == "matrix_profile" else {})
    options = {"share": share, "judge": settings, "per_subject": per_subject}
    fold.cleaner, validation = partial(cleaning.clean, options), fold.validation.copy()
    fit(RandomDetector(fold.layout), fold)
    assert np.array_equal(validation, fold.validation)
    return np.setdiff1d(fold.uncleaned, fold.training).tolist(), fold.warnings


def test_each_subject_is_judged_against_their_own_windows():
    dropped, (warning,) = clean(fold_of(range(25)))
    assert dropped == [2, 9, 20]
    assert "of d were not cleaned" in warning


def test_a_subject_is_judged_once_for_all_folds(monkeypatch):
    clean(fold_of(range(24)))
    monkeypatch.setattr(cleaning, "fit_part", None)
    assert clean(fold_of(range(8, 24)))[0] == [9, 20]
    with pytest.raises(TypeError):  # other windows need another verdict
        clean(fold_of(range(9, 24)))


def test_any_detector_can_judge_the_whole_set():
    fold = fold_of(range(20))
    positions = fold.windows.signals[:20, 0].argmax(axis=1)
    dropped, _ = clean(fold, 0.25, "argmax", per_subject=False)
    assert sorted(positions[dropped]) == sorted(positions)[-5:]


def test_the_share_is_checked():
    with pytest.raises(ConfigError, match=r"cleaning\.share"):
        clean(fold_of(range(8)), share=1)
