"""The R, P and T peaks in short ECG windows, for the features of the two pain papers."""

from typing import NamedTuple

import numpy as np

from .beats import find_peaks, ignoring_short_signals


class EcgWaves(NamedTuple):
    """The sample numbers of one window's peaks, each (beats,). A wave not found is NaN."""

    r_peaks: np.ndarray
    p_peaks: np.ndarray
    t_peaks: np.ndarray


def find_ecg_waves(windows: np.ndarray, rate_hz: float, *, waves: bool = True) -> list[EcgWaves]:
    """Find the R, P and T peaks in each row of `windows`, (windows, time); only R without `waves`.

    A flat, short or beatless row has no beats, and a single beat has no P or T wave.
    """
    import neurokit2

    cleaned = np.zeros(windows.shape)
    with ignoring_short_signals():
        # The two steps of `ecg_clean`, which would design its filter again for every window.
        level = neurokit2.signal_filter(windows, rate_hz, lowcut=0.5, order=5)
        cleaned = neurokit2.signal_filter(level, rate_hz, method="powerline")
    cleaned[np.ptp(windows, axis=1) == 0] = 0
    return [_waves(ecg, rate_hz, waves) for ecg in cleaned]


def _waves(ecg: np.ndarray, rate_hz: float, waves: bool) -> EcgWaves:
    # `ecg_delineate(method="prominence")` spends four fifths of its time on a table we don't use.
    from neurokit2.ecg.ecg_delineate import _prominence_ecg_delineator as delineate

    r_peaks = find_peaks(ecg, rate_hz, "ecg")
    p_peaks, t_peaks = np.full((2, len(r_peaks)), np.nan)
    if waves and len(r_peaks) > 1:
        with ignoring_short_signals():
            found = delineate(ecg, r_peaks, rate_hz)
            p_peaks[:], t_peaks[:] = found["ECG_P_Peaks"], found["ECG_T_Peaks"]
    return EcgWaves(r_peaks, p_peaks, t_peaks)
