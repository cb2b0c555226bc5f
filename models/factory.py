"""Building a detector from its settings."""

from collections.abc import Mapping
from typing import Any

import torch

from ..data.layout import Layout
from ..errors import ConfigError
from ..targets import build, find_target
from .contract import DetectorContract


def build_detector(settings: Mapping[str, Any], layout: Layout, seed: int = 0) -> Any:
    """Return a new detector whose initial weights depend on `seed` alone."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        detector = build(settings, "model", layout, seed=seed)
    if not isinstance(detector, DetectorContract):
        raise ConfigError(f"model._target_: {settings['_target_']} is not a Detector.")
    if find_target(settings, "model") is not type(detector):  # a function, with its own arguments
        detector.constructor_settings = dict(settings)
    elif isinstance(settings["_target_"], str):  # the name that the user will give to --allow
        detector.constructor_settings["_target_"] = settings["_target_"]
    return detector
