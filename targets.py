"""Building what a config's `_target_` names, without letting a file choose arbitrary code."""

from __future__ import annotations

import importlib
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from .errors import ConfigError

CONFIGS = Path(__file__).parent / "configs"


@cache
def known_targets(group: str) -> frozenset[str]:
    """Every `_target_` that the package's own files in `configs/<group>` name."""
    texts = (path.read_text(encoding="utf-8") for path in (CONFIGS / group).glob("*.yaml"))
    lines = (line for text in texts for line in text.splitlines() if line.startswith("_target_:"))
    return frozenset(yaml.safe_load(line)["_target_"] for line in lines)


def check_targets(settings: Any, group: str, allow: Collection[str], origin: str | Path) -> None:
    """Refuse settings read from `origin` if they name, at any depth, code that is not known."""
    if isinstance(settings, Mapping):
        target = settings.get("_target_")
        if target is not None and str(target) not in known_targets(group) | set(allow):
            raise ConfigError(
                f"{origin} names the {group} {target!r}, which is not part of physioad. "
                f"If you trust that code, pass --allow {target}"
            )
        settings = list(settings.values())
    if isinstance(settings, list | tuple):
        for item in settings:
            check_targets(item, group, allow, origin)


def build(settings: Mapping[str, Any], group: str, *arguments: Any, **extra: Any) -> Any:
    """Call `_target_` with the other settings as plain keyword arguments."""
    options = {key: value for key, value in settings.items() if key != "_target_"}
    module, _, name = str(settings.get("_target_")).rpartition(".")
    try:
        target = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ConfigError(f"{group}._target_: cannot find {module}.{name} ({error}).") from error
    try:
        return target(*arguments, **(extra | options))
    except TypeError as error:
        given = ", ".join(f"{key}={value!r}" for key, value in options.items())
        raise ConfigError(f"A setting of {group} does not fit: {error}.\nGiven: {given}") from error
