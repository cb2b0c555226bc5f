"""Ten times the data, up to TUSZ's size: from EDF files to a finished run, in one process.

The full form needs about 8 GB in the temporary folder ($TMPDIR), and removes it afterwards.
"""

import os
import resource
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
from measure import Ratio, Work, timed

from physioad.data.datasets.tusz import ELECTRODES
from physioad.experiments.config import make_config
from physioad.experiments.plan import load_windows
from physioad.experiments.run import Run
from physioad.experiments.study import run_folds

FILE_RATE_HZ = 200  # that of the windows: resampling would add a fixed cost to each, and minutes
WINDOW_S, WINDOW_SAMPLES = 60, 12_000
WINDOW_BYTES = 4 * len(ELECTRODES) * WINDOW_SAMPLES
# A small network, so that reading the windows is a large part of the time.
SETTINGS = ["data=tusz", "protocol=split", "trainer=cpu", "model=conv_ae", "model.epochs=1"]
SETTINGS += ["model.widths=[4,4]", "model.kernel=3"]


class Timing(NamedTuple):
    wall_s: float
    user_s: float


class Cost(NamedTuple):
    preparing: Timing
    training: Timing
    peak_bytes: int


def timing(work: Work) -> Timing:
    before_s = os.times().user
    return Timing(timed(work)[1], os.times().user - before_s)


def growth(what: str, setting: str, large: Timing, small: Timing) -> Ratio:
    detail = (
        f"{setting}: {large.wall_s:.1f} s against {small.wall_s:.1f} s; "
        f"{large.user_s / small.user_s:.1f} times outside the kernel"
    )
    return Ratio(f"Time to {what} ten times the data", large.wall_s / small.wall_s, "<= 11", detail)


def write_recording(path: Path, windows: int) -> None:
    """Write an EDF file of noise, and a .tse file that marks a seizure in its last 30 s."""
    length_s = windows * WINDOW_S
    noise = np.random.default_rng(0).normal(0, 20, (len(ELECTRODES), length_s * FILE_RATE_HZ))
    signals = [
        edfio.EdfSignal(values, FILE_RATE_HZ, label=f"EEG {name}-REF", physical_dimension="uV")
        for name, values in zip(ELECTRODES, noise, strict=True)
    ]
    edfio.Edf(signals).write(path)
    rows = f"0 {length_s - 30} bckg 1\n{length_s - 30} {length_s} fnsz 1\n"
    path.with_suffix(".tse").write_text(rows)


def evict_from_page_cache(cache: Path) -> None:
    """Drop the cached windows from RAM, or only the larger study would pay for reading the disk."""
    for path in cache.rglob("*.bin"):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            if hasattr(os, "posix_fadvise"):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def study_cost(recording: Path, windows: int, patients: int, batch_size: int) -> Cost:
    """Measure a study in which every patient has a link to `recording`, of `windows` windows."""
    folder = recording.parent / "study"
    (folder / "edf").mkdir(parents=True)
    for patient in range(patients):
        for suffix in (".edf", ".tse"):
            link = folder / "edf" / f"{patient:08}_s001_t000{suffix}"
            link.hardlink_to(recording.with_suffix(suffix))
    places = [f"data.root='{folder / 'edf'}'", f"data.cache='{folder / 'cache'}'"]
    config = make_config([*SETTINGS, *places, f"model.batch_size={batch_size}"])
    preparing = timing(lambda: (load_windows(config), evict_from_page_cache(folder / "cache")))
    training = timing(lambda: run_folds(config, folder / "run"))
    finished = Run(folder / "run")
    study, scores = finished.study, finished.scores
    assert (study["windows"], study["layout"]["length"]) == (patients * windows, WINDOW_SAMPLES)
    # The patients are copies of each other, so their scores must agree, however large the study.
    by_patient = scores.score.to_numpy().reshape(-1, windows)
    assert np.isfinite(by_patient).all() and np.allclose(by_patient, by_patient[0], rtol=1e-4)
    shutil.rmtree(folder)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Cost(preparing, training, peak * (1 if sys.platform == "darwin" else 1024))


def run(quick: bool, folder: Path) -> list[Ratio]:
    windows, patients, batch_size = (2, 3, 2) if quick else (20, 40, 32)
    few, many = windows * patients, 10 * windows * patients
    # Worker processes would join only the larger study, and would hide their memory.
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"
    if shutil.disk_usage(folder).free < 1.1 * many * WINDOW_BYTES:
        raise SystemExit(f"{folder} needs {1.1 * many * WINDOW_BYTES / 1e9:.1f} GB free.")
    recording = folder / "recording.edf"
    write_recording(recording, windows)
    study_cost(recording, windows, 3, batch_size)  # pays for the imports
    # The smaller study goes first, since a process's peak memory never falls.
    small = study_cost(recording, windows, patients, batch_size)
    large = study_cost(recording, windows, 10 * patients, batch_size)
    sizes = f"{many:,} against {few:,} windows of 19 × 12,000"
    preparing = f"{sizes}, from EDF at 200 Hz to disk"
    training = f"{sizes}, read from disk for one epoch of a small conv_ae"
    return [
        growth("prepare", preparing, large.preparing, small.preparing),
        growth("train on and score", training, large.training, small.training),
        Ratio(
            "Peak memory with ten times the data",
            large.peak_bytes / small.peak_bytes,
            "<= 1.25",
            f"{large.peak_bytes / 1e6:,.0f} MB for {many * WINDOW_BYTES / 1e6:,.0f} MB of windows, "
            f"{small.peak_bytes / 1e6:,.0f} MB for {few * WINDOW_BYTES / 1e6:,.0f} MB",
        ),
    ]
