"""Distances between feature vectors, as Section 4 of the phasic-to-tonic paper defines them.

Unless stated otherwise, inputs are (vectors, features) and (prototypes, features), and the result
is (vectors, prototypes).
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import rel_entr

ELEMENTWISE = ("euclidean", "cityblock", "chebyshev", "canberra", "braycurtis")


def elementwise(vectors: np.ndarray, prototypes: np.ndarray, name: str) -> np.ndarray:
    """Compute one of the `ELEMENTWISE` distances. An undefined one, such as 0 / 0, is infinite."""
    return np.nan_to_num(cdist(vectors, prototypes, name), nan=np.inf, posinf=np.inf)


def wasserstein(vectors: np.ndarray, prototypes: np.ndarray) -> np.ndarray:
    """Compute the Wasserstein distance between the entries: their mean gap once sorted."""
    return cdist(np.sort(vectors), np.sort(prototypes), "cityblock") / vectors.shape[1]


def jensen_shannon(vectors: np.ndarray, prototypes: np.ndarray, bandwidth: float) -> np.ndarray:
    """Compute the Jensen-Shannon distance between the vectors, each turned into probabilities.

    These are a vector's Gaussian kernel density at its own entries, scaled to sum to 1.
    """
    ours, theirs = _densities(vectors, bandwidth)[:, None], _densities(prototypes, bandwidth)[None]
    middle = (ours + theirs) / 2
    divergence = (rel_entr(ours, middle) + rel_entr(theirs, middle)).sum(axis=2) / 2
    return np.sqrt(divergence.clip(0))


def hausdorff(vectors: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Compute the Hausdorff distance, under Chebyshev's metric, from each vector to one set.

    `lowest` and `highest` are the set's extremes of each feature. The result is (vectors,).

    For a single vector it is the distance to the farthest member, and under this metric the set's
    lowest and highest value of each feature determine that exactly.
    """
    return np.maximum(vectors - lowest, highest - vectors).max(axis=1)


def _densities(vectors: np.ndarray, bandwidth: float) -> np.ndarray:
    densities = np.empty(vectors.shape)
    for density, vector in zip(densities, vectors / (bandwidth * np.sqrt(2)), strict=True):
        # The floor changes no sum, and spares exp() its slow path for numbers that underflow.
        density[:] = np.exp(np.maximum(-(np.subtract.outer(vector, vector) ** 2), -60)).sum(axis=1)
    return densities / densities.sum(axis=1, keepdims=True)
