"""What version 2 of the robust detector adds, and that version 1 stays what it was."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import physioad
from physioad.data.layout import Layout
from support.detectors import fitted, layout_of, scores_of
from support.heartbeats import heart
from support.runs import tiny_study
from support.strips import strip

RELEASED = Path(__file__).parents[1] / "fixtures" / "v1-robust"
WRIST = Layout(("EDA", "x", "y", "z"), ("eda", *["acc"] * 3), ("µS", *["g"] * 3), 16.0, 160)


def wrist(count, level=2.0, shaking_g=0.03, seed=0):
    signals = np.random.default_rng(seed).normal(size=(count, 4, 160))
    signals[:, 0] = level * np.exp(0.2 * signals[:, 0, :1]) + 0.001 * signals[:, 0].cumsum(axis=1)
    signals[:, 1:] = signals[:, 1:] * shaking_g + [[0], [0], [1]]
    return signals


def test_a_checkpoint_of_release_0_1_keeps_its_scores():
    monitor = physioad.load(RELEASED / "model.ckpt")
    scores = monitor.score(heart(60, wide=[20], early=[20, 50])).scores.score
    expected = json.loads((RELEASED / "scores.json").read_text())
    np.testing.assert_allclose(scores, expected, rtol=1e-3)


def test_a_run_that_names_no_version_is_carried_on_with_version_1(tmp_path):
    def version():
        run = tiny_study(tmp_path, "model=robust", "protocol=split", "data.usual.rate_hz=8")
        return torch.load(run.checkpoint_path("split"), weights_only=True)["model"]["version"]

    assert version() == 2
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    del config["model"]["version"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    (tmp_path / "folds" / "split" / "fold.json").unlink()
    assert version() == 1


def test_stillness_is_no_anomaly_and_exercise_explains_a_rise():
    old = fitted("robust", wrist(200), layout=WRIST, version=1)
    new = fitted("robust", wrist(200), layout=WRIST)
    cases = [wrist(1), wrist(1, shaking_g=1e-4), wrist(1, 8.0), wrist(1, 8.0, shaking_g=0.5)]
    usual, still, aroused, running = scores_of(new, np.concatenate(cases)).score.tolist()
    assert still == pytest.approx(usual, rel=0.01)
    assert aroused > 2 * usual and running < 1.2 * usual
    usual, still = scores_of(old, np.concatenate(cases[:2])).score.tolist()
    assert still > 10 * usual


def test_a_descriptor_with_hardly_any_spread_does_not_drown_the_rest():
    random = np.random.default_rng(0)
    rows = random.normal(size=(1000, 3, 1))
    rows[:700, 0] *= 1e-5  # at rest for most of the time
    detector = fitted("robust", rows, layout=layout_of(rows))
    cases = np.array([[1, 0, 0], [0, 8, 8], [0, 1e3, 0], [0, 1e4, 0]], float)[..., None]
    ordinary, real, huge, huger = scores_of(detector, cases).score
    assert ordinary < real < huge < huger < 6 * real


def test_a_change_within_the_resting_variation_of_heart_rate_counts_little():
    rows = 60 + 0.1 * np.random.default_rng(0).normal(size=(200, 1, 1))
    detector = fitted("robust", rows, layout=layout_of(rows, types=["hr"]))
    assert scores_of(detector, np.full((1, 1, 1), 62.0)).contributions.item() < 0.5


@pytest.mark.parametrize(("leads", "weight"), [(1, 0.25), (6, 0.5)])
def test_voltage_weighs_little_unless_the_leads_are_standard(leads, weight):
    signals = np.stack([strip(seed)[[1] * leads, :400] for seed in range(12)])
    detector = fitted("robust", signals, layout=layout_of(signals, 100, ["ecg"] * leads))
    column = [name.endswith("voltage") for name in detector.contribution_names()].index(True)
    once, louder = scores_of(detector, signals[:1] * [[[1]], [[1.1]]]).contributions[:, column]
    expected = weight * np.log(1.1) / detector.memory["scale"][column].item()
    assert (louder - once).item() == pytest.approx(expected, rel=0.01)


def test_eeg_that_loses_its_alpha_rhythm_is_caught():
    random = np.random.default_rng(0)
    signals = random.normal(size=(130, 2, 400))
    signals[10:] += 3 * np.sin(2 * np.pi * 10 * np.arange(400) / 100)
    detector = fitted("robust", signals[30:], layout=layout_of(signals, 100, ["eeg"] * 2))
    scores = scores_of(detector, signals[:30]).score
    assert scores[:10].min() > scores[10:].max()
