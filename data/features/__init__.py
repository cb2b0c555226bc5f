"""Feature sets: numbers computed once for each window, cached, and shared by all folds.

A feature set is a module of this package with two functions:

    names(layout) -> tuple[str, ...]
    compute(signals, layout) -> array of shape (windows, features)

`signals` has shape (windows, channels, time) and is finite, in physical units. A row depends on
its own window alone. A feature that a window does not have, such as RMSSD without beats, is NaN.
"""

from __future__ import annotations

import importlib
import pkgutil
from typing import NamedTuple, Protocol, cast

import numpy as np

from ...errors import ConfigError
from ..layout import Layout


class FeatureSet(Protocol):
    def names(self, layout: Layout) -> tuple[str, ...]: ...

    def compute(self, signals: np.ndarray, layout: Layout) -> np.ndarray: ...


class _Joined(NamedTuple):
    parts: list[FeatureSet]

    def names(self, layout: Layout) -> tuple[str, ...]:
        return tuple(name for part in self.parts for name in part.names(layout))

    def compute(self, signals: np.ndarray, layout: Layout) -> np.ndarray:
        return np.hstack([part.compute(signals, layout) for part in self.parts])


def feature_set(name: str) -> FeatureSet:
    """The set of that name. `a+b` gives the features of `a`, then those of `b`."""
    if "+" in name:
        return _Joined([feature_set(part) for part in name.split("+")])
    known = sorted(module.name for module in pkgutil.iter_modules(__path__))
    if name not in known:
        raise ConfigError(f"model.features: no feature set {name!r}. Choose from {known}.")
    return cast(FeatureSet, importlib.import_module(f".{name}", __name__))


def compute_features(name: str, signals: np.ndarray, layout: Layout) -> np.ndarray:
    """A feature set's values as detectors receive them: float32, and NaN where not finite."""
    with np.errstate(over="ignore"):
        values = np.asarray(feature_set(name).compute(signals, layout), np.float32, order="C")
    return np.where(np.isfinite(values), values, np.float32("nan"))
