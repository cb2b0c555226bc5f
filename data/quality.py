"""Detect sensor trouble in the raw samples of each window: gaps, flat lines and clipping."""

from collections.abc import Sequence

import numba
import numpy as np

from .views.base import Excerpt

OK, CLIPPING, FLAT, GAP, UNSCORABLE = range(5)  # a window is named after its worst trouble
NAMES = ("ok", "clipping", "flat", "gap", "unscorable")
GAP_S, GAP_SHARE = 1.0, 0.05  # whichever is less
CLIPPED_SHARE, SLOW_CLIPPED_SHARE = 0.01, 0.05  # the second is for breathing and EDA
# How long a live sensor may repeat one value. Temperature, rates and acceleration do so for long.
FLAT_S = dict.fromkeys(("ecg", "ppg", "eeg", "emg", "eog", "bp"), 1.0) | {"resp": 5.0, "eda": 10.0}
UNKNOWN_FLAT_S, WAVEFORM_HZ = 2.0, 25.0  # for a channel of no known type, if it is this fast


def sensor_trouble(
    excerpts: Sequence[Excerpt], start_s: np.ndarray, end_s: np.ndarray
) -> np.ndarray:
    """Return (windows, channels) of the codes OK, CLIPPING, FLAT or GAP.

    `excerpts` holds each channel's raw samples, and `start_s` and `end_s` are (windows,). A
    window's code depends on its own samples alone.
    """
    trouble = np.zeros((len(start_s), len(excerpts)), dtype=np.int8)
    for index, excerpt in enumerate(excerpts):
        rate_hz = excerpt.rate_hz
        flat_s = FLAT_S.get(excerpt.type, 0.0)
        if excerpt.type == "other" and rate_hz >= WAVEFORM_HZ:
            flat_s = UNKNOWN_FLAT_S
        first, last = (
            np.maximum(np.round(times_s * rate_hz).astype(int) - excerpt.first, 0)
            for times_s in (start_s, end_s)
        )
        share = SLOW_CLIPPED_SHARE if flat_s > UNKNOWN_FLAT_S else CLIPPED_SHARE
        limits = (GAP_S * rate_hz, flat_s * rate_hz, share)
        trouble[:, index] = _classify(excerpt.values, first, last, *limits)
    return trouble


@numba.njit(cache=True)
def _classify(
    values: np.ndarray, first: np.ndarray, last: np.ndarray, gap: float, flat: float, share: float
) -> np.ndarray:
    """Return one channel's code for each window. All but `share` are counted in samples."""
    trouble = np.zeros(len(first), dtype=np.int8)
    for row in range(len(first)):
        window = values[first[row] : last[row]]
        missing, run, longest, low, high = 0, 0, 0, np.inf, -np.inf
        for index, value in enumerate(window):
            if not np.isfinite(value):
                missing += 1
                continue
            run = run + 1 if index and value == window[index - 1] else 1
            longest, low, high = max(longest, run), min(low, value), max(high, value)
        if missing and missing >= min(gap, GAP_SHARE * len(window)):
            trouble[row] = GAP
        elif flat and longest >= 3:
            if longest >= min(flat, len(window)):
                trouble[row] = FLAT
            elif _clipped(window, low, high, share):
                trouble[row] = CLIPPING
    return trouble


@numba.njit(cache=True)
def _clipped(window: np.ndarray, low: float, high: float, share: float) -> bool:
    """Return whether the signal saturates: it runs into its minimum or maximum and stays there.

    A rounded peak also repeats its top value when the resolution is coarse. But a parabola that
    stays within one step over n samples has fallen at most 9 steps n samples further on.
    """
    step = high - low
    for index in range(2, len(window)):
        change = window[index] - window[index - 1]
        for size in (abs(change), abs(change - window[index - 1] + window[index - 2])):
            if 1e-4 * (high - low) < size < step:
                step = size
    for rail in (low, high):
        stuck = run = 0
        for index, value in enumerate(window):
            if value == rail:
                run += 1
                continue
            if 3 <= run < index:
                before = after = 0.0
                for away in range(run):
                    before = max(before, abs(window[max(index - run - 1 - away, 0)] - rail))
                    after = max(after, abs(window[min(index + away, len(window) - 1)] - rail))
                if min(before, after) > 20 * step:
                    stuck += run
            run = 0
        # A value held for most of the window is a resting level, not a rail.
        if share * len(window) <= stuck < 0.6 * len(window):
            return True
    return False
