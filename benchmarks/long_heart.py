"""Hours of simulated ECG and PPG, and a cascade to run on them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from physioad.data.views.beats import BeatsView
from physioad.models.cascade import Cascade
from physioad.models.deployment import Deployment
from physioad.models.factory import build_detector
from physioad.monitoring.monitor import Monitor

RATE_HZ, LOOP_S = 125, 360
ODD_BEATS = (100, 300)  # in each loop; they have a large inverted T wave and a weak pulse


def heart_loop(rate_hz: int = RATE_HZ) -> tuple[np.ndarray, np.ndarray]:
    """Return 6 min of ECG and PPG, (samples, 2), that can be tiled, and its odd beats' times."""
    random = np.random.default_rng(0)
    beats_s = np.arange(0.4, LOOP_S, 0.72)  # 40,000 beats in eight hours
    beats_s += random.normal(0, 0.015, len(beats_s))
    time_s = np.arange(LOOP_S * rate_hz) / rate_hz
    samples = random.normal(0, 0.01, (len(time_s), 2))
    for number, beat_s in enumerate(beats_s):
        near, odd = slice(*np.searchsorted(time_s, [beat_s - 1, beat_s + 1])), number in ODD_BEATS
        for channel, delay_s, width_s, height in (
            (0, -0.16, 0.025, 0.15),
            (0, 0.0, 0.014, 1.0),
            (0, 0.25, 0.06, -0.6 if odd else 0.25),
            (1, 0.35, 0.12, 0.1 if odd else 1.0),
        ):
            since = (time_s[near] - beat_s - delay_s) / width_s
            samples[near, channel] += height * np.exp(-0.5 * since**2)
    return samples, beats_s[list(ODD_BEATS)]


def write_loops(
    folder: Path, loop: np.ndarray, loops: int, names: Sequence[str], rate_hz: int = RATE_HZ
) -> Path:
    """Write a WFDB record that repeats `loop`, one copy at a time, and return its header's path."""
    stored = (loop * 1000).astype("<i2").tobytes()
    with (folder / "long.dat").open("wb") as file:
        file.writelines(stored for _ in range(loops))
    signals = "".join(f"long.dat 16 1000/mV 16 0 0 0 0 {name}\n" for name in names)
    header = folder / "long.hea"
    header.write_text(f"long {len(names)} {rate_hz} {loops * len(loop)}\n{signals}")
    return header


def untrained_cascade() -> Monitor:
    """Return an untrained cascade, with banded DTW, that flags each beat that passes stage one."""
    view, model = BeatsView(ecg="II", ppg="PLETH"), {"_target_": Cascade}
    detector = build_detector(model, view.layout()).eval()
    detector.deployment = Deployment(view.settings(), threshold=1.0)
    detector.memory["typical_error"] = 1.0
    return Monitor(detector, view)
