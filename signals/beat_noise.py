"""Tell stretches of noise from ventricular runs, flutter and fibrillation."""

import numpy as np

from .beat_segments import RATE_HZ
from .beat_waves import (
    TINY,
    best_lead,
    cut_waves,
    long_runs,
    running_quantile,
    running_share,
    zero_gaps,
)

NOISY_BEATS = 9
NOISY_SHARE = 0.5  # of the normal beat, by which beats fail to repeat in every lead
FAINT_CONTRAST, ERRATIC_CHANGE = 2.0, 0.12
OSCILLATION_HZ, LEAKAGE = (2.2, 9.0), 0.6


def noisy_beats(
    noise_share: np.ndarray, contrast: np.ndarray, intervals_s: np.ndarray
) -> np.ndarray:
    """Mark runs of peaks that cannot be trusted as beats. The first two are (beats, leads).

    A ventricular run is spared, since its beats repeat and come regularly.
    """
    everywhere = np.ones(len(contrast), dtype=bool)
    faint = running_quantile(contrast.max(axis=1), everywhere, NOISY_BEATS) < FAINT_CONTRAST
    change = np.abs(np.diff(np.log(intervals_s), prepend=np.nan))
    erratic = running_quantile(change, np.isfinite(change), 2 * NOISY_BEATS) > ERRATIC_CHANGE
    return long_runs((best_lead(noise_share) > NOISY_SHARE) | (faint & erratic), NOISY_BEATS)


def flutter_waves(leads: np.ndarray, times_s: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """Mark the waves of ventricular flutter or fibrillation, around runs of `doubtful` peaks."""
    flutter = long_runs(doubtful, 3)
    if flutter.any():
        flutter[flutter] = _oscillating(cut_waves(leads, times_s[flutter], (-1.0, 1.0))).any(axis=1)
    share = running_share(flutter, 2 * NOISY_BEATS + 1)
    return share > np.where(doubtful, 0.25, 0.5)  # some waves happen to look like a normal beat


def _oscillating(waves: np.ndarray) -> np.ndarray:
    """Return (beats, leads): whether each wave is nearly a sine wave of a few hertz.

    A sine wave cancels with itself half a period later, and noise does not. What is left is the
    leakage of Kuo and Dillman's filter for ventricular fibrillation.
    """
    waves = zero_gaps(waves)
    half = np.pi * np.abs(waves).sum(axis=2) / (np.abs(np.diff(waves)).sum(axis=2) + TINY)
    shortest, longest = RATE_HZ / 2 / OSCILLATION_HZ[1], RATE_HZ / 2 / OSCILLATION_HZ[0]
    steps = np.arange(waves.shape[2] - round(longest) - 1)
    lag = np.rint(half.clip(shortest, longest)).astype(int)
    first, second = waves[..., steps], np.take_along_axis(waves, steps + lag[..., None], axis=2)
    left, whole = np.abs(first + second).sum(axis=2), (np.abs(first) + np.abs(second)).sum(axis=2)
    return (left < LEAKAGE * whole) & (half > shortest) & (half < longest)
