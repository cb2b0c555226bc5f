"""The beats and waves inside short ECG windows, found by NeuroKit2."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np


class Heartbeats(NamedTuple):
    """Sample numbers, one for each beat. A wave that was not found is NaN."""

    r_peaks: np.ndarray
    p_peaks: np.ndarray
    t_peaks: np.ndarray


def find_heartbeats(windows: np.ndarray, rate_hz: float, *, waves: bool = True) -> list[Heartbeats]:
    """For each row. A flat, short or beatless one has no beats, and a single beat has no waves."""
    import neurokit2

    cleaned = np.zeros(windows.shape)
    with _tolerant():
        # The two steps of `ecg_clean`, which would design its filter again for every window.
        level = neurokit2.signal_filter(windows, rate_hz, lowcut=0.5, order=5)
        cleaned = neurokit2.signal_filter(level, rate_hz, method="powerline")
    cleaned[np.ptp(windows, axis=1) == 0] = 0
    return [_heartbeats(ecg, rate_hz, waves) for ecg in cleaned]


def _heartbeats(ecg: np.ndarray, rate_hz: float, waves: bool) -> Heartbeats:
    from neurokit2 import ecg_findpeaks

    # `ecg_delineate(method="prominence")` spends four fifths of its time on a table we don't use.
    from neurokit2.ecg.ecg_delineate import _prominence_ecg_delineator as delineate

    r_peaks = np.empty(0, dtype=int)
    with _tolerant():
        r_peaks = ecg_findpeaks(ecg, rate_hz)["ECG_R_Peaks"].astype(int)
    p_peaks, t_peaks = np.full((2, len(r_peaks)), np.nan)
    if waves and len(r_peaks) > 1:
        with _tolerant():
            found = delineate(ecg, r_peaks, rate_hz)
            p_peaks[:], t_peaks[:] = found["ECG_P_Peaks"], found["ECG_T_Peaks"]
    return Heartbeats(r_peaks, p_peaks, t_peaks)


@contextmanager
def _tolerant() -> Iterator[None]:
    """NeuroKit2 reports too few beats or samples with whichever error comes first."""
    with warnings.catch_warnings(), suppress(ValueError, IndexError, TypeError):
        warnings.simplefilter("ignore")
        yield
