"""The readers against the formats' own libraries, and their memory on long files."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import wfdb
from measure import Ratio, seconds, time_both

from physioad.data.formats import read_recording

RANDOM = np.random.default_rng(0)
CSV_CHANNELS = ["ecg", "ppg", "eda"]
# `ru_maxrss` would start from the parent's peak.
READ_IN_PARTS = """
import re, sys
from physioad.data.formats import read_recording
for channel in read_recording(sys.argv[1]).channels:
    for first in range(0, len(channel.samples), 2**18):
        channel.samples[first : first + 2**18]
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def read_all(path: Path) -> np.ndarray:
    return np.stack([channel.samples[:] for channel in read_recording(path).channels], axis=1)


def speed_ratio(what: str, ours, theirs, target: str, size: str) -> Ratio:
    our_s, their_s = time_both(ours, theirs, rtol=1e-9, atol=1e-12)
    detail = f"{size}: {1000 * their_s:.1f} ms against {1000 * our_s:.1f} ms"
    return Ratio(what, their_s / our_s, target, detail)


def peak_bytes(work) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def wfdb_speed(folder: Path) -> list[Ratio]:
    def write(name: str, shape: tuple[int, int], storage: str) -> str:
        leads = [f"V{index}" for index in range(shape[1])]
        signals, units, formats = RANDOM.normal(size=shape), ["mV"] * shape[1], [storage] * shape[1]
        wfdb.wrsamp(name, 500, units, leads, signals, fmt=formats, write_dir=folder)
        return str(folder / name)

    short, long = write("short", (5000, 12), "16"), write("long", (150_000, 2), "212")
    starts = range(0, 150_000, 5000)

    def blocks() -> list[np.ndarray]:
        samples = read_recording(long).channels[0].samples
        return [samples[start : start + 5000] for start in starts]

    def their_blocks() -> list[np.ndarray]:
        return [wfdb.rdrecord(long, start, start + 5000, [0]).p_signal[:, 0] for start in starts]

    what = "Speed of reading a WFDB record"
    at_once = (lambda: read_all(Path(short)), lambda: wfdb.rdrecord(short).p_signal)
    in_blocks = (blocks, their_blocks)
    return [
        speed_ratio(f"{what}, over wfdb's", *at_once, "", "12 leads, 10 s"),
        speed_ratio(f"{what} in blocks, over wfdb's", *in_blocks, ">= 3", "30 blocks of 10 s"),
    ]


def write_csv(path: Path, rows: int) -> Path:
    with path.open("w") as file:
        for first in range(0, rows, 500_000):
            count = min(rows - first, 500_000)
            frame = pd.DataFrame(RANDOM.normal(size=(count, 3)).round(5), columns=CSV_CHANNELS)
            frame.index = (first + np.arange(count)) / 250
            frame.to_csv(file, index_label="time", header=not first)
    return path


def peak_resident_mib(path: Path) -> float:
    """Return the peak memory of a new process that reads a file and goes through its samples."""
    result = subprocess.run(
        [sys.executable, "-c", READ_IN_PARTS, path], check=True, stdout=subprocess.PIPE
    )
    return int(result.stdout) / 1024


def csv_ratios(folder: Path, quick: bool) -> list[Ratio]:
    rows = 20_000 if quick else 2_000_000
    short, long = write_csv(folder / "short.csv", rows), write_csv(folder / "long.csv", 10 * rows)
    np.testing.assert_allclose(read_all(short), pd.read_csv(short, index_col=0), atol=1e-12)
    our_s = seconds(lambda: [item.samples[:] for item in read_recording(short).channels], 5)
    their_s = seconds(lambda: pd.read_csv(short), 5)
    speed = Ratio(
        "Speed of reading a CSV file with every check, over `pandas.read_csv`'s",
        their_s / our_s,
        ">= 0.5",
        f"{rows:,} rows of 4 columns, all channels taken out: "
        f"{1000 * their_s:.0f} ms against {1000 * our_s:.0f} ms",
    )
    short_mib, long_mib = peak_resident_mib(short), peak_resident_mib(long)
    detail = f"{long_mib:.0f} MiB at {10 * rows:,} rows, {short_mib:.0f} MiB at {rows:,}"
    what = "Peak memory of reading a CSV file, ten times the length"
    return [speed, Ratio(what, long_mib / short_mib, "<= 1.2", detail)]


def bdf_memory(folder: Path, quick: bool) -> Ratio:
    minutes, path = 5 if quick else 60, folder / "night.bdf"
    signals = [
        edfio.BdfSignal(RANDOM.normal(size=minutes * 60 * 256), 256, label=f"C{index}")
        for index in range(8)
    ]
    edfio.Bdf(signals).write(path)

    def ours() -> np.ndarray:
        return read_recording(path).channels[3].samples[2560:5120]

    def theirs() -> np.ndarray:
        return edfio.read_bdf(path).signals[3].get_data_slice(10, 20)

    np.testing.assert_allclose(ours(), theirs())
    our_bytes, their_bytes = peak_bytes(ours), peak_bytes(theirs)
    return Ratio(
        "Memory that edfio needs for 10 s of a BDF file, over ours",
        their_bytes / our_bytes,
        ">= 3",
        f"8 channels, {minutes} min: {their_bytes / 1e6:.1f} MB against {our_bytes / 1e6:.2f} MB",
    )


def run(quick: bool, folder: Path) -> list[Ratio]:
    return [*wfdb_speed(folder), *csv_ratios(folder, quick), bdf_memory(folder, quick)]
