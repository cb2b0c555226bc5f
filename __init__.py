"""Anomaly detection in physiological signals, without examples of the anomalies.

The names in `__all__` are the public API. They load on first use, since torch takes seconds.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "api": ("make_datamodule", "make_detector", "run_study"),
    "estimator": ("Estimator",),
    "monitoring.monitor": ("load", "Monitor", "Stream", "Detection"),
    "monitoring.scan": ("scan",),
    "monitoring.events": ("Event",),
    "monitoring.explain": ("Explainer",),
    "models.base": ("Detector", "Scores", "Batches", "window_noise"),
    "models.trainable": ("TrainableDetector", "reconstruction_scores"),
    "data.batch": ("Batch",),
    "data.layout": ("Layout",),
    "data.views.base": ("View", "Block", "Piece"),
    "data.views.raw": ("RawView",),
    "data.datasets.source": ("Source",),
    "data.recording": ("Recording", "Channel", "Interval"),
    "data.formats": ("read_recording",),
    "evaluation.events": ("continuous_figures",),
    "evaluation.vus": ("volumes",),
    "errors": ("PhysioadError", "DataError", "ConfigError"),
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module 'physioad' has no attribute {name!r}")
