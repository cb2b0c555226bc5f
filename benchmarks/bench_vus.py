"""VUS against TSB-AD's routine, or against its definition where TSB-AD is not installed.

`pip install --no-deps TSB-AD` is enough, or put a clone of it on PYTHONPATH.
"""

from pathlib import Path

import numpy as np
from measure import Ratio, seconds, timed
from slow_vus import slow_volumes

from physioad.evaluation.vus import volumes


def reference():
    """Return the name and the function of the implementation to compare with."""
    try:
        from TSB_AD.evaluation.basic_metrics import generate_curve
    except ImportError:
        return "the definition (TSB-AD is not installed)", slow_volumes
    # Its last two results are VUS-ROC and VUS-PR.
    return "TSB-AD's routine", lambda *arguments: generate_curve(*arguments)[:-3:-1]


def run(quick: bool, folder: Path) -> list[Ratio]:
    count, buffer = (10_000, 10) if quick else (100_000, 100)
    random = np.random.default_rng(0)
    labels = np.zeros(count, dtype=int)
    for start in random.integers(0, count, 20):
        labels[start : start + random.integers(1, count // 200)] = 1
    scores = random.normal(size=count) + np.roll(labels, 10)

    name, routine = reference()
    expected, slow_s = timed(lambda: routine(labels, scores, buffer))
    fast_s = seconds(lambda: volumes(labels, scores, buffer))
    np.testing.assert_allclose(volumes(labels, scores, buffer), expected, atol=1e-9)
    detail = f"{count:,} samples, 20 events, L = {buffer}: {slow_s:.2f} s, {fast_s * 1000:.1f} ms"
    return [Ratio(f"VUS-PR and VUS-ROC against {name}", slow_s / fast_s, ">= 100", detail)]
