"""The checkpoint: everything needed to score a new recording, as tensors and plain data."""

from __future__ import annotations

import io
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from .. import __version__
from ..data.serving import Needs
from ..data.views.base import View
from ..errors import DataError, PhysioadError
from ..files import atomic, plain
from ..targets import build, check_targets
from .base import Detector
from .registry import build_detector, needs_of

FORMAT_VERSION = 1


@dataclass
class Checkpoint:
    detector: Detector
    model: Mapping[str, Any]  # the settings that build the detector
    view: View  # bound: it names the channels, their units and the rate
    masking: str | None = None
    mask_share: float = Needs.mask_share
    score: str | None = None  # the variant that the threshold applies to; None is the main score
    threshold: float = math.inf  # a score above it is flagged
    lower_threshold: float = -math.inf  # and so is one below this
    facts: dict[str, Any] = field(default_factory=dict)  # `model`, `threshold`, `uses_labels`

    @property
    def needs(self) -> Needs:
        return needs_of(self.detector, self.masking, self.mask_share)


def save_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    content = {
        "format_version": FORMAT_VERSION,
        "physioad_version": __version__,
        "model": plain(dict(checkpoint.model)),
        "seed": checkpoint.detector.seed,
        "view": checkpoint.view.settings(),
        "channels": list(checkpoint.detector.layout.channels),
        "masking": checkpoint.masking,
        "mask_share": float(checkpoint.mask_share),
        "score": checkpoint.score,
        "threshold": float(checkpoint.threshold),
        "lower_threshold": float(checkpoint.lower_threshold),
        "facts": plain(checkpoint.facts),
        "state_dict": cpu_state(checkpoint.detector),
    }
    save_tensors(content, path)


def cpu_state(module: torch.nn.Module) -> dict[str, Any]:
    """A copy of the weights and buffers that later training leaves alone."""
    return {
        name: value.detach().to("cpu", copy=True) if isinstance(value, torch.Tensor) else value
        for name, value in module.state_dict().items()
    }


def save_tensors(content: Mapping[str, Any], path: Path) -> None:
    # Through memory, since torch reports a full disk as an unreadable internal error.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    with atomic(path) as scratch:
        scratch.write_bytes(buffer.getbuffer())


def read_checkpoint(path: Path) -> dict[str, Any]:
    """A checkpoint's content, with no detector built and no code run."""
    if not path.is_file():
        raise DataError(f"{path} does not exist. Give a run folder or a model.ckpt file.")
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # damaged files fail in many ways inside the unpickler
        raise DataError(
            f"{path} is damaged, or holds more than tensors and plain data, so it was not opened."
        ) from error
    if not isinstance(content, dict) or not isinstance(content.get("format_version"), int):
        raise DataError(f"{path} is not a physioad checkpoint: it has no format_version.")
    if content["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {content['format_version']}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade physioad."
        )
    return content


def load_checkpoint(
    path: str | Path, allow: Collection[str] = (), model: Mapping[str, Any] | None = None
) -> Checkpoint:
    """Open a checkpoint on the CPU.

    `allow` lists the `_target_` names of the user's own detectors and views. `model` replaces the
    stored settings, for those that only affect scoring.
    """
    content = read_checkpoint(path := Path(path))
    try:
        model = model or content["model"]
        check_targets(model, "model", allow, path)
        check_targets(content["view"], "view", allow, path)
        view = build(content["view"], "view")
        detector = build_detector(model, view.layout(), content["seed"])
        detector.load_state_dict(content["state_dict"])
        keys = ("masking", "mask_share", "score", "threshold", "lower_threshold", "facts")
        return Checkpoint(detector.eval(), model, view, **{key: content[key] for key in keys})
    except PhysioadError:
        raise
    except (KeyError, RuntimeError, AttributeError, TypeError, AssertionError) as error:
        cause = " ".join(str(error).split())[:300]
        raise DataError(f"{path} does not fit the detector's settings: {cause}") from error
