"""Distances between many pairs of segments at once.

Every function takes two arrays of one shape and compares row i with row i. The dynamic
programmes put the pairs on the innermost axis: one cell's recurrence cannot be vectorised, but
the same cell of many pairs can.
"""

from dataclasses import dataclass
from functools import lru_cache

import numba
import numpy as np

from ..errors import ConfigError

ORDERS = {"euclidean": 2.0, "manhattan": 1.0, "maximum": np.inf}
MEASURES = (*ORDERS, "minkowski", "frobenius", "dtw", "dtw_band", "dtw_itakura", "lcss", "pca")
LANES = 32  # pairs computed side by side; two rows of them stay in the first-level cache
ITAKURA_SLOPE = 2


@dataclass(frozen=True)
class Measure:
    """A distance between segments: one of `MEASURES`, with its settings."""

    name: str
    band: int = 10  # dtw_band and lcss pair samples i and j only if |i - j| < band
    order: float = 3.0  # of minkowski
    tolerance: float = 0.05  # lcss takes two values this close as equal

    def __post_init__(self) -> None:
        if self.name not in MEASURES:
            raise ConfigError(f"There is no measure {self.name!r}. Choose from {MEASURES}.")
        if self.band < 1 or self.order < 1 or self.tolerance <= 0:
            raise ConfigError("A measure needs band >= 1, order >= 1 and tolerance > 0.")

    def __call__(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the distances, (pairs, channels), between two arrays (pairs, channels, time).

        `frobenius` and `pca` compare whole matrices, so they give every channel the same value.
        With one channel, `frobenius` is the Euclidean distance.
        """
        pairs, channels, length = first.shape
        if self.name == "frobenius":
            return np.linalg.norm(first - second, axis=(1, 2))[:, None].repeat(channels, axis=1)
        if self.name == "pca":
            return pca(first, second)[:, None].repeat(channels, axis=1)
        first, second = first.reshape(-1, length), second.reshape(-1, length)
        if self.name == "lcss":
            values = lcss(first, second, self.tolerance, self.band)
        elif self.name.startswith("dtw"):
            band = self.band if self.name == "dtw_band" else None
            values = dtw(first, second, band, itakura=self.name == "dtw_itakura")
        else:
            values = np.linalg.norm(first - second, ORDERS.get(self.name, self.order), axis=-1)
        return values.reshape(pairs, channels)


def pca(first: np.ndarray, second: np.ndarray, components: int = 2, delays: int = 8) -> np.ndarray:
    """Compute one minus the PCA similarity factor, tr(L'MM'L) / components, of each pair.

    The inputs are (pairs, channels, time) and the result is (pairs,).

    One or two channels span too few directions to differ, so each is joined by delayed copies.
    """

    def leading_axes(segments: np.ndarray) -> np.ndarray:
        delayed = np.lib.stride_tricks.sliding_window_view(segments, 2 * delays - 1, axis=-1)
        variables = delayed[..., ::2].swapaxes(-1, -2)  # (pairs, channels, delays, time)
        variables = variables.reshape(len(segments), -1, variables.shape[-1]).astype(float)
        variables -= variables.mean(axis=-1, keepdims=True)
        return np.linalg.eigh(variables @ variables.swapaxes(-1, -2))[1][..., -components:]

    cosines = leading_axes(first).swapaxes(-1, -2) @ leading_axes(second)
    return np.maximum(1 - np.square(cosines).sum(axis=(-2, -1)) / components, 0.0)


def dtw(
    first: np.ndarray, second: np.ndarray, band: int | None = None, itakura: bool = False
) -> np.ndarray:
    """Compute the dynamic time warping distance of each pair: (pairs, time) to (pairs,).

    It is the root of the least summed squared difference along a warping path. `band` keeps the
    path to |i - j| < band samples, and `itakura` to Itakura's parallelogram.
    """
    return _warp(*_rows(first, second), *allowed_cells(first.shape[1], band, itakura))


def lcss(
    first: np.ndarray, second: np.ndarray, tolerance: float, band: int | None = None
) -> np.ndarray:
    """Compute the longest-common-subsequence distance of each pair: (pairs, time) to (pairs,).

    It is (n + m - 2l) / (n + m), where l is the subsequence's length. Samples i and j match if they
    differ by less than `tolerance` and |i - j| < band.
    """
    length = first.shape[1]
    common = _common_length(*_rows(first, second), *allowed_cells(length, band, False), tolerance)
    return 1 - common / length


@lru_cache
def allowed_cells(length: int, band: int | None, itakura: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each cost-matrix row's first allowed column, and the one after its last."""
    row, column = np.indices((length, length))
    allowed = np.abs(row - column) < (band or length)
    if itakura:
        for across, down in ((row, column), (length - 1 - row, length - 1 - column)):
            allowed &= (across <= ITAKURA_SLOPE * down) & (down <= ITAKURA_SLOPE * across)
    return allowed.argmax(axis=1), length - allowed[:, ::-1].argmax(axis=1)


def _rows(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if first.shape != second.shape:
        raise ValueError(f"Segments of shapes {first.shape} and {second.shape} cannot be paired.")
    return np.require(first, float, ["C", "W"]), np.require(second, float, ["C", "W"])


@numba.njit(cache=True)
def _load_lanes(rows: np.ndarray, start: int, lanes: np.ndarray) -> None:
    for lane in range(min(LANES, len(rows) - start)):
        for time in range(rows.shape[1]):
            lanes[time, lane] = rows[start + lane, time]


@numba.njit(cache=True, fastmath={"nnan", "nsz"})
def _warp(first: np.ndarray, second: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    pairs, length = first.shape
    result = np.empty(pairs)
    left, right = np.zeros((length, LANES)), np.zeros((length, LANES))
    cost = np.empty((length + 1, LANES))  # one row of the matrix, updated in place
    diagonal, beside = np.empty(LANES), np.empty(LANES)
    for start in range(0, pairs, LANES):
        _load_lanes(first, start, left)
        _load_lanes(second, start, right)
        cost[:] = np.inf
        cost[0] = 0.0
        for row in range(length):
            for lane in range(LANES):
                diagonal[lane] = cost[low[row], lane]
                cost[low[row], lane] = beside[lane] = np.inf
            for column in range(np.uint64(low[row]), np.uint64(high[row])):
                for lane in range(LANES):
                    above = cost[column + np.uint64(1), lane]
                    step = left[row, lane] - right[column, lane]
                    total = step * step + min(min(above, diagonal[lane]), beside[lane])
                    cost[column + np.uint64(1), lane] = beside[lane] = total
                    diagonal[lane] = above
        for lane in range(min(LANES, pairs - start)):
            result[start + lane] = np.sqrt(cost[length, lane])
    return result


@numba.njit(cache=True, fastmath={"nnan", "nsz"})
def _common_length(
    first: np.ndarray, second: np.ndarray, low: np.ndarray, high: np.ndarray, tolerance: float
) -> np.ndarray:
    pairs, length = first.shape
    result = np.empty(pairs)
    left, right = np.zeros((length, LANES)), np.zeros((length, LANES))
    common = np.empty((length + 1, LANES))
    diagonal = np.empty(LANES)
    for start in range(0, pairs, LANES):
        _load_lanes(first, start, left)
        _load_lanes(second, start, right)
        common[:] = 0.0
        for row in range(length):
            for lane in range(LANES):
                diagonal[lane] = common[low[row], lane]
            for column in range(np.uint64(low[row]), np.uint64(high[row])):
                for lane in range(LANES):
                    above = common[column + np.uint64(1), lane]
                    equal = abs(left[row, lane] - right[column, lane]) < tolerance
                    skipped = max(above, common[column, lane])
                    common[column + np.uint64(1), lane] = max(skipped, diagonal[lane] + equal)
                    diagonal[lane] = above
        for lane in range(min(LANES, pairs - start)):
            result[start + lane] = common[length, lane]
    return result
