"""How many series of the UCR anomaly archive `physioad scan` finds, beside a plain matrix profile.

    python benchmarks/scan_discords.py DATA_ROOT

A series is found if its highest score after the normal part lies within 100 samples of the anomaly
(Wu and Keogh 2021). Here the whole of that row must. A file's name holds the answer, so each series
is scanned as a copy under a neutral name.
"""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import physioad
from physioad.data.formats import read_recording
from physioad.data.views.discords import DiscordsView
from physioad.signals.matrix_profile import self_join

RATE_HZ, TOLERANCE = 100.0, 100  # the files state no rate, and any gives the same result
# The series, with their DISTORTED and NOISE copies, that were looked at while designing the view.
DESIGN = re.compile(r"(ECG[123]|InternalBleeding([45689]|10))_")


def judge(path: Path, copy: Path) -> dict:
    """Scan `copy` of the series at `path`, and compare the result with the numbers in its name."""
    normal_until, start, end = map(int, path.stem.split("_")[-3:])
    shutil.copyfile(path, copy)
    rows = physioad.scan(copy, rate_hz=RATE_HZ).scores
    first, last = (rows.start_s * RATE_HZ).round(), (rows.end_s * RATE_HZ).round()
    near = (first >= start - TOLERANCE) & (last <= end + TOLERANCE)
    top = rows.score[first >= normal_until].idxmax()

    recording = read_recording(copy, rate_hz=RATE_HZ)
    period = round(DiscordsView().bind(recording).period_s[0] * RATE_HZ)
    values = np.asarray(recording.channels[0].samples[:], dtype=float)
    starts = np.arange(normal_until, len(values) - period + 1, max(period // 32, 1))
    plain = starts[np.nanargmax(self_join(values, period, starts)[0])] + period // 2
    return {
        "design": bool(DESIGN.search(path.name)),
        "copy": bool(re.search("DISTORTED|NOISE", path.name)),
        "found": near[top],
        "found_and_flagged": near[top] and rows.flagged[top],
        "plain_found": start - TOLERANCE <= plain <= end + TOLERANCE,
        "normal_flagged": rows.flagged[last <= normal_until].mean(),
    }


def figures(data_root: str | Path) -> dict:
    """Return the counts for `data_root`/ucr: in all, and for each part of the series.

    `normal_flagged_share` is the mean share of flagged rows in the parts known to be normal.
    """
    paths = sorted(Path(data_root, "ucr").glob("*.txt"))
    if not paths:
        raise FileNotFoundError(f"{data_root} holds no series in a folder named ucr.")
    with tempfile.TemporaryDirectory() as folder:
        copies = [Path(folder, f"series{index}.txt") for index in range(len(paths))]
        table = pd.DataFrame(map(judge, paths, copies))

    def counts(part: pd.DataFrame) -> dict:
        hits = {key: int(part[key].sum()) for key in ("found", "found_and_flagged", "plain_found")}
        share = float(part.normal_flagged.mean())
        return {"series": len(part), **hits, "normal_flagged_share": share}

    parts = {
        "design": table["design"],
        "held_out": ~table["design"],
        "originals": ~table["copy"],
        "copies": table["copy"],
    }
    return counts(table) | {name: counts(table[chosen]) for name, chosen in parts.items()}


if __name__ == "__main__":
    print(json.dumps(figures(sys.argv[1]), indent=2))
