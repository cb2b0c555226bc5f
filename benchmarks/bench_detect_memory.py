"""The peak memory of detect.py on 80 hours of ECG and PPG, against that on 8. Needs Linux."""

import re
import sys
from pathlib import Path

from long_heart import LOOP_S, heart_loop, untrained_cascade, write_loops
from measure import Ratio

from physioad.detect import main
from physioad.models.checkpoint import save_checkpoint


def peak_mib(folder: Path, loops: int) -> float:
    """Run detect.py, report included, on so many loops, and return this process's peak memory."""
    record = write_loops(folder, heart_loop()[0], loops, ["II", "PLETH"])
    main([str(folder / "model.ckpt"), str(record), "--output", str(folder)])
    peak_kib = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    last_row = (folder / "scores.csv").read_text().rsplit("\n", 2)[1]
    assert float(last_row.split(",")[1]) > loops * LOOP_S - 2
    return peak_kib / 1024


def run(quick: bool, folder: Path) -> list[Ratio]:
    if sys.platform != "linux":
        return []
    counts = (1, 2) if quick else (80, 800)
    save_checkpoint(untrained_cascade().detector, folder / "model.ckpt")
    short, long = (peak_mib(folder, loops) for loops in counts)  # a peak never falls: short first
    detail = (
        f"a WFDB file through the cascade: {long:,.0f} MiB at {counts[1] / 10:g} h, "
        f"{short:,.0f} MiB at {counts[0] / 10:g} h"
    )
    return [Ratio("Peak memory of detect.py, 80 h over 8 h", long / short, "<= 1.2", detail)]
