"""A checkpoint holds every setting, so that no later default can change it."""

import math

import numpy as np
import pytest
import torch

from physioad import ConfigError, Detector, Layout
from physioad.models.factory import build_detector
from physioad.models.settings import storable
from support.detectors import model_settings

LAYOUT = Layout(("a", "b"), ("ecg", "eda"), ("", ""), 8.0, 64)


class Parent(Detector):
    def __init__(self, layout, gain=2.0, *, limit=math.inf, activation=torch.tanh, **common):
        super().__init__(layout, normalisation="none", **common)


class Child(Parent):
    def __init__(self, layout, *, shape=(1, 2), **common):
        super().__init__(layout, gain=3.0, **common)


class Closed(Detector):
    def __init__(self, layout, seed=0, **network):
        super().__init__(layout, seed=seed)
        torch.nn.Linear(**network)


COMMON = {"features": None, "default_masking": None, "batch_size": 256}


@pytest.mark.parametrize(
    ("detector", "expected"),
    [
        (Parent(LAYOUT, 5.0), {"gain": 5.0, "limit": math.inf} | COMMON),
        (Child(LAYOUT, limit=1, seed=4), {"shape": (1, 2), "limit": 1} | COMMON),
        (Closed(LAYOUT, in_features=1, out_features=2), {"in_features": 1, "out_features": 2}),
    ],
)
def test_the_record_has_each_default_that_the_constructor_accepts(detector, expected):
    settings = dict(detector.constructor_settings)
    assert settings.pop("_target_").endswith(type(detector).__name__)
    assert settings == expected
    assert type(detector)(LAYOUT, **settings).constructor_settings == detector.constructor_settings


def test_members_and_networks_record_their_defaults_too():
    tsadc = {"_target_": model_settings("tsadc")["_target_"], "dependency": {"width": 4}}
    members = {"first": tsadc, "second": model_settings("robust")}
    ensemble = build_detector(model_settings("ensemble") | {"members": members}, LAYOUT)
    first = ensemble.constructor_settings["members"]["first"]
    assert (first["s2_weight"], first["decay"], first["normalisation"]) == (1.2, 0.9, "standard")
    assert (first["dependency"]["width"], first["dependency"]["prune"]) == (4, 0.1)


def test_numpy_numbers_are_stored_as_plain_ones_and_objects_are_refused():
    assert type(storable({"rate": np.float64(0.1)})["rate"]) is float
    with pytest.raises(ConfigError, match=r"model\.activation is a ReLU"):
        storable(Parent(LAYOUT, activation=torch.nn.ReLU()).constructor_settings)
