import os

import numpy as np
import pytest
import torch
from sklearn.ensemble import IsolationForest

from physioad.data.datamodule import WindowDataModule
from physioad.data.protocols import Fold
from physioad.data.windows import Windows
from physioad.errors import ConfigError, DataError
from physioad.models.callbacks import EpochProgress, epoch_history
from physioad.models.checkpoint import load_checkpoint, save_checkpoint
from physioad.models.factory import build_detector
from physioad.models.layers.normaliser import Normaliser
from support.contract import contract_fit
from support.detectors import fitted, layout_of, model_settings, scores_of
from support.trainers import fit

NOISE = np.random.default_rng(0).normal(size=(300, 2, 6)).astype(np.float32)


def test_the_stored_forest_scores_as_scikit_learn_does():
    detector = fitted("isolation_forest", NOISE, normalisation="none", trees=20, seed=3)
    oracle = IsolationForest(n_estimators=20, random_state=3).fit(NOISE.reshape(300, -1))
    new = NOISE[:50] * 1.5
    expected = -oracle.score_samples(new.reshape(50, -1))
    np.testing.assert_allclose(scores_of(detector, new).score, expected, rtol=1e-5)


@pytest.mark.parametrize(("channels", "length"), [(1, 1), (4, 5), (2, 33), (12, 250)])
def test_conv_ae_takes_any_shape(channels, length):
    signals = np.random.default_rng(0).normal(size=(8, channels, length))
    scores = scores_of(fitted("conv_ae", signals, epochs=1), signals)
    assert scores.traces["reconstruction"].shape == signals.shape


def test_conv_ae_learns_a_wave_and_points_at_a_spike():
    phases = np.random.default_rng(0).uniform(0, 7, (128, 1, 1))
    signals = np.sin(np.arange(64) / 4 + phases)
    detector = fitted("conv_ae", signals, epochs=25, compression=8)
    spiked = signals[:8].copy()
    spiked[..., 40] += 3
    normal, anomalous = scores_of(detector, signals), scores_of(detector, spiked)
    assert normal.score.max() < 0.1 < anomalous.score.min()
    assert (anomalous.map[:, 0].argmax(dim=1) == 40).all()


def test_each_epoch_logs_the_mean_loss_of_its_own_windows():
    # Batches of two and one, and weights that change only in the second epoch.
    signals, layout, none = NOISE[:3], layout_of(NOISE), np.empty(0, int)
    detector = build_detector(model_settings("conv_ae") | {"epochs": 3, "batch_size": 2}, layout)
    detector.schedule = "exponential"
    detector.rate_factor = lambda epoch, epochs: 30.0 * (epoch == 1)
    data = WindowDataModule(
        Windows.from_arrays(signals, layout), Fold("", np.arange(3), none, none)
    )
    errors = []

    def measure(_):
        errors.append(float(scores_of(detector, signals).score.mean()))

    trainer = fit(detector, data, callbacks=[EpochProgress(measure)], enable_checkpointing=True)
    losses = [row["train/loss"] for row in epoch_history(trainer)]
    assert errors[0] != pytest.approx(errors[2], rel=0.01)
    assert losses[::2] == pytest.approx(errors[::2], rel=1e-5)


def test_the_normaliser_streams_and_leaves_a_flat_channel_alone():
    signals = torch.from_numpy(NOISE * 3 + 1000)
    signals[:, 1] = 7.3
    normaliser = Normaliser("standard", 2)
    normaliser.fit(signals.split(37))
    result = normaliser(signals)
    assert (result[:, 0].mean(), result[:, 0].std()) == pytest.approx((0, 1), abs=1e-3)
    assert result[:, 1].abs().max() < 1e-5


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.fixture
def content(tmp_path):
    save_checkpoint(contract_fit("random")[0], tmp_path / "model.ckpt")
    return torch.load(tmp_path / "model.ckpt", weights_only=True)


def test_opening_a_checkpoint_runs_no_code_that_it_names(content, tmp_path):
    path, trap = tmp_path / "bad.ckpt", tmp_path / "sprung"
    torch.save(content | {"facts": Trap(str(trap))}, path)
    with pytest.raises(DataError, match="more than tensors"):
        load_checkpoint(path)
    foreign = {"_target_": "os.mkdir", "path": str(trap)}
    for change in (
        {"model": foreign},
        {"view": foreign},
        {"model": content["model"] | {"x": [foreign]}},
    ):
        torch.save(content | change, path)
        with pytest.raises(ConfigError, match=r"--allow os\.mkdir"):
            load_checkpoint(path)
    assert not trap.exists()


def test_a_newer_or_truncated_checkpoint_is_named(content, tmp_path):
    path = tmp_path / "model.ckpt"
    os.truncate(path, 500)
    with pytest.raises(DataError, match=r"model\.ckpt is damaged"):
        load_checkpoint(path)
    torch.save(content | {"format_version": 99}, path)
    with pytest.raises(DataError, match="format version 99"):
        load_checkpoint(path)
