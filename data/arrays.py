"""A user's arrays and DataFrames as windows, with a message for each wrong shape."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ArrayError
from .views.base import Piece, View
from .views.cutting import finish
from .windows import Windows


def as_windows(X: Any, channels: Sequence[str] | None, length: int) -> tuple[np.ndarray, list[str]]:
    """Return `X` as (windows, channels, time), and the channels' names.

    `length` is the number of samples in each window that a DataFrame of a recording is cut into.
    """
    names = [channels] if isinstance(channels, str) else list(() if channels is None else channels)
    # A table whose columns are numbered is an array. Named columns are channels.
    if isinstance(X, pd.DataFrame) and not all(str(column).isdigit() for column in X):
        X, names = _frame_windows(X, names, length)
    try:
        signals = np.asarray(X, np.float64)
    except (TypeError, ValueError) as error:
        raise ArrayError(f"X must hold numbers, in windows of one length: {error}") from error
    if signals.ndim == 2 and len(names) == 1 and signals.shape[1] > 1:
        signals = signals[:, None]
    if signals.ndim != 3 or not signals.size:
        raise ArrayError(
            f"X has the shape {signals.shape}, and must be (windows, channels, time). For one "
            "channel give X[:, None, :], and for an uncut recording a DataFrame of its channels."
        )
    if not names:
        raise ArrayError(
            f"Name the {signals.shape[1]} channel(s) of X, as in channels=['ECG', 'PPG']. Its "
            f"shape {signals.shape} is read as (windows, channels, time)."
        )
    if signals.shape[1] != len(names):
        mend = "Give X.transpose(0, 2, 1)." if signals.shape[2] == len(names) else "Mend either."
        raise ArrayError(
            f"X of shape {signals.shape} is read as (windows, channels, time), but the channels "
            f"are {names}. {mend}"
        )
    return signals, names


def _frame_windows(X: pd.DataFrame, names: list[str], length: int) -> tuple[Any, list[str]]:
    X = X.rename(columns=str)
    if not names and (clocks := [n for n in X if X[n].is_monotonic_increasing and X[n].is_unique]):
        raise ArrayError(f"X's column {clocks[0]!r} rises like a clock. Give channels=[...].")
    if missing := [name for name in names if name not in X]:
        raise ArrayError(
            f"X has no column {missing[0]!r}. Give a column for each of {names}, or X.to_numpy() "
            "if each row is a window."
        )
    X = X[names := names or list(X)]
    if (levels := X.index.nlevels) > 1:
        groups = X.groupby([X.index.get_level_values(n) for n in range(levels - 1)], sort=False)
        return [part.sort_index().to_numpy(na_value=np.nan).T for _, part in groups], names
    if not 0 < length <= len(X):
        raise ArrayError(f"X has {len(X)} rows, and a window needs {length}. Check `seconds`.")
    samples = X.to_numpy(na_value=np.nan)[: len(X) // length * length]
    return samples.reshape(-1, length, len(names)).swapaxes(1, 2), names


def array_windows(signals: np.ndarray, view: View, y: Any = None, groups: Any = None) -> Windows:
    """Wrap (windows, channels, time), bridging gaps as `view` would in a recording."""
    layout, count = view.layout(), len(signals)
    if signals.shape[2] != layout.length:
        raise ArrayError(
            f"X has windows of {signals.shape[2]} samples, and the detector was fitted on "
            f"{layout.length} at {layout.rate_hz:g} Hz. Cut or resample them to match."
        )
    for name, values in (("y", y), ("groups", groups)):
        if values is not None and np.shape(values) != (count,):
            raise ArrayError(f"{name} is {np.shape(values)}. Give one for each of {count} windows.")
    if y is not None and not np.isin(y, (0, 1)).all():
        raise ArrayError("y must hold 0 for normal windows and 1 for anomalous ones.")
    cut = finish(view, Piece(signals, np.zeros(count), np.zeros(count)))
    subjects = np.asarray(np.arange(count) if groups is None else groups).astype(str)
    windows = Windows.from_arrays(cut.signals, layout, y, subjects)
    windows.table["scorable"] = cut.scorable
    return windows
