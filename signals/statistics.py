"""Small statistics that feature sets share. Too few values give NaN, without a warning."""

import numpy as np


def mean(values: np.ndarray) -> float:
    """Return the mean, or NaN for no values."""
    return float(values.mean()) if len(values) else np.nan


def deviation(values: np.ndarray) -> float:
    """Return the population standard deviation, or NaN for fewer than two values."""
    return float(values.std()) if len(values) > 1 else np.nan


def spread(values: np.ndarray) -> float:
    """Return the maximum minus the minimum, or NaN for fewer than two values."""
    return float(np.ptp(values)) if len(values) > 1 else np.nan


def rmssd(values: np.ndarray) -> float:
    """Return the root mean square of successive differences. None is taken across a NaN."""
    steps = np.diff(values)
    return float(np.sqrt(mean(steps[np.isfinite(steps)] ** 2)))


def slope(values: np.ndarray) -> float:
    """Return the slope of the least-squares line through the values, per step."""
    if len(values) < 2:
        return np.nan
    position = np.arange(len(values)) - (len(values) - 1) / 2
    return float(position @ values / (position @ position))


def skew_and_kurtosis(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's skewness and excess kurtosis; NaN for a flat row."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    squares = centred * centred
    variance = np.where(np.ptp(rows, axis=1) > 0, squares.mean(axis=1), np.nan)
    third, fourth = (squares * centred).mean(axis=1), (squares * squares).mean(axis=1)
    return third / variance**1.5, fourth / variance**2 - 3


def zero_crossings(rows: np.ndarray) -> np.ndarray:
    """Count how often each row passes between positive and non-positive values."""
    return np.count_nonzero(np.diff(rows > 0, axis=1), axis=1)


def part_deviations(rows: np.ndarray, parts: int) -> np.ndarray:
    """Return the standard deviation in each of `parts` equal stretches: (rows, parts)."""
    stretches = np.array_split(rows, min(parts, rows.shape[1]), axis=1)
    return np.stack([stretch.std(axis=1) for stretch in stretches], axis=1)
