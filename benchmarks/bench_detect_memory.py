"""The peak memory of detect.py on 80 hours of ECG and PPG, against that on 8. Needs Linux."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import Ratio


def peaks_kib(folder: Path, loop_counts: list[int]) -> list[int]:
    """This process's high-water mark after each recording, report and all."""
    from long_heart import LOOP_S, RATE_HZ, heart_loop, untrained_cascade

    from physioad.detect import main
    from physioad.models.checkpoint import save_checkpoint

    save_checkpoint(untrained_cascade().detector, folder / "model.ckpt")
    loop, peaks = (heart_loop()[0] * 1000).astype("<i2"), []
    for count in loop_counts:
        with (folder / "long.dat").open("wb") as file:
            file.writelines(loop.tobytes() for _ in range(count))
        signals = [f"long.dat 16 1000/mV 16 0 0 0 0 {name}\n" for name in ("II", "PLETH")]
        (folder / "long.hea").write_text(
            f"long 2 {RATE_HZ} {count * len(loop)}\n" + "".join(signals)
        )
        main([str(folder / "model.ckpt"), str(folder / "long.hea"), "--output", str(folder)])
        peaks.append(int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]))
        last_row = (folder / "scores.csv").read_text().rsplit("\n", 2)[1]
        assert float(last_row.split(",")[1]) > count * LOOP_S - 2
    return peaks


def run(quick: bool) -> list[Ratio]:
    if sys.platform != "linux":
        return []
    counts = (1, 2) if quick else (80, 800)
    command = [sys.executable, __file__, *map(str, counts)]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    printed = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    short, long = (int(word) / 1024 for word in printed.splitlines()[-1].split())
    detail = (
        f"a WFDB file through the cascade: {long:,.0f} MiB at {counts[1] / 10:g} h, "
        f"{short:,.0f} MiB at {counts[0] / 10:g} h"
    )
    return [Ratio("Peak memory of detect.py, 80 h over 8 h", long / short, "<= 1.2", detail)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*peaks_kib(Path(scratch), [int(word) for word in sys.argv[1:]]))
