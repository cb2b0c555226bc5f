"""Composing the config as plain data, and telling which of its keys decide a run's results."""

import shlex
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_module
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig, OmegaConf

from .. import __version__
from ..files import digest
from ..fingerprints import RELEASE_KEY, code_fingerprint
from ..targets import CONFIGS, importable_names

Config = dict[str, Any]
GROUPS = ("experiment", "method", "data", "view", "model", "protocol", "threshold")
VIEW_CHOICE = "view_choice"  # the key under which a run stores what view=auto chose
# These say where and how a run is computed, not what, so a run may be resumed with others.
RUNTIME_KEYS = (
    *("output", "fold", "jobs", "logger", "provenance", "names", VIEW_CHOICE),
    *("data.cache", "data.num_workers", "data.download", "data.strict", "data.usual"),
    *("trainer.accelerator", "trainer.devices", "trainer.num_nodes"),
    *("trainer.logger", "trainer.profiler", "trainer.enable_progress_bar"),
)
LIBRARIES = ("torch", "lightning", "numpy", "scipy", "scikit-learn", "neurokit2", "pandas")


@cache
def register_methods() -> None:
    """Make each row of `pain_methods.yaml` a choice of `method=`."""
    for name, row in yaml.safe_load((CONFIGS / "pain_methods.yaml").read_text("utf-8")).items():
        row["defaults"] = [{"override /model": row.pop("model")}]
        ConfigStore.instance().store(name, row, group="method", package="_global_")


def resolve(composed: DictConfig, choices: Mapping[str, Any]) -> Config:
    """Return the config as plain data, with `names` holding the choice made in each group."""
    config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    config["names"] = {group: choices.get(group) for group in GROUPS}
    if config["data"]["root"] is not None:
        config["data"]["root"] = str(Path(str(config["data"]["root"])).expanduser().resolve())
    if type(config["data"]["contamination"]) is int:
        config["data"]["contamination"] = float(config["data"]["contamination"])
    return config


def make_config(overrides: Sequence[str] = ()) -> Config:
    """Return the config that `train.py` would make of these arguments, `--config-dir=` included."""
    flag = "--config-dir="
    folders = [
        Path(item.removeprefix(flag)).resolve() for item in overrides if item.startswith(flag)
    ]
    words = [item for item in overrides if not item.startswith(flag)]
    words += [f"hydra.searchpath={[f'file://{folder}' for folder in folders]}"] * bool(folders)
    register_methods()
    callers = GlobalHydra.instance().hydra  # the caller may be a Hydra app too
    GlobalHydra.instance().clear()
    try:
        with initialize_config_module("physioad.configs", version_base="1.3"):
            composed = compose("train", words, return_hydra_config=True)
    finally:
        GlobalHydra.instance().hydra = callers
    choices = dict(composed.hydra.runtime.choices)
    return resolve(
        OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"]), choices
    )


def merged(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> Config:
    """Return nested settings with changes applied. Another `_target_` replaces all beside it."""
    result = dict(settings)
    for key, new in changes.items():
        old = result.get(key)
        is_nested = isinstance(old, Mapping) and isinstance(new, Mapping)
        is_same = is_nested and new.get("_target_") in (None, old.get("_target_"))  # type: ignore[union-attr]
        result[key] = merged(old, new) if is_same else new  # type: ignore[arg-type]
    return result


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each setting of a nested config with its dotted key."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def identity(config: Config) -> dict[str, Any]:
    """Return the settings that decide a run's results, by dotted key. 10 and 10.0 are one value."""
    return {
        key: int(value) if isinstance(value, float) and value.is_integer() else value
        for key, value in flatten(config)
        if value is not None and not f"{key}.".startswith(tuple(f"{c}." for c in RUNTIME_KEYS))
    }


def as_stored(config: Config, stored: Mapping[str, Any]) -> Config:
    """Return the config to carry on a run with, given the config that the run has stored.

    A detector's open setting that the run's release did not have is left out. The constructor's
    default then applies, which is what that release did.
    """

    def known(settings: Mapping[str, Any], old: Mapping[str, Any]) -> Config:
        return {
            key: known(value, old.get(key) or {}) if isinstance(value, Mapping) else value
            for key, value in settings.items()
            if value is not None or key in old
        }

    return config | {"model": known(config["model"], stored["model"])}


def view_choice_lines(config: Mapping[str, Any]) -> list[str]:
    """Return what `view=auto` chose and why, and how to repeat it, or nothing for other views."""
    if not (choice := config.get(VIEW_CHOICE)):
        return []
    return [*choice["reasons"], f"The same by hand: {shlex.join(choice['overrides'])}"]


def study_code(config: Mapping[str, Any], model_names: Sequence[str]) -> dict[str, str]:
    """Return the fingerprint of the code that computes this config's results, by module.

    `model_names` are the detector's `code_names`. The code that reads recordings is left out,
    since a run keeps a checksum of the windows.
    """
    groups = ("view", "protocol", "threshold", "cleaning", "callbacks")
    names = importable_names([config.get(group) for group in groups])
    ignore = ["lightning", "physioad.data.formats", "physioad.data.datasets"]
    core = ["physioad.experiments.fold", "physioad.models.trainable"]
    return code_fingerprint([*names, *model_names, *core], ignore) | {RELEASE_KEY: __version__}


def default_name(config: Config) -> str:
    """Return the folder name that this config gets every time."""
    names = config["names"]
    return f"{names['experiment'] or names['data']}-{names['model']}-{digest(identity(config), 8)}"


def provenance() -> dict[str, Any]:
    """Return the versions of the libraries, and the commit if this is a clone."""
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
