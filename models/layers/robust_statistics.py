"""Centres, scales and covariances that a minority of anomalous training windows cannot move far."""

import warnings

import numpy as np
from scipy import special

_MAD_TO_DEVIATION = 1 / special.ndtri(0.75)


def centre_and_scale(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's median and scaled median absolute deviation, ignoring NaN.

    Where over half of a column is one value, the mean absolute deviation stands in. A constant
    column gets a small scale, so that any change in it stands out. An empty one gets NaN.
    """
    centre, scale = np.full((2, values.shape[1]), np.nan)
    for index, column in enumerate(values.T):
        if len(column := column[np.isfinite(column)]):
            centre[index] = np.median(column)
            deviation = np.abs(column - centre[index])
            rounding = 1e-6 * abs(centre[index])
            choices = (_MAD_TO_DEVIATION * np.median(deviation), deviation.mean())
            usable = (choice for choice in choices if choice > rounding)
            scale[index] = next(usable, 1e-3 * max(abs(centre[index]), 1.0))
    return centre, scale


def tail_scale(values: np.ndarray) -> np.ndarray:
    """Return for each column the least scale that keeps 90% of it within 20 deviations.

    A descriptor that rests at one value for half of the time has hardly any median absolute
    deviation, although it often moves far.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an empty column gets NaN
        low, high = np.nanpercentile(values, [5, 95], axis=0)
    return (high - low) / 20


def concentrated_whitening(
    rows: np.ndarray, kept_share: float, shrinkage: float = 0.1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a regularised minimum covariance determinant to standardised rows (Boudt et al. 2020).

    It starts from the rows nearest to zero, then refits on the `kept_share` nearest to the last
    fit. Returns the mean, a whitening matrix, and each row's distance from the fit *without that
    row*, which is what a new row's distance is comparable to.
    """
    count, width = rows.shape
    size = min(max(round(kept_share * count), 2), count)
    shrinkage = max(shrinkage, width / (width + size))
    squared, kept = np.square(rows).sum(axis=1), np.zeros(count, dtype=bool)
    for _ in range(20):
        nearest = np.zeros(count, dtype=bool)
        nearest[np.argsort(squared, kind="stable")[:size]] = True
        if np.array_equal(nearest, kept):
            break
        kept = nearest
        mean = rows[kept].mean(axis=0)
        centred = rows - mean
        weight = (1 - shrinkage) / size
        covariance = weight * centred[kept].T @ centred[kept] + shrinkage * np.eye(width)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        squared = np.square(centred @ whitening).sum(axis=1)
    # Sherman-Morrison: taking a row out moves the mean away from it, and shrinks the covariance.
    stretch = size / max(size - 1, 1)
    left_out = stretch**2 * squared / (1 - weight * stretch * squared).clip(1e-6)
    return mean, whitening, np.sqrt(np.where(kept, left_out, squared))
