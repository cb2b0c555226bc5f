"""Building what a config's `_target_` names, without letting a file choose arbitrary code."""

from collections.abc import Collection, Iterator, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

from .errors import ConfigError

CONFIGS = Path(__file__).parent / "configs"


@cache
def known_targets(group: str) -> frozenset[str]:
    """Return every `_target_` that the package's own files in `configs/<group>` name."""
    texts = (path.read_text(encoding="utf-8") for path in (CONFIGS / group).glob("*.yaml"))
    lines = (line for text in texts for line in text.splitlines() if line.startswith("_target_:"))
    return frozenset(yaml.safe_load(line)["_target_"] for line in lines)


@cache
def builtin_feature_sets() -> list[str]:
    """Return the names of the modules in `data/features`."""
    return sorted(path.stem for path in (CONFIGS.parent / "data" / "features").glob("[!_]*.py"))


def target_name(item: Any) -> str:
    """Return the dotted name by which a `_target_` refers to a class or function."""
    return f"{item.__module__}.{item.__name__}"


def named_code(settings: Any) -> Iterator[str]:
    """Yield each `_target_` and feature set that the settings name, at any depth."""
    if isinstance(settings, Mapping):
        if settings.get("_target_") is not None:
            yield str(settings["_target_"])
        if isinstance(settings.get("features"), str):
            yield from settings["features"].split("+")
        settings = list(settings.values())
    if isinstance(settings, list | tuple):
        for item in settings:
            yield from named_code(item)


def importable_names(settings: Any) -> list[str]:
    """Return `named_code`, with each of the package's feature sets under its module's name."""
    own = {name: f"physioad.data.features.{name}" for name in builtin_feature_sets()}
    return [own.get(name, name) for name in named_code(settings)]


def check_targets(settings: Any, group: str, allow: Collection[str], origin: str | Path) -> None:
    """Refuse settings read from `origin` if they name code that is neither ours nor allowed."""
    for name in named_code(settings):
        if name not in {*known_targets(group), *builtin_feature_sets(), *allow}:
            raise ConfigError(
                f"{origin} names the {group} {name!r}, which is not part of physioad. "
                f"If you trust that code, pass --allow {name} (in Python, allow=[{name!r}])"
            )


def locate(name: str) -> Any:
    """Import a dotted name, or raise ImportError."""
    module, _, attribute = name.rpartition(".")
    if not all(name.split(".")):
        raise ImportError(f"{name!r} is not a dotted name")
    found = getattr(import_module(module), attribute, None) if module else None
    return import_module(name) if found is None else found


def find_target(settings: Mapping[str, Any], group: str) -> Any:
    """Return the class or function that `_target_` is, or names."""
    target = settings.get("_target_")
    try:
        return target if callable(target) else locate(str(target))
    except ImportError as error:
        raise ConfigError(f"{group}._target_: cannot find {target} ({error}).") from error


def build(settings: Mapping[str, Any], group: str, *arguments: Any, **extra: Any) -> Any:
    """Call `_target_` with the other settings as plain keyword arguments."""
    options = {key: value for key, value in settings.items() if key != "_target_"}
    try:
        return find_target(settings, group)(*arguments, **(extra | options))
    except TypeError as error:
        given = ", ".join(f"{key}={value!r}" for key, value in options.items())
        raise ConfigError(f"A setting of {group} does not fit: {error}.\nGiven: {given}") from error
