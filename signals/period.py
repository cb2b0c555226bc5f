"""Find the length of a signal's cycle from its autocorrelation, an octave of lags at a time.

Each octave sees the signal without what is much slower or faster than its own lags, so that
neither a wandering baseline nor noise hides the cycle.
"""

from collections.abc import Sequence

import numpy as np

from .filters import bridge_gaps

LAGS = 16  # an octave holds the lags from this to twice this, in samples of its own rate
FRAME = 16 * LAGS  # each frame has an equal say, so that a burst of artefact has little
LEAST_STRENGTH = 0.15
MULTIPLE_SHARE = 0.7  # a shorter cycle is preferred if it is this strong, beside the strongest


def find_period(stretches: Sequence[np.ndarray]) -> float | None:
    """Return the period, in samples, of stretches of one signal, or None if nothing repeats."""
    stretches = [bridge_gaps(values) for values in stretches]
    peaks: list[tuple[float, float]] = []
    factor = 1
    while stretches := [values for values in stretches if len(values) >= 6 * LAGS]:
        peaks += [(lag * factor, strength) for lag, strength in _peaks(stretches, factor == 1)]
        stretches = [np.convolve(values, [0.25, 0.5, 0.25], "valid")[::2] for values in stretches]
        factor *= 2
    strongest = max((strength for _, strength in peaks), default=0.0)
    if strongest < LEAST_STRENGTH:
        return None
    return min(lag for lag, strength in peaks if strength >= MULTIPLE_SHARE * strongest)


def _peaks(stretches: Sequence[np.ndarray], finest: bool) -> list[tuple[float, float]]:
    """Return the lag and strength of each peak of the autocorrelation in one octave."""
    from scipy.ndimage import gaussian_filter1d

    curves, total = [], 0
    for values in stretches:
        fast = values - gaussian_filter1d(values, LAGS)
        for frame in np.array_split(fast, max(len(fast) // FRAME, 1)):
            if frame.std() > 1e-9 * np.abs(values).max():
                padded = np.append(frame - frame.mean(), np.zeros(2 * LAGS + 2))
                curve = np.correlate(padded, padded[: len(frame)], "valid")
                curves.append(curve / curve[0])
                total += len(frame)
    if not curves:
        return []
    curve = np.mean(curves, axis=0)
    found = []
    for lag in range(LAGS // 2 if finest else LAGS - 1, 2 * LAGS + 2):
        before, top, after = curve[lag - 1 : lag + 2]
        if before < top >= after and curve[:lag].min() < 0:
            shift = (after - before) / (2 * (2 * top - before - after))  # of a parabola's vertex
            found.append((lag + shift, top - 3 / np.sqrt(total)))  # less what chance can give
    return found
