"""From a detector's settings to the detector, and from the detector to what it is served."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import torch

from ..data.layout import Layout
from ..data.serving import Needs
from ..errors import ConfigError
from ..targets import build
from .base import Detector


def build_detector(settings: Mapping[str, Any], layout: Layout, seed: int = 0) -> Detector:
    """A fresh detector whose initial weights depend on `seed` alone."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        detector = build(settings, "model", layout, seed=seed)
    if not isinstance(detector, Detector):
        raise ConfigError(f"model._target_: {settings['_target_']} is not a Detector.")
    return detector


def needs_of(
    detector: Detector,
    masking: str | None = None,
    mask_share: float = Needs.mask_share,
    batch_size: int | None = None,
) -> Needs:
    """What to serve `detector`, given the settings under `data`."""
    return Needs(
        batch_size or detector.batch_size,
        detector.features,
        (masking or detector.default_masking) if detector.uses_masks else None,
        mask_share,
        detector.uses_labels,
    )
