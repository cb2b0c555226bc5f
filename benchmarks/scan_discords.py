"""How many series of the UCR anomaly archive `physioad scan` finds, beside a plain matrix profile.

A series is found if its highest score after the normal part lies within 100 samples of the anomaly
(Wu and Keogh 2021). Here the whole of that row must. A file's name holds the answer, so each series
is scanned as a copy under a neutral name.
"""

import re
import shutil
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
        "found": near[top],
        "found_and_flagged": near[top] and rows.flagged[top],
        "plain_found": start - TOLERANCE <= plain <= end + TOLERANCE,
        "normal_flagged": rows.flagged[last <= normal_until].mean(),
    }


def figures(data_root: Path, runs: Path) -> dict:
    """Return the counts for `data_root`/ucr: in all, and for each part of the series."""
    paths = sorted(Path(data_root, "ucr").glob("*.txt"))
    if not paths:
        raise FileNotFoundError(f"{data_root} holds no series in a folder named ucr.")
    with tempfile.TemporaryDirectory() as folder:
        copies = [Path(folder, f"series{index}.txt") for index in range(len(paths))]
        table = pd.DataFrame(map(judge, paths, copies))

    def counts(part: pd.DataFrame) -> dict:
        return {
            "Series": len(part),
            "Found": int(part.found.sum()),
            "Found and flagged": int(part.found_and_flagged.sum()),
            "Plain matrix profile": int(part.plain_found.sum()),
            "Rows flagged in the normal part": float(part.normal_flagged.mean()),
        }

    seen = table["design"]
    parts = {"All": table, "Seen in the design": table[seen], "Not seen": table[~seen]}
    return {name: counts(part) for name, part in parts.items()}
