"""Setting the share of anomalous windows in training and validation."""

from collections import Counter
from typing import NamedTuple

import numpy as np


class Mixture(NamedTuple):
    """The windows that `contaminate` keeps, with counts of anomalies kept and normals dropped."""

    keep: np.ndarray  # positions, ascending
    anomalous: int
    normal_dropped: int


def contaminate(labels: np.ndarray, eligible: np.ndarray, share: float, seed: int) -> Mixture:
    """Keep all normal windows and as many `eligible` anomalous ones as make up `share`.

    Both classes are taken from the front of one seeded order, so the anomalies at a lower share
    are among those at a higher one. If there are too few, normal windows are dropped instead.
    Unlabelled windows count as normal.
    """
    order = np.random.default_rng(seed).permutation(len(labels))
    normal = order[labels[order] != 1]
    anomalous = order[(labels[order] == 1) & eligible[order]]
    wanted, kept_normal = round(share * len(normal) / (1 - share)), len(normal)
    if 0 < len(anomalous) < wanted:
        kept_normal = round(len(anomalous) * (1 - share) / share)
    keep = np.sort(np.concatenate([normal[:kept_normal], anomalous[:wanted]]))
    return Mixture(keep, min(wanted, len(anomalous)), len(normal) - kept_normal)


def commonest_kinds(kinds: np.ndarray, count: int) -> list[str]:
    """Return the `count` most frequent kinds, which can best supply a given contamination."""
    frequency = Counter(kinds)
    return sorted(frequency, key=lambda kind: (-frequency[kind], kind))[:count]
