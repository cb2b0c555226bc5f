"""Find the length of a signal's cycle from its autocorrelation, an octave of lags at a time.

Each octave sees the signal without what is much slower or faster than its own lags, so that
neither a wandering baseline nor noise hides the cycle.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .filters import bridge_gaps

LAGS = 16  # an octave holds the lags from this to twice this, in samples of its own rate
SHORTEST_PERIOD = LAGS // 2  # in samples; a shorter one is found as its multiple
FEWEST_CYCLES = 5
FRAME = 8 * LAGS
LEAST_CORRELATION = 0.15
# The shortest cycle wins that is this strong beside the peaks up to three times its lag (or it is
# part of one), and this strong beside all (as a pulse is, which rides on breathing).
NEAR_SHARE, OVERALL_SHARE = 0.7, 0.4
PROMINENCE = 1.3  # of the strongest octave over the first and the last, for an irregular cycle


class _Peak(NamedTuple):
    lag: float  # in samples of the signal
    strength: float


def find_period(stretches: Sequence[np.ndarray]) -> float | None:
    """Return the period, in samples, of stretches of one signal, or None if it has no cycle.

    A cycle too irregular for the autocorrelation, as in atrial fibrillation, is placed in the
    octave where the signal is strongest.
    """
    from scipy.ndimage import gaussian_filter1d

    stretches = [bridge_gaps(values) for values in stretches]
    rounding = 1e-12 * max((np.abs(values).max(initial=0) for values in stretches), default=0)
    peaks: list[_Peak] = []
    sizes, factor = [], 1
    while stretches := [values for values in stretches if len(values) >= FEWEST_CYCLES * LAGS]:
        fast = [values - gaussian_filter1d(values, LAGS) for values in stretches]
        peaks += _peaks(fast, factor, rounding)
        # Blurs of these widths differ most in a wave of 1.5 LAGS, the middle of the octave.
        band = [gaussian_filter1d(x, LAGS / 4.3) - gaussian_filter1d(x, LAGS / 2.15) for x in fast]
        sizes.append(max(np.median(np.abs(np.concatenate(band))), rounding))
        stretches = [np.convolve(values, [0.25, 0.5, 0.25], "valid")[::2] for values in stretches]
        factor *= 2
    for lag, strength in sorted(peaks):
        rivals = (
            peak.strength * (NEAR_SHARE if peak.lag < 3.5 * lag else OVERALL_SHARE)
            for peak in peaks
        )
        if strength >= max(rivals):
            return float(lag)
    if sizes and max(sizes) > PROMINENCE * max(sizes[0], *sizes[-2:]):
        return 1.5 * LAGS * 2 ** int(np.argmax(sizes))
    return None


def _peaks(stretches: Sequence[np.ndarray], factor: int, rounding: float) -> Iterator[_Peak]:
    """Yield the peaks of the autocorrelation in one octave, whose rate is lower by `factor`."""
    frames = []
    for values in stretches:
        padded = np.append(values, np.zeros(2 * LAGS + 2))
        for first in range(0, len(values), FRAME):
            frame = values[first : first + FRAME]
            if frame.std() > rounding:
                following = padded[first : first + len(frame) + 2 * LAGS + 2]
                frames.append(np.correlate(following, frame, "valid"))
    if not frames:
        return
    curves = np.array(frames)
    # No frame counts for more than a strong ordinary one, so that artefacts have little say.
    cap = np.quantile(curves[:, 0], 0.9, method="lower")
    curve = (cap / np.abs(curves).max(axis=1)).clip(max=1) @ curves / len(curves)
    size, curve = np.sqrt(curve[0] / FRAME), curve / curve[0]
    count = min(sum(map(len, stretches)), FRAME * len(curves))
    for lag in range(SHORTEST_PERIOD if factor == 1 else LAGS - 1, 2 * LAGS + 2):
        before, top, after = curve[lag - 1 : lag + 2]
        correlation = top - 3 / np.sqrt(count)  # less what chance can give
        is_peak = before < top >= after and curve[:lag].min() < 0
        if is_peak and correlation >= LEAST_CORRELATION and FEWEST_CYCLES * lag <= count:
            shift = (after - before) / (2 * (2 * top - before - after))  # of a parabola's vertex
            # Size counts too, or faint mains hum would beat the less regular signal under it.
            yield _Peak((lag + shift) * factor, correlation * np.sqrt(size))
