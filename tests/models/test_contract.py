"""What every detector owes the rest of the code. A new file in configs/model joins by itself."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest
import torch

import physioad.models
from physioad.models.base import Detector
from physioad.models.checkpoint import load_checkpoint, save_checkpoint
from physioad.models.scoring import score_arrays, score_columns
from physioad.targets import known_targets
from support.contract import DETECTORS, contract_fit


def scored(checkpoint, data, rows):
    arrays = data.windows.read(rows, checkpoint.needs.features)
    return score_arrays(checkpoint.detector, arrays, checkpoint.needs)


@pytest.mark.parametrize("name", DETECTORS)
def test_detector_keeps_the_contract(name, tmp_path):
    checkpoint, data = contract_fit(name)
    rows = data.test[data.windows.column("scorable")[data.test]][:12]
    layout = data.windows.layout

    scores = scored(checkpoint, data, rows)
    assert scores.score.shape == (len(rows),)
    assert scores.score.isfinite().all()
    assert scores.score.unique().numel() > 1, "the score ignores its input"
    for explanation in [scores.map, *scores.traces.values()]:
        if explanation is not None:
            assert explanation.shape == (len(rows), layout.channel_count, layout.length)
    if scores.contributions is not None:
        assert scores.contributions.shape[1] == len(checkpoint.detector.contribution_names())
    whole = score_columns(scores)

    # Rule 5: other batches, another order and another state of the global generator.
    torch.manual_seed(123)
    order = np.random.default_rng(0).permutation(len(rows))
    for part in np.split(order, [1, 4]):
        if len(part):
            for column, values in score_columns(scored(checkpoint, data, rows[part])).items():
                np.testing.assert_allclose(values, whole[column][part], 1e-3, 1e-5, err_msg=column)

    save_checkpoint(checkpoint, tmp_path / "model.ckpt")
    assert torch.load(tmp_path / "model.ckpt", weights_only=True)["format_version"] == 1
    reloaded = load_checkpoint(tmp_path / "model.ckpt")
    for column, values in score_columns(scored(reloaded, data, rows)).items():
        np.testing.assert_allclose(values, whole[column], 1e-6, 1e-8, err_msg=column)
    assert reloaded.detector.notes() == checkpoint.detector.notes()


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
