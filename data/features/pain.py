"""`model.features=pain`: Table 4.1 of the pain thesis, for every EDA, ECG and EMG channel."""

import numpy as np

from ...errors import ConfigError
from ...signals.pain_features import FEATURES, NAMES
from ..layout import Layout


def names(layout: Layout) -> tuple[str, ...]:
    """Return the name of each column of `compute`. Raises ConfigError without a usable channel."""
    if not NAMES.keys() & set(layout.types):
        raise ConfigError(
            "model.features=pain needs an EDA, ECG or EMG channel, and the windows have "
            f"{', '.join(layout.channels)}. Choose one with view.channels."
        )
    return tuple(
        f"{channel}_{name}"
        for channel, kind in zip(layout.channels, layout.types, strict=True)
        for name in NAMES.get(kind, ())
    )


def compute(signals: np.ndarray, layout: Layout) -> np.ndarray:
    """Compute the features of windows (windows, channels, time), as (windows, features)."""
    columns = []
    for index, kind in enumerate(layout.types):
        if kind in FEATURES:
            found = FEATURES[kind](signals[:, index].astype(np.float64), layout.rate_hz)
            columns += [found[name] for name in NAMES[kind]]
    return np.stack(columns, axis=1)
