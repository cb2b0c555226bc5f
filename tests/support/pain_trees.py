"""Simulated cohorts, written in the layouts of BioVid, PainMonit and X-ITE."""

import numpy as np
import pandas as pd
from scipy.io import savemat

from physioad.data.datasets.simulated import simulate_signals

BIOVID_CLASSES = ("BL1", "PA1", "PA2", "PA3", "PA4")
PAINMONIT_COLUMNS = [
    *("Seconds", "Bvp", "Eda_E4", "Tmp", "Ibi", "Hr", "Resp", "Eda_RB", "Ecg", "Emg"),
    *("Heater [C]", "COVAS", "Heater_cleaned"),
]
PAINMONIT_CELSIUS = (40.5, 43.0, 44.25, 45.5, 46.75)


def biovid_trials(number, levels, rate_hz=512):
    """One subject's trials of 5.5 s, each as {signal: samples}."""
    random = np.random.default_rng([0, number])
    onsets_s = 2 + 14.0 * random.permutation(len(levels))
    stimuli = [(s, 5.5, level / 3) for s, level in zip(onsets_s, levels, strict=True) if level]
    signals = simulate_signals(onsets_s.max() + 6, rate_hz, stimuli, random)
    firsts, length = (onsets_s * rate_hz).astype(int), round(5.5 * rate_hz)
    return [{name: row[at : at + length] for name, row in signals.items()} for at in firsts]


def write_biovid(root, subjects=3, trials=4, classes=(0, 4), signals="raw"):
    """`trials` of each class for each subject. Returns the PartA folder."""
    part, index = root / "PartA", []
    levels = np.repeat(classes, trials)
    for number in range(subjects):
        subject = f"07{number + 1:02d}09_{'wm'[number % 2]}_{20 + number}"
        folder = part / f"biosignals_{signals}" / subject
        folder.mkdir(parents=True)
        for sample, (level, trial) in enumerate(
            zip(levels, biovid_trials(number, levels), strict=True), 1
        ):
            name = f"{subject}-{BIOVID_CLASSES[level]}-{sample:03d}"
            index.append((number + 1, subject, level, BIOVID_CLASSES[level], sample, name))
            time_us = 1_000_000 + np.arange(2816) * 1e6 / 512
            rows = [time_us, trial["eda"], 1000 * trial["ecg"], 1000 * trial["emg"]]
            np.savetxt(
                folder / f"{name}_bio.csv",
                np.column_stack([*rows, np.zeros((2816, 2))]),
                fmt=["%.0f", "%.6f", "%.3f", "%.3f", "%d", "%d"],
                delimiter="\t",
                header="time\tgsr\tecg\temg_trapezius\temg_corrugator\temg_zygomaticus",
                comments="",
            )
    header = ["subject_id", "subject_name", "class_id", "class_name", "sample_id", "sample_name"]
    (part / "starting_point").mkdir(exist_ok=True)
    table = pd.DataFrame(index, columns=header)
    table.to_csv(part / "starting_point" / "samples.csv", sep="\t", index=False)
    return part


def write_painmonit(root, subjects=2, repeats=1):
    """Stimuli of 10 s in rising order, every 30 s from 20 s on. COVAS is 20 times the level."""
    folder = root / "dataset" / "raw-data"
    folder.mkdir(parents=True)
    levels = np.tile(np.arange(5), repeats)
    onsets_s = 20 + 30 * np.arange(len(levels))
    for number in range(subjects):
        stimuli = [(s, 10, level / 3) for s, level in zip(onsets_s, levels, strict=True)]
        signals = simulate_signals(onsets_s[-1] + 15, 250, stimuli, np.random.default_rng(number))
        time_s = np.arange(len(signals["eda"])) / 250
        heater, covas = np.full(len(time_s), 32.0), np.zeros(len(time_s))
        for onset_s, level in zip(onsets_s, levels, strict=True):
            during = slice(onset_s * 250, (onset_s + 10) * 250)
            heater[during], covas[during] = PAINMONIT_CELSIUS[level], 20 * level
        columns = [time_s, np.sin(7 * time_s), signals["eda"] / 5, 33.0, np.nan, 70.0]
        columns += [np.sin(time_s), signals["eda"], signals["ecg"], signals["emg"]]
        table = pd.DataFrame(
            dict(zip(PAINMONIT_COLUMNS, [*columns, heater + 0.01, covas, heater], strict=True))
        )
        path = folder / f"S_{number + 1:02d}-synchronised-data.csv"
        table.round(5).to_csv(path, sep=";", decimal=",", index=False)
    return root


def xite_track(codes, rate_hz=1000):
    """Stimuli after 2 s of rest: phasic for 5 s with 10 s of rest, tonic for 60 s with 62 s."""
    runs = [(0, 2)]
    for code in codes:
        runs += [(code, 60), (0, 62)] if abs(code) > 3 else [(code, 5), (0, 10)]
    values, lengths_s = np.array(runs).T
    return np.repeat(values, lengths_s * rate_hz).astype(np.int8)


def write_xite(root, subjects=3, repeats=3, signs=(1, -1), label_folder=False):
    """The lowest and the highest level of each kind of stimulus, in random order."""
    (root / "bio").mkdir(parents=True)
    for number in range(subjects):
        random = np.random.default_rng(number)
        codes = [sign * code for sign in signs for code in [1, 3] * repeats + [4, 6]]
        track = xite_track(random.permutation(codes))
        onsets = np.flatnonzero((track[1:] != 0) & (track[:-1] == 0)) + 1
        stimuli = [
            (at / 1000 + (1.5 if code > 0 else -0.5), 58 if abs(code) > 3 else 4, 1.5)
            for at, code in zip(onsets, track[onsets], strict=True)
            if code % 3 == 0
        ]
        signals = simulate_signals(len(track) / 1000, 1000, stimuli, random)
        muscles = [signals["emg"] * gain + random.normal(0, 0.01, len(track)) for gain in (0.5, 1)]
        data = np.column_stack([*muscles, signals["emg"], signals["eda"], signals["ecg"]])
        name = f"S{number + 1:03d}.mat"
        if label_folder:
            (root / "labels").mkdir(exist_ok=True)
            savemat(root / "labels" / name, {"data": track[:, None], "fs": 1000})
            savemat(root / "bio" / name, {"data": data})
        else:
            savemat(root / "bio" / name, {"data": data, "stimuli": track[:, None]})
    return root
