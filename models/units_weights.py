"""Pre-trained UniTS weights, from the authors' checkpoints or from a run of this package."""

import argparse
import hashlib
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ..data.download import download
from ..errors import ConfigError
from .layers.units_network import UnitsNetwork

# Tokens belong to one data set's channels, so they are always learned afresh.
TOKENS = ("prompt_tokens.", "mask_tokens.", "cls_tokens.", "category_tokens.", "tokens.")
OPTIONAL_PARTS = ("prompt2forecat.", "cls_head.", "pretrain_head.")
EMBEDDING = "patch_embeddings.value_embedding.weight"
EXPECTED = "Give a published UniTS .pth file, or the model.ckpt of a UniTS run."


def load_weights(network: UnitsNetwork, source: str) -> str:
    """Load all weights but the tokens from a file, run folder or URL, and describe the source."""
    path = _locate(source)
    stored = _backbone(_read(path))
    wanted = {key: value for key, value in network.state_dict().items() if not _is_token(key)}
    unused = {key for key in stored if key.startswith(OPTIONAL_PARTS) and key not in wanted}
    stored = {key: value for key, value in stored.items() if key not in unused}
    if problem := _mismatch(stored, wanted):
        raise ConfigError(f"model.weights: {source} {problem}")
    network.load_state_dict(network.state_dict() | stored)
    with path.open("rb") as file:
        fingerprint = hashlib.file_digest(file, "sha256").hexdigest()
    return f"{source} ({len(stored)} tensors, SHA-256 {fingerprint[:16]})"


def _locate(source: str) -> Path:
    if "://" in source:
        return download(source)
    path = Path(source).expanduser()
    path = path / "model.ckpt" if path.is_dir() else path
    if not path.is_file():
        raise ConfigError(f"model.weights: there is no file {path}. {EXPECTED}")
    return path


def _read(path: Path) -> dict[str, Any]:
    try:
        # The authors' files keep their command line beside the weights.
        with torch.serialization.safe_globals([argparse.Namespace]):
            content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged archive or pickle can raise nearly anything
        raise ConfigError(
            f"model.weights: {path} is damaged, or holds objects other than tensors and plain "
            f"data, which are never loaded. {EXPECTED}"
        ) from error
    if isinstance(content, dict):
        content = content.get("student", content.get("state_dict", content))
    if not isinstance(content, dict):
        raise ConfigError(f"model.weights: {path} holds no named tensors. {EXPECTED}")
    return content


def _backbone(state: dict[str, Any]) -> dict[str, Any]:
    state = {str(key).removeprefix("module."): value for key, value in state.items()}
    # A detector's checkpoint has the network under a prefix, beside a normaliser and a memory.
    prefix = "network." if f"network.{EMBEDDING}" in state else ""
    keys = [key.removeprefix(prefix) for key in state if key.startswith(prefix)]
    return {key: state[prefix + key] for key in keys if not _is_token(key)}


def _is_token(key: str) -> bool:
    return key.startswith(TOKENS) or "cls_prompts" in key


def _mismatch(stored: dict[str, Any], wanted: dict[str, Tensor]) -> str | None:
    """Say why the stored tensors do not fit the network, or return None if they do."""
    if not isinstance(embedding := stored.get(EMBEDDING), Tensor) or embedding.ndim != 2:
        return f"holds no UniTS weights. {EXPECTED}"
    if (width := len(embedding)) != len(wanted[EMBEDDING]):
        return f"has width {width}, not {len(wanted[EMBEDDING])}. Set model.width={width}."
    if missing := sorted(wanted.keys() - stored.keys()):
        return (
            f"lacks {len(missing)} tensors, such as {missing[0]}. Give a pre-training checkpoint."
        )
    if unknown := sorted(stored.keys() - wanted.keys()):
        return f"has {len(unknown)} unknown tensors, such as {unknown[0]}. {EXPECTED}"
    for key, value in stored.items():
        if not isinstance(value, Tensor) or value.shape != wanted[key].shape:
            return f"has a {key} that is not of shape {tuple(wanted[key].shape)}. {EXPECTED}"
        if not value.isfinite().all():
            return f"has values in {key} that are not finite. Pre-train again at a lower rate."
    return None
