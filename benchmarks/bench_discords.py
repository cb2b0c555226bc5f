"""The time that `physioad.scan` takes on a signal of unknown type, at ten times the length."""

import time
from pathlib import Path

import numpy as np
from measure import Ratio

import physioad
from physioad.data.recording import Channel, Recording

PERIOD = 120  # samples


def scan_s(count: int) -> float:
    """Scan a noisy wave with one bump, check that it is found, and return the CPU seconds."""
    random = np.random.default_rng(0)
    phase = 2 * np.pi * np.cumsum(1 + 0.2 * random.normal(size=count)) / PERIOD
    values = np.sin(phase) + 0.5 * np.sin(2 * phase + 1) + 0.03 * random.normal(size=count)
    bump = count * 3 // 4
    values[bump : bump + 20] += np.hanning(20)
    start = time.process_time()
    rows = physioad.scan(Recording("wave", (Channel("value", values, 1.0),))).scores
    taken_s = time.process_time() - start
    assert abs(rows.start_s[rows.score.idxmax()] - bump) < 100
    return taken_s


def run(quick: bool, folder: Path) -> list[Ratio]:
    count = 3_000 if quick else 1_024 * PERIOD  # two full blocks
    scan_s(3_000)  # imports and compiles
    short_s, long_s = scan_s(count), scan_s(10 * count)
    detail = (
        f"a period of {PERIOD} samples: {long_s:.1f} s of CPU for {10 * count:,} samples, "
        f"{short_s:.1f} s for {count:,}; quadratic time would give 100"
    )
    return [Ratio("Time of discords at ten times the length", long_s / short_s, "<= 13", detail)]
