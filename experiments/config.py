"""The resolved config as plain data, and what of it makes a run the run that it is."""

from __future__ import annotations

import subprocess
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from omegaconf import DictConfig, OmegaConf

from .. import __version__
from ..files import digest

Config = dict[str, Any]
GROUPS = ("experiment", "method", "data", "view", "model", "protocol", "threshold")
# These say where and how a run is computed, not what, so a run may be resumed with others.
CIRCUMSTANCES = (
    *("output", "fold", "jobs", "logger", "provenance", "names"),
    *("data.cache", "data.num_workers", "data.download", "data.strict", "data.usual"),
    *("trainer.accelerator", "trainer.devices", "trainer.num_nodes"),
)
LIBRARIES = ("torch", "lightning", "numpy", "scipy", "scikit-learn", "neurokit2", "pandas")


def resolve(composed: DictConfig, choices: Mapping[str, Any]) -> Config:
    """Plain data, with `names` holding the choice made in each group."""
    config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    config["names"] = {group: choices.get(group) for group in GROUPS}
    if config["data"]["root"] is not None:
        config["data"]["root"] = str(Path(str(config["data"]["root"])).expanduser().resolve())
    if type(config["data"]["contamination"]) is int:
        config["data"]["contamination"] = float(config["data"]["contamination"])
    return config


def make_config(overrides: Sequence[str] = ()) -> Config:
    """The config that `train.py` would make of these arguments."""
    with initialize_config_module("physioad.configs", version_base="1.3"):
        composed = compose("train", list(overrides), return_hydra_config=True)
    choices = dict(composed.hydra.runtime.choices)
    return resolve(
        OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"]), choices
    )


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def identity(config: Config) -> dict[str, Any]:
    """The settings that decide a run's results, by dotted key. 10 and 10.0 are one value."""
    return {
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key, value in flatten(config)
        if value is not None and not f"{key}.".startswith(tuple(f"{c}." for c in CIRCUMSTANCES))
    }


def default_name(config: Config) -> str:
    names = config["names"]
    return f"{names['experiment'] or names['data']}-{names['model']}-{digest(identity(config), 8)}"


def provenance() -> dict[str, Any]:
    versions = {"physioad": __version__} | {name: version(name) for name in LIBRARIES}
    return {"versions": versions, "commit": _commit()}


def _commit() -> str | None:
    root = Path(__file__).parents[1]
    if not (root / ".git").exists():
        return None
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return (
            subprocess.run(command, cwd=root, capture_output=True, text=True).stdout.strip() or None
        )
    except OSError:
        return None
