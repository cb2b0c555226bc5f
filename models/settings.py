"""Recording the settings that a detector was built with, defaults included.

A checkpoint stores them all, so that a later change of a default cannot change a stored model.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np

from ..data.layout import Layout
from ..errors import ConfigError
from ..targets import target_name


def recording_settings(init: Callable[..., None]) -> Callable[..., None]:
    """Wrap an `__init__` so that it adds to the object's `constructor_settings`.

    The outermost constructor records what it was given. A base class's adds its defaults only if
    a caller could have replaced them through `**common`, so the record can always be passed back.
    """
    signature = inspect.signature(init)
    rest = [item.name for item in signature.parameters.values() if item.kind == item.VAR_KEYWORD]
    # Every detector is given a seed, so a constructor that does not name it passes its rest on.
    passes_on = bool(rest) and "seed" not in signature.parameters

    @wraps(init)
    def wrapper(self: Any, *arguments: Any, **options: Any) -> None:
        state = vars(self)  # nn.Module accepts no attribute before its own __init__
        given = dict(zip(_positional(signature), arguments, strict=False)) | options
        settings = state.setdefault("constructor_settings", {"_target_": target_name(type(self))})
        if "_passes_on" not in state:
            settings |= {key: item for key, item in given.items() if not isinstance(item, Layout)}
        if is_reachable := state.get("_passes_on", True):
            settings |= defaults_of(init, but=[*given, *settings])
        settings.pop("seed", None)
        state["_passes_on"] = is_reachable and passes_on
        init(self, *arguments, **options)

    return wrapper


def _positional(signature: inspect.Signature) -> list[str]:
    items = signature.parameters.values()
    return [item.name for item in items if item.kind == item.POSITIONAL_OR_KEYWORD][1:]


def defaults_of(function: Callable[..., Any], but: Sequence[str] = ()) -> dict[str, Any]:
    """Return those defaults of a class or function that a checkpoint can hold unchanged."""
    defaults = {}
    for name, parameter in inspect.signature(function).parameters.items():
        with suppress(ConfigError):
            if name not in but and storable(parameter.default) == parameter.default:
                defaults[name] = parameter.default
    return defaults


def training_settings_of(kind: Any) -> set[str]:
    """Return the `training_settings` of a detector's class and of all its bases."""
    bases = getattr(kind, "__mro__", ())
    return {name for base in bases for name in vars(base).get("training_settings", ())}


def storable(value: Any, key: str = "model") -> Any:
    """Return a setting as data that loads with `weights_only=True`, or raise ConfigError."""
    if isinstance(value, np.generic | Path):
        return str(value) if isinstance(value, Path) else value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Mapping):
        return {name: storable(item, f"{key}.{name}") for name, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return (tuple if isinstance(value, tuple) else list)(storable(item, key) for item in value)
    raise ConfigError(
        f"{key} is a {type(value).__name__}, which a checkpoint cannot hold. Give numbers, text, "
        "lists or dicts, and build other objects inside the detector."
    )
