"""Evidence that a stretch of a periodic signal is unlike the rest: a discord."""

import numpy as np

from .matrix_profile import self_join

KINDS = ("shape",)


def discord_evidence(values: np.ndarray, period: int, edges: np.ndarray) -> np.ndarray:
    """Return (rows, KINDS, 3) of deviation, value and usual value. `edges` is (rows + 1,)."""
    factor = max(period // 32, 1)
    coarse = values[: len(values) // factor * factor].reshape(-1, factor).mean(axis=1)
    length = period // factor
    if len(coarse) < 3 * length:
        return np.full((len(edges) - 1, len(KINDS), 3), np.nan)
    starts = np.arange(0, len(coarse) - length + 1, 4)
    distance = self_join(coarse, length, starts)[0][:, 0] / np.sqrt(length)
    value = np.interp((edges[1:] + edges[:-1]) / 2, (starts + length / 2) * factor, distance)
    usual, high = np.nanquantile(distance, [0.5, 0.95])
    deviation = 1.64 * np.maximum(value - usual, 0) / max(high - usual, 1e-3)
    return np.stack([deviation, value, np.full_like(value, usual)], axis=1)[:, None]
