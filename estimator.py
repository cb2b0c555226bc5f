"""Any detector as a scikit-learn estimator, for windows that are in memory already."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .data.arrays import array_windows, as_windows
from .data.cache import WindowedData
from .data.formats.base import make_channel
from .data.recording import Recording
from .data.views.raw import RawView
from .errors import ConfigError
from .evaluation.thresholds.base import Boundary
from .experiments.distributed import on_one_device
from .experiments.evaluator import score_column
from .experiments.launching import compose_config
from .experiments.plan import configured_detector, make_plan
from .experiments.trainer import fit
from .models.base import Detector
from .models.checkpoint import save_checkpoint
from .models.scoring import score_windows

_OWN_PARAMETERS = ("model", "rate_hz", "channels", "seconds", "overrides", "seed")


class Estimator(BaseEstimator):
    """Fits a detector on windows in memory. As in PyOD, a larger score, and 1, are anomalous.

    `X` is an array of (windows, channels, time) in physical units, with NaN in gaps. For one
    channel, (windows, time) will do. A DataFrame with a column for each channel is a recording,
    which is cut into windows of `seconds`, unless its rows are indexed by (window, time).

    Args:
        model: A choice of `model=`, such as "conv_ae", or your own subclass of `Detector`.
        rate_hz: The sampling rate of `X`.
        channels: The channels' names, with units if they are known: "ECG (mV)". Names tell
            `robust` what it sees, and `detect.py` what to read. By default a DataFrame's columns.
        seconds: The length of the windows that a DataFrame of a recording is cut into.
        overrides: Arguments of `train.py`, such as "threshold.percentile=99" or "trainer=cpu".
        seed: Seeds the weights, the batch order and the choice of validation windows.
        settings: The detector's settings, such as `epochs=5`. They are parameters like the rest.

    Attributes:
        detector_: The fitted `Detector`.
        threshold_: The score above which `predict` gives 1.
    """

    def __init__(
        self,
        model: str | type[Detector] = "robust",
        *,
        rate_hz: float | None = None,
        channels: Sequence[str] | None = None,
        seconds: float = 10.0,
        overrides: Sequence[str] = (),
        seed: int = 0,
        **settings: Any,
    ) -> None:
        self.model, self.rate_hz, self.channels = model, rate_hz, channels
        self.seconds, self.overrides, self.seed = seconds, overrides, seed
        self.set_params(**settings)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments, the detector's settings included."""
        return {name: value for name, value in vars(self).items() if name == name.strip("_")}

    def set_params(self, **params: Any) -> Self:
        """Change arguments of the constructor. `fit` refuses a setting that the detector lacks."""
        self.__dict__.update(params)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "outlier_detector"  # so that scorers may call `decision_function`
        return tags

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Fit the detector, holding out a fifth of the windows for early stopping and threshold.

        Args:
            X: The training windows, which may include anomalies.
            y: (windows,) 0 or 1. Only supervised detectors and thresholds read it.
            groups: (windows,) subjects. With them, whole subjects are held out. Give them when
                windows overlap, or when the detector is meant for other people.
        """
        if not (isinstance(self.rate_hz, int | float | np.number) and 0 < self.rate_hz < np.inf):
            raise ConfigError("Give the sampling rate of X as Estimator(..., rate_hz=...).")
        words = [self.overrides] if isinstance(self.overrides, str) else self.overrides
        if any(re.match(r"\W*(view|experiment|method|protocol=)", item) for item in words):
            raise ConfigError("X is cut already, so overrides cannot choose a view or a protocol.")
        rate_hz, defaults = float(self.rate_hz), ["protocol=full", "data.contamination=natural"]
        overrides = [*defaults, f"seed={self.seed}", f"protocol.seed={self.seed}", *words]
        settings = {k: item for k, item in self.get_params().items() if k not in _OWN_PARAMETERS}
        config = compose_config(overrides, self.model, settings)
        signals, titles = as_windows(X, self.channels, round(self.seconds * rate_hz))
        channels = tuple(make_channel(title, np.empty(0), rate_hz) for title in titles)
        view = RawView(seconds=signals.shape[2] / rate_hz).bind(Recording("X", channels))
        windows = array_windows(signals, view, y, groups)
        plan = make_plan(config, WindowedData(windows, view, problems={}, tallies={}, warnings=[]))
        data = plan.data(plan.folds[0])
        detector, ranks = configured_detector(config, data), on_one_device(config["trainer"])
        fit(detector, data, config, ranks)
        self.detector_, self.threshold_ = detector, detector.deployment.threshold
        self._titles, self._view, self._device = titles, view, ranks.device
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Return (windows,) scores, larger if anomalous. A window that lacks too much gets NaN."""
        check_is_fitted(self, "detector_")
        detector = self.detector_.to(self._device)
        signals, _ = as_windows(X, self._titles, detector.layout.length)
        windows, rows = array_windows(signals, self._view), np.arange(len(signals))
        table = score_windows(detector, windows, rows, detector.batch_options())
        return table[score_column(detector.deployment.score, table)].to_numpy(copy=True)

    def predict(self, X: Any) -> np.ndarray:
        """Return (windows,) integers: 1 where the score passes the threshold, and otherwise 0."""
        scores = self.decision_function(X)
        return Boundary(*self.detector_.deployment.limits).flags(scores).astype(int)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint that `detect.py` and `physioad.load` open."""
        check_is_fitted(self, "detector_")
        save_checkpoint(self.detector_, Path(path).expanduser())
