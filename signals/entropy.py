"""Entropies of a window. Each is unchanged by the signal's offset and unit."""

import numba
import numpy as np

TOLERANCE_SHARE = 0.2  # of the standard deviation, as usual since Pincus
HISTOGRAM_BINS = 32


def approximate_entropy(signal: np.ndarray) -> float:
    """Compute Pincus's approximate entropy with two-sample templates, as NeuroKit2 defines it."""
    signal = np.asarray(signal, dtype=np.float64)
    if len(signal) < 4:
        return np.nan
    # Sorted by their first sample, the only templates that can match are close neighbours.
    order = np.argsort(signal[:-1])
    third = np.append(signal[2:], np.inf)  # the last pair has no third sample and matches none
    tolerance = TOLERANCE_SHARE * signal.std(ddof=1)
    pairs, triples = _matches(signal[order], signal[order + 1], third[order], tolerance)
    triples = triples[order < len(signal) - 2]
    return abs(np.log(pairs / len(pairs)).mean() - np.log(triples / len(triples)).mean())


def shannon_entropy(signals: np.ndarray) -> np.ndarray:
    """Compute the entropy in bits of each row's histogram, with equal bins over its range."""
    low, spread = signals.min(axis=1, keepdims=True), np.ptp(signals, axis=1, keepdims=True)
    bins = ((signals - low) / np.where(spread > 0, spread, 1) * HISTOGRAM_BINS).astype(int)
    cells = bins.clip(max=HISTOGRAM_BINS - 1) + HISTOGRAM_BINS * np.arange(len(signals))[:, None]
    counts = np.bincount(cells.ravel(), minlength=HISTOGRAM_BINS * len(signals))
    return entropy_bits(counts.reshape(-1, HISTOGRAM_BINS))


def entropy_bits(weights: np.ndarray) -> np.ndarray:
    """Compute the entropy in bits of each row of non-negative weights; 0 for a row of zeros."""
    totals = weights.sum(axis=-1, keepdims=True)
    shares = weights / np.where(totals > 0, totals, 1)
    return -(shares * np.log2(np.where(shares > 0, shares, 1))).sum(axis=-1)


@numba.njit(cache=True, nogil=True)
def _matches(
    first: np.ndarray, second: np.ndarray, third: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Count the templates within `tolerance` of each one in two samples, and in all three."""
    count = len(first)
    pairs, triples = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64)
    low = high = 0
    for index in range(count):
        while first[index] - first[low] > tolerance:
            low += 1
        while high < count and first[high] - first[index] <= tolerance:
            high += 1
        seconds, thirds = second[low:high], third[low:high]
        own_second, own_third = second[index], third[index]
        pair_count = triple_count = 0
        for other in range(high - low):
            near = abs(seconds[other] - own_second) <= tolerance
            pair_count += near
            triple_count += near & (abs(thirds[other] - own_third) <= tolerance)
        pairs[index], triples[index] = pair_count, triple_count
    return pairs, triples
