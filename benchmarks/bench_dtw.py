"""Banded DTW over a night's beat pairs, against dtaidistance's C routine."""

from pathlib import Path

import numpy as np
from dtaidistance import dtw as library
from measure import Ratio, time_both

from physioad.signals.distances import dtw

BAND, LENGTH = 10, 128


def run(quick: bool, folder: Path) -> list[Ratio]:
    count = 1000 if quick else 42_000
    beats = np.random.default_rng(0).normal(size=(count + 1, LENGTH)).cumsum(axis=1)
    beats = (beats - beats.min(axis=1, keepdims=True)) / np.ptp(beats, axis=1, keepdims=True)
    first, second = beats[1:], beats[:-1]

    def theirs() -> list[float]:
        pairs = zip(first, second, strict=True)
        return [library.distance_fast(*pair, window=BAND, use_pruning=False) for pair in pairs]

    ours_s, theirs_s = time_both(lambda: dtw(first, second, BAND), theirs, rtol=1e-12)
    detail = (
        f"{count:,} pairs of {LENGTH} samples, band {BAND}, one thread: {ours_s:.3f} s against "
        f"{theirs_s:.2f} s for `distance_fast` on each pair"
    )
    return [Ratio("Banded DTW against dtaidistance", theirs_s / ours_s, ">= 10", detail)]
