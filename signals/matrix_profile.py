"""The matrix profile: each subsequence's z-normalised distance to its nearest match elsewhere.

The covariance of two subsequences follows from that of their predecessors in constant time (the
centred form of STOMP's update), so a join is one pass over the distance matrix. Flat subsequences
follow STUMPY: they are at 0 from each other and at sqrt(length) from all the rest. `self_join`
gives chosen rows of a series' profile with itself, and says where the matches are.
"""

from typing import NamedTuple

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BACKENDS = ("numba", "stumpy", "stumpy_gpu")
# The update carries its rounding error along. It starts afresh where the signal's spread falls to
# this share of what it was, as after a spike, since the old error would swamp the new values.
RESTART_SHARE = 0.01
LIFT = 2.0  # added to correlations, so that all are positive and 0 can stand for "no match"
GROUP, ROWS = 128, 128  # a self-join takes this many columns and rows at a time

_Stretch = tuple[np.ndarray, ...]  # the first five fields of Subsequences, for one of its runs


class Subsequences(NamedTuple):
    """A centred series, with the statistics of each subsequence that a join needs."""

    values: np.ndarray
    mean: np.ndarray
    norm: np.ndarray  # of the centred subsequence; 0 where it is flat
    half_step: np.ndarray  # the two terms of the update from one subsequence to the next
    centred_sum: np.ndarray
    runs: np.ndarray  # (runs, 2): the stretches over which the update is carried


def join(
    query: np.ndarray, references: np.ndarray, length: int, backend: str = "numba"
) -> np.ndarray:
    """Compute the matrix profile (AB-join) of `query`, (time,), against each row of `references`.

    `length` is that of a subsequence, in samples. The result has shape
    (references, len(query) - length + 1).

    Each reference is joined by itself, so no subsequence spans two of them, and the profile
    against the first k is the minimum over the first k rows.
    """
    query = np.ascontiguousarray(query, dtype=np.float64)
    references = np.ascontiguousarray(np.atleast_2d(references), dtype=np.float64)
    if not 3 <= length <= min(len(query), references.shape[1]):
        raise ValueError(f"A subsequence of {length} samples does not fit these series.")
    if not (np.isfinite(query).all() and np.isfinite(references).all()):
        raise ValueError("The matrix profile needs finite samples.")
    if backend not in BACKENDS:
        raise ValueError(f"No back end {backend!r}. Choose from {BACKENDS}.")
    profiles = np.empty((len(references), len(query) - length + 1))
    if backend == "numba":
        described = _describe(query, length)
        for profile, reference in zip(profiles, references, strict=True):
            profile[:] = _distances(described, _describe(reference, length), length)
        return profiles

    import stumpy

    stump = stumpy.gpu_stump if backend == "stumpy_gpu" else stumpy.stump
    for profile, reference in zip(profiles, references, strict=True):
        profile[:] = stump(query, length, reference, ignore_trivial=False)[:, 0]
    return profiles


def self_join(
    series: np.ndarray, length: int, starts: np.ndarray, count: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Find the `count` nearest neighbours, within `series`, of the subsequences at `starts`.

    Returns their distances and their starts, each (len(starts), count), nearest first. A neighbour
    does not overlap its subsequence, and overlaps another neighbour by less than half. A
    subsequence that holds NaN neither has nor is one. A missing neighbour gives NaN and -1.

    Since rows are skipped, they come from a matrix product in float32 and not from the update.
    """
    windows = sliding_window_view(np.asarray(series, dtype=np.float64), length)
    centred = windows - windows.mean(axis=1, keepdims=True)
    norm = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    known = np.isfinite(norm)
    flat = known & flat_subsequences(series, length)
    # Two more coordinates give a flat subsequence its correlations of 1 and 0.5, and add LIFT.
    targets = np.zeros((len(windows), length + 2), dtype=np.float32)
    shaped = known & ~flat
    np.divide(centred, norm[:, None], out=targets[:, :length], where=shaped[:, None])
    targets[:, length], targets[:, length + 1] = flat, shaped
    queries = targets[starts]
    queries[:, length:] = queries[:, length:] @ (LIFT + np.array([[1.0, 0.5], [0.5, 0.0]]))
    parts = [
        _distinct_maxima(queries[rows] @ targets.T, starts[rows], length, count)
        for rows in (slice(first, first + ROWS) for first in range(0, len(starts), ROWS))
    ]
    correlation, neighbours = map(np.concatenate, zip(*parts, strict=True))
    return np.sqrt(2 * length * np.clip(1 - correlation, 0, None)), neighbours


def flat_subsequences(series: np.ndarray, length: int) -> np.ndarray:
    """Return a mask of the subsequences that are constant."""
    changes = np.concatenate([[0], np.cumsum(np.diff(series) != 0)])
    return changes[length - 1 :] == changes[: len(series) - length + 1]


def _describe(series: np.ndarray, length: int) -> Subsequences:
    values = series - series.mean()
    mean, norm = _moments(values, length)
    norm[flat_subsequences(values, length)] = 0
    entering, leaving = values[length:], values[:-length]
    half_step = np.concatenate([[0.0], (entering - leaving) / 2])
    centred_sum = np.concatenate([[0.0], (entering - mean[1:]) + (leaving - mean[:-1])])
    return Subsequences(values, mean, norm, half_step, centred_sum, _runs(norm))


def _distances(query: Subsequences, target: Subsequences, length: int) -> np.ndarray:
    has_flat = (target.norm == 0).any()
    correlation = np.full(len(query.norm), 0.5 if has_flat else -1.0)
    for first, last in query.runs:
        rows = _stretch(query, first, last, length)
        for start, stop in target.runs:
            found = _best_correlations(rows, _stretch(target, start, stop, length))
            np.maximum(correlation[first:last], found, out=correlation[first:last])
    correlation[query.norm == 0] = 1.0 if has_flat else 0.5
    return np.sqrt(2 * length * np.clip(1 - correlation, 0, None))


def _stretch(series: Subsequences, start: int, stop: int, length: int) -> _Stretch:
    return series.values[start : stop + length - 1], *(part[start:stop] for part in series[1:5])


@numba.njit(cache=True, fastmath=True, nogil=True)
def _moments(values: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Compute means and norms in two passes: running sums lose a quiet stretch on a high level."""
    count = len(values) - length + 1
    mean, norm = np.empty(count), np.empty(count)
    for start in range(count):
        window = values[start : start + length]
        total = 0.0
        for index in range(length):
            total += window[index]
        centre = total / length
        total = 0.0
        for index in range(length):
            total += (window[index] - centre) * (window[index] - centre)
        mean[start], norm[start] = centre, np.sqrt(total)
    return mean, norm


@numba.njit(cache=True, nogil=True)
def _runs(norm: np.ndarray) -> np.ndarray:
    """Return (start, stop) of each stretch with no flat subsequence or steep fall in spread."""
    runs = np.empty((len(norm), 2), dtype=np.int64)
    count, highest = 0, 0.0
    for index in range(len(norm)):
        if norm[index] == 0:
            highest = 0.0
            continue
        if highest == 0 or norm[index] < RESTART_SHARE * highest:
            runs[count, 0], highest = index, 0.0
            count += 1
        runs[count - 1, 1], highest = index + 1, max(highest, norm[index])
    return runs[:count]


@numba.njit(cache=True, fastmath=True, nogil=True)
def _covariance(one: np.ndarray, one_mean: float, other: np.ndarray, other_mean: float) -> float:
    total = 0.0
    for index in range(len(one)):
        total += (one[index] - one_mean) * (other[index] - other_mean)
    return total


@numba.njit(cache=True, fastmath=True, nogil=True)
def _best_correlations(query_stretch: _Stretch, target_stretch: _Stretch) -> np.ndarray:
    """Return each query subsequence's largest Pearson correlation with a target one."""
    query, query_mean, query_norm, query_step, query_sum = query_stretch
    target, target_mean, target_norm, target_step, target_sum = target_stretch
    rows, columns = len(query_mean), len(target_mean)
    length = len(query) - rows + 1
    diagonals = np.empty(rows + columns - 1)  # one covariance for each; a row is a slice of these
    inverse, best = np.empty(columns), np.empty(rows)
    for column in range(columns):
        inverse[column] = 1 / target_norm[column]
        diagonals[rows - 1 + column] = _covariance(
            query[:length], query_mean[0], target[column : column + length], target_mean[column]
        )
    steps, sums, inverses = target_step[1:], target_sum[1:], inverse[1:]
    for row in range(rows):
        opening = _covariance(
            query[row : row + length], query_mean[row], target[:length], target_mean[0]
        )
        diagonals[rows - 1 - row] = opening
        carried = diagonals[rows - row : rows - row + columns - 1]
        step, total = (query_step[row], query_sum[row]) if row else (0.0, 0.0)
        # Positive floats sort like their bits, and LLVM vectorises the maximum of integers only.
        lift = 2 * query_norm[row]
        highest = np.float64(opening * inverse[0] + lift).view(np.int64)
        for column in range(columns - 1):
            covariance = carried[column] + step * sums[column] + total * steps[column]
            carried[column] = covariance
            highest = max(highest, np.float64(covariance * inverses[column] + lift).view(np.int64))
        best[row] = np.int64(highest).view(np.float64) / query_norm[row] - 2
    return best


@numba.njit(cache=True, nogil=True)
def _distinct_maxima(
    correlation: np.ndarray, starts: np.ndarray, length: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's `count` largest correlations and their columns. Overwrites the rows."""
    best = np.full((len(starts), count), np.nan)
    columns = np.full((len(starts), count), -1)
    highest = np.empty(-(-correlation.shape[1] // GROUP), dtype=np.int32)
    for row, start in enumerate(starts):
        bits = correlation[row].view(np.int32)  # positive floats sort like their bits
        bits[max(start - length + 1, 0) : start + length] = 0
        first, last = 0, len(bits)
        for rank in range(count):
            for group in range(first // GROUP, -(-last // GROUP)):
                members, top = bits[group * GROUP : (group + 1) * GROUP], np.int32(0)
                for index in range(len(members)):
                    top = max(top, members[index])
                highest[group] = top
            if highest.max() == 0:
                break
            offset = int(highest.argmax()) * GROUP
            column = offset + int(bits[offset : offset + GROUP].argmax())
            best[row, rank], columns[row, rank] = correlation[row, column] - LIFT, column
            first, last = max(column - length // 2, 0), min(column + length // 2 + 1, len(bits))
            bits[first:last] = 0
    return best, columns
