"""What every detector owes the rest of the code. A new file in configs/model joins by itself."""

import importlib
import inspect
import pkgutil

import numpy as np
import pandas as pd
import pytest
import torch

import physioad
import physioad.models
from physioad.data.datasets.simulated import sources
from physioad.data.loaders import make_batch
from physioad.models.base import Detector
from physioad.models.scoring import score_batch, score_columns
from physioad.targets import known_targets
from support.contract import DETECTORS, contract_fit, contract_overrides
from support.runs import study
from support.trainers import stock_trainer


def scored(detector, data, rows):
    options = detector.batch_options()
    return score_batch(detector, make_batch(data.windows.read(rows, options.features), options))


def predicted(detector, data):
    parts = stock_trainer().predict(detector, datamodule=data)
    return torch.cat([part.score for part in parts]).numpy()


@pytest.mark.parametrize("name", DETECTORS)
def test_detector_keeps_the_contract(name, tmp_path):
    # One test, so that a worker fits each detector once.
    detector, data, trainer = contract_fit(name)
    check_scores(detector, data)
    check_the_command_agrees(name, detector, data, tmp_path / "run")
    check_checkpoints(detector, data, trainer, tmp_path)
    check_recordings_and_streams(physioad.load(tmp_path / "stock.ckpt"))


def check_scores(detector, data):
    rows, layout = data.test[data.windows.column("scorable")[data.test]][:12], data.layout
    scores = scored(detector, data, rows)
    assert scores.score.shape == (len(rows),)
    assert scores.score.isfinite().all()
    assert scores.score.unique().numel() > 1, "the score ignores its input"
    for explanation in [scores.map, *scores.traces.values()]:
        if explanation is not None:
            assert explanation.shape == (len(rows), layout.channel_count, layout.length)
    if scores.contributions is not None:
        assert scores.contributions.shape[1] == len(detector.contribution_names())
    together = score_columns(scores)

    # Rule 5: other batches, another order and another state of the global generator.
    torch.manual_seed(123)
    order = np.random.default_rng(0).permutation(len(rows))
    for part in np.split(order, [1, 4]):
        if len(part):
            for key, values in score_columns(scored(detector, data, rows[part])).items():
                np.testing.assert_allclose(values, together[key][part], 1e-3, 1e-5, err_msg=key)


def check_the_command_agrees(name, detector, data, path):
    run = study(path, *contract_overrides(name), "evaluation.resamples=0")
    table = data.test_windows.assign(stock=predicted(detector, data))
    table = table.merge(run.scores, on=["recording", "start_s"], validate="1:1")
    assert len(table) == len(run.scores) == len(data.test)
    np.testing.assert_allclose(table.stock, table.score, rtol=1e-6)
    assert detector.deployment.threshold == pytest.approx(table.threshold[0], rel=1e-6)
    (figures,) = stock_trainer().test(detector, datamodule=data, verbose=False)
    for key in ("auroc", "average_precision", "recall"):
        assert figures[f"test/{key}"] == pytest.approx(run.metrics["pooled"][key], abs=1e-6)
    path.joinpath("folds/split/model.ckpt").rename(path.parent / "run.ckpt")


def check_checkpoints(detector, data, trainer, folder):
    trainer.save_checkpoint(folder / "stock.ckpt")
    for path in (folder / "stock.ckpt", folder / "run.ckpt"):
        assert torch.load(path, weights_only=True)["format_version"] == 1
        again = type(detector).load_from_checkpoint(path)
        assert again.deployment.limits == pytest.approx(detector.deployment.limits, rel=1e-6)
        assert again.constructor_settings == detector.constructor_settings
        np.testing.assert_allclose(predicted(again, data), predicted(detector, data), 1e-6, 1e-8)
    assert physioad.load(folder / "stock.ckpt").detector.notes() == detector.notes()


def check_recordings_and_streams(monitor):
    monitor.detector.deployment.threshold, view = -np.inf, monitor.view
    length_s = max(view.shortest_s, view.baseline_s) + 2 * view.block_s
    recording = sources(subjects=1, trials=1, trial_s=length_s, seed=9)[0].load()
    samples = {channel.name: channel.samples for channel in recording.channels}
    found = monitor.score(samples, rate_hz=256)
    assert len(found.scores) > 1 and found.scores.score.notna().all()
    assert [event.kind for event in found.events] == ["anomaly"] and found.events[0].summary

    stream, table = monitor.stream(rate_hz=256, channels=list(samples)), pd.DataFrame(samples)
    half = len(table) * 2 // 3
    parts = [stream.push(table[:half]), stream.push(table[half:]), stream.close()]
    streamed = np.concatenate([part.scores.score for part in parts])
    np.testing.assert_allclose(streamed, found.scores.score, rtol=1e-4, atol=1e-5)


def test_every_detector_has_a_config():
    classes = {
        item
        for module in pkgutil.iter_modules(physioad.models.__path__)
        for item in vars(importlib.import_module(f"physioad.models.{module.name}")).values()
        if inspect.isclass(item) and issubclass(item, Detector)
    }
    bases = {base for item in classes for base in item.__mro__[1:]}
    assert {f"{item.__module__}.{item.__name__}" for item in classes - bases} <= known_targets(
        "model"
    )
