"""How often the warning of an inverted ECG is false or missed, for results.md."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from physioad import Estimator, load
from physioad.data.formats import read_recording
from physioad.errors import DataError

RATE_HZ, WINDOW_S, LONGEST_S = 250, 9, 60
CASES = {  # the folder, and the leads or None for all
    "`mitdb`, MLII": ("mitdb", ["MLII"]),
    "`chapman`, II": ("chapman", ["II"]),
    "`chapman`, aVR": ("chapman", ["aVR"]),
    "`chapman`, V1": ("chapman", ["V1"]),
    "`chapman`, 12 leads": ("chapman", None),
    "`cinc2017`": ("cinc2017", None),
}
MOST_RECORDS = 1000


def first_minutes(folder: Path, leads: list[str] | None) -> list[dict[str, np.ndarray]]:
    """Return the leads of each readable record by name, at RATE_HZ."""
    from scipy.signal import resample_poly

    records = []
    for header in sorted(folder.rglob("*.hea"))[:MOST_RECORDS]:
        try:
            channels = read_recording(header, channels=leads).channels
        except DataError:
            continue
        rate_hz = round(channels[0].rate_hz)
        parts = {item.name: np.nan_to_num(item.samples[: LONGEST_S * rate_hz]) for item in channels}
        records.append(
            {name: resample_poly(part, RATE_HZ, rate_hz) for name, part in parts.items()}
        )
    return records


def warned_share(monitor, records: list[dict[str, np.ndarray]], sign: int) -> float:
    signed = ({name: sign * lead for name, lead in record.items()} for record in records)
    notices = (monitor.score(record, rate_hz=RATE_HZ).setting.notices for record in signed)
    return float(np.mean([any("inverted" in text for text in found) for found in notices]))


def figures(data_root: Path, runs: Path) -> dict:
    """Return the shares of upright and of negated records that are warned of."""
    logging.getLogger("physioad.monitoring").setLevel(logging.ERROR)
    rows = {}
    for title, (folder, leads) in CASES.items():
        records = first_minutes(data_root / folder, leads)
        training, tried = records[::2], records[1::2]
        windows = [[lead[: WINDOW_S * RATE_HZ] for lead in item.values()] for item in training]
        estimator = Estimator("zscore", rate_hz=RATE_HZ, channels=list(records[0]))
        estimator.fit(np.array(windows)).save(runs / "polarity.ckpt")
        monitor, rows[title] = load(runs / "polarity.ckpt"), {"Records": len(tried)}
        trained = replace(monitor.detector.deployment, threshold=math.inf)
        for by, profile in (("name", {}), ("training", trained.signal_profile)):
            monitor.detector.deployment = replace(trained, signal_profile=profile)
            for state, sign in (("as published", 1), ("negated", -1)):
                rows[title][f"By {by}, {state}"] = warned_share(monitor, tried, sign)
    return rows
