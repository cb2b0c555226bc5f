"""A simulated cyclic signal of no particular type."""

import numpy as np


def wave(count=8000, period=100, noise=0.02, seed=0):
    """Return two harmonics in noise, in cycles whose lengths vary by 1%."""
    random = np.random.default_rng(seed)
    lengths = period * (1 + 0.01 * random.normal(size=count // period + 9))
    cycles = np.interp(np.arange(count), np.cumsum([0, *lengths]), np.arange(len(lengths) + 1))
    phase = 2 * np.pi * cycles
    return np.sin(phase) + 0.5 * np.sin(2 * phase + 1) + noise * random.normal(size=count)
