import numpy as np
import pytest
import torch
from scipy.stats import norm

from physioad.errors import ConfigError
from physioad.models.base import Detector, Scores
from physioad.models.checkpoint import load_checkpoint
from physioad.models.layers.ranks import NormalRanks
from support.detectors import fitted, model_settings, scores_of
from support.runs import tiny_study

SIGNALS = np.random.default_rng(0).normal(3, 10, size=(99, 2, 16)).astype(np.float32)


class Probe(Detector):
    """Scores by one channel's observed mean, and cannot judge a window beyond `limit`."""

    def __init__(self, layout, channel=0, gain=1.0, limit=np.inf, masks=False, **common):
        super().__init__(layout, **common)
        self.channel, self.gain, self.limit, self.uses_masks = channel, gain, limit, masks

    def score(self, batch):
        assert (batch.mask is not None) == (self.default_masking is not None)
        signal = batch.signal if batch.mask is None else batch.signal * batch.mask
        mean = signal[:, self.channel].mean(dim=1)
        return Scores((self.gain * mean).where(mean < self.limit, torch.nan))


@pytest.fixture(autouse=True)
def importable_probe(monkeypatch):
    monkeypatch.setattr("support.detectors.Probe", Probe, raising=False)


def probe(**settings):
    return {"_target_": "support.detectors.Probe", **settings}


def normal_ranks(channel):
    return norm.ppf((SIGNALS[:, channel].mean(axis=1).argsort().argsort() + 1) / 100)


@pytest.mark.parametrize(
    ("settings", "rule"),
    [
        ({}, lambda a, b: (a + b) / 2),
        ({"weights": {"a": 3}}, lambda a, b: (3 * a + b) / 4),
        ({"combine": "max"}, np.maximum),
    ],
)
def test_members_count_by_rank_whatever_their_scale(settings, rule):
    members = {"a": probe(gain=1e-3), "b": probe(channel=1, gain=1e6, normalisation="none")}
    score = scores_of(fitted("ensemble", SIGNALS, members=members, **settings), SIGNALS).score
    np.testing.assert_allclose(score, rule(normal_ranks(0), normal_ranks(1)), atol=1e-3)


def test_each_member_scores_as_it_does_alone():
    masked = probe(masks=True, default_masking="randm", normalisation="minmax")
    members = {"masked": masked, "plain": probe(), "robust": model_settings("robust")}
    ensemble = fitted("ensemble", SIGNALS, members=members)
    scores = scores_of(ensemble, SIGNALS)
    for name, member in zip(members, ensemble.parts(), strict=True):
        assert torch.equal(scores.variants[f"{name}_alone"], scores_of(member, SIGNALS).score)
    alone = fitted("robust", SIGNALS)
    assert torch.equal(scores.contributions, scores_of(alone, SIGNALS).contributions)
    assert ensemble.contribution_names() == alone.contribution_names()


@pytest.mark.parametrize("combine", ["mean", "max"])
def test_a_member_that_cannot_judge_leaves_the_window_to_the_others(combine):
    members = {"a": probe(limit=5), "b": probe(channel=1, limit=5)}
    windows = SIGNALS[:2].copy()
    windows[0, 0] = windows[1] = 1000
    score = scores_of(fitted("ensemble", SIGNALS, members=members, combine=combine), windows).score
    assert score[0] == pytest.approx(normal_ranks(1)[0], abs=1e-3)
    assert score[1].isnan()


@pytest.mark.parametrize("calibration", [np.arange(2000.0), np.ones(5), np.r_[np.zeros(50), 1]])
def test_ranks_keep_the_order_beyond_the_calibration_scores(calibration):
    ranks = NormalRanks()
    ranks.fit(calibration)
    values = ranks(torch.tensor([-1e6, -1, 0.5, 1, 3e3, 1e4, 1e30]))
    assert values.isfinite().all()
    assert (values.diff() > 0).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"members": ["robust", "conv_ae"]}, "model@model.members"),
        ({"members": {"a": "robust", "b": probe()}}, "members.a"),
        ({"members": {"a": probe()}}, "two detectors"),
        (
            {"members": {"a": probe(masks=True), "b": probe(masks=True, default_masking="bom")}},
            "masks",
        ),
        ({"weights": {"third": 1}}, "no member 'third'"),
        ({"weights": {"first": -1}}, "weights.first"),
        ({"combine": "sum"}, "combine"),
    ],
)
def test_a_wrong_setting_is_named(settings, words):
    with pytest.raises(ConfigError, match=words):
        fitted("ensemble", SIGNALS, **settings)


def test_members_are_chosen_on_the_command_line_and_ranked_on_validation_windows(tmp_path):
    members = ["model@model.members.first=isolation_forest", "model.members.first.trees=5"]
    run = tiny_study(
        tmp_path, "model=ensemble", *members, "model.members.second.epochs=1", "protocol=split"
    )
    assert run.variants == ["first_alone", "second_alone"]
    ranks = load_checkpoint(run.checkpoint_path("split")).ranks[1]
    validation = run.windows[run.windows.side == "validation"]["variant/second_alone"]
    np.testing.assert_allclose(ranks["scores"], np.unique(validation), rtol=1e-4)
