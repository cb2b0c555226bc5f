"""The matrix profile of one BioVid trial against 15 references, beside `stumpy.stump`."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
from measure import Ratio, seconds, time_both
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import cdist
from scipy.stats import zscore

from physioad.signals.matrix_profile import join

FIRST_RESULT = """
import time
start = time.perf_counter()
import numpy as np
from physioad.signals.matrix_profile import join
series = np.random.default_rng(0).normal(size=(16, 2816))
join(series[0], series[1:], 400)
print(time.perf_counter() - start)
"""


def first_result_s(cache: Path) -> float:
    """Return the seconds to a first matrix profile in a new process with this Numba cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", FIRST_RESULT]
    return float(subprocess.check_output(command, env=environment, text=True))


def against_distance_matrix() -> Ratio:
    series = np.random.default_rng(0).normal(size=(2, 600)).cumsum(axis=1)

    def plain() -> np.ndarray:
        return cdist(*zscore(sliding_window_view(series, 100, axis=1), axis=2)).min(axis=1)

    def ours() -> np.ndarray:
        return join(series[0], series[1], 100)[0]

    our_s, plain_s = time_both(ours, plain, atol=1e-6)
    ratio = plain_s / our_s
    return Ratio("Matrix profile against the distance matrix", ratio, "", "600 × 600, m = 100")


def run(quick: bool, folder: Path) -> list[Ratio]:
    if quick:  # STUMPY compiles for half a minute, whatever the size
        return [against_distance_matrix()]
    import stumpy

    length = 400
    series = np.random.default_rng(0).normal(size=(16, 2816)).cumsum(axis=1)
    query, references = series[0], series[1:]
    # A NaN between two references keeps STUMPY's subsequences from spanning them.
    joined = np.pad(references, ((0, 0), (0, 1)), constant_values=np.nan).ravel()[:-1]

    def theirs() -> np.ndarray:
        return stumpy.stump(query, length, joined, ignore_trivial=False)[:, 0].astype(float)

    def ours() -> np.ndarray:
        return join(query, references, length).min(axis=0)

    numba.set_num_threads(1)
    their_first_s = seconds(theirs, repeats=1)
    difference = np.abs(ours() - theirs()).max()
    assert difference < 1e-6, difference
    their_s, our_s = seconds(theirs), seconds(ours, repeats=10)
    cold_s, cached_s = first_result_s(folder), first_result_s(folder)
    return [
        Ratio(
            "Matrix profile against stumpy.stump",
            their_s / our_s,
            ">= 8",
            f"2,816 samples against 15 × 2,816, m = 400, one thread each: {their_s:.2f} s and "
            f"{our_s:.3f} s; largest difference {difference:.0e}",
        ),
        Ratio(
            "Matrix profile, first result against STUMPY's",
            their_first_s / cold_s,
            "",
            f"with compilation: {their_first_s:.0f} s and {cold_s:.1f} s; "
            f"{cached_s:.1f} s in later processes",
        ),
    ]
