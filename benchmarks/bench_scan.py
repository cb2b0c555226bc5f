"""`physioad scan` on a day of ECG: its time against NeuroKit2's, and its memory. Needs Linux."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from long_heart import LOOP_S, heart_loop, write_loops
from measure import Ratio, timed

RATE_HZ, LOOPS_A_DAY = 250, 240
NEUROKIT_LOOPS = 5  # a day would take it many minutes, and gigabytes


def scan(folder: Path, loop: np.ndarray, loops: int) -> tuple[float, float]:
    """Run the command on so many loops of one lead, and return its seconds and peak MiB."""
    record = write_loops(folder, loop, loops, ["II"], RATE_HZ)
    command = ["-m", "physioad", "scan", record, "--output", folder / "scan"]
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def run(quick: bool, folder: Path) -> list[Ratio]:
    if sys.platform != "linux":
        return []
    samples, odd_s = heart_loop(RATE_HZ)
    loop, (loops, theirs_loops) = samples[:, 0], (10, 1) if quick else (LOOPS_A_DAY, NEUROKIT_LOOPS)
    scan(folder, loop, 1)  # compiles the kernels
    _, short_mib = scan(folder, loop, loops // 10)
    ours_s, long_mib = scan(folder, loop, loops)
    scores = pd.read_csv(folder / "scan" / "scores.csv")
    planted_s = (odd_s + LOOP_S * np.arange(loops)[:, None]).ravel()
    assert scores.flagged[np.searchsorted(scores.start_s, planted_s) - 1].all()
    assert scores.flagged.mean() < 0.02

    import neurokit2  # only now, since a child's peak memory starts from that of its parent

    neurokit2.ecg_process(loop[: 30 * RATE_HZ], RATE_HZ)
    stretch = np.tile(loop, theirs_loops)
    (_, found), theirs_s = timed(lambda: neurokit2.ecg_process(stretch, RATE_HZ))
    assert abs(len(found["ECG_R_Peaks"]) / theirs_loops * loops / len(scores) - 1) < 0.01
    hours = loops * LOOP_S / 3600
    speed = (
        f"{hours:g} h of one lead at {RATE_HZ} Hz: {ours_s:.1f} s for the command, with its start "
        f"and report; `ecg_process` took {theirs_s:.1f} s for {theirs_loops * LOOP_S / 60:g} min, "
        "scaled up in proportion"
    )
    memory = f"{long_mib:,.0f} MiB at {hours:g} h, {short_mib:,.0f} MiB at {hours / 10:g} h"
    speed_up = theirs_s * loops / theirs_loops / ours_s
    return [
        Ratio("Time of NeuroKit2's `ecg_process` over `scan`", speed_up, ">= 20", speed),
        Ratio(
            "Peak memory of `scan`, ten times the length", long_mib / short_mib, "<= 1.25", memory
        ),
    ]
