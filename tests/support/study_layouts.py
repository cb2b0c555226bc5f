"""Small simulated copies of public data sets, laid out as their users download them."""

import json
import pickle

import edfio
import h5py
import numpy as np
from scipy.io import savemat

from physioad.data.datasets import dodh, tusz


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def pulses(seconds, rate_hz, beats_per_minute=75):
    """A train of sharp peaks, enough of an ECG for a beat finder."""
    phase_s = (np.arange(round(seconds * rate_hz)) / rate_hz) % (60 / beats_per_minute)
    return np.exp(-(((phase_s - 0.3) / 0.012) ** 2)) + 0.01 * noise(len(phase_s))


def made(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def write_edf(path, names, seconds, rate_hz):
    signals = [
        edfio.EdfSignal(
            noise(seconds * rate_hz, seed=seed), rate_hz, label=name, physical_dimension="uV"
        )
        for seed, name in enumerate(names)
    ]
    edfio.Edf(signals).write(made(path))
    return path


def write_wesad(root, subject, phases):
    """`phases` are pairs of a label code and seconds."""
    seconds = sum(length for _, length in phases)
    chest = {name: noise(700 * seconds, 1) for name in ("EMG", "EDA", "Resp")}
    chest["ECG"] = pulses(seconds, 700)[:, None]
    chest["ACC"] = noise(700 * seconds, 3)
    chest["Temp"] = noise(700 * seconds, 1).astype(np.float32)
    wrist = {name: noise(4 * seconds, 1) for name in ("EDA", "TEMP")}
    wrist["BVP"] = noise(64 * seconds, 1)
    wrist["ACC"] = np.tile([0.0, 32.0, 64.0], (32 * seconds, 1))
    labels = np.concatenate([np.full(700 * length, code, np.int32) for code, length in phases])
    content = {"subject": subject, "label": labels, "signal": {"chest": chest, "wrist": wrist}}
    made(root / "WESAD" / subject / f"{subject}.pkl").write_bytes(pickle.dumps(content, 4))
    return content


def cell(items, shape):
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array.reshape(shape)


def write_dreamer(root, valences, seconds=2):
    """`valences` holds each subject's ratings. EEG clip c of subject s has the value 10 s + c."""
    subjects = []
    for subject, ratings in enumerate(valences):
        clips = range(len(ratings))
        eeg = [np.full((128 * seconds, 3), 10.0 * subject + clip) for clip in clips]
        ecg = [np.outer(pulses(seconds, 256), [1, 0.5]) for _ in clips]
        entry = {"Age": "25", "Gender": "female"}
        for name, stimuli in (("EEG", eeg), ("ECG", ecg)):
            baseline = [-clip[:100] for clip in stimuli]
            entry[name] = {"baseline": cell(baseline, (-1, 1)), "stimuli": cell(stimuli, (-1, 1))}
        entry["ScoreValence"] = np.array(ratings, float)[:, None]
        entry["ScoreArousal"] = entry["ScoreDominance"] = np.ones((len(ratings), 1))
        subjects.append(entry)
    content = {
        "Data": cell(subjects, (1, -1)),
        "EEG_SamplingRate": 128,
        "ECG_SamplingRate": 256,
        "EEG_Electrodes": cell(["AF3", "F7", "F3"], (1, -1)),
    }
    savemat(made(root / "DREAMER.mat"), {"DREAMER": content})


def write_mahnob(root, number, subject, valence, seconds=70, marks_s=(31, 38)):
    """One trial. Its ECG, EXG3 - EXG1, is 1000 * pulses; its skin resistance is 250 kΩ."""
    folder, name = root / "Sessions" / str(number), f"Part_{subject}_S_Trial{number}_emotion.bdf"
    rating = "" if valence is None else f'feltVlnc="{valence}" feltArsl="5"'
    made(folder / "session.xml").write_text(
        f'<?xml version="1.0"?><session {rating} cutNr="1"><subject id="{subject}"/>'
        f'<track type="Video" filename="a.avi"/><track type="Physiological" filename="{name}"/>'
        "</session>"
    )
    count = 256 * seconds
    status = np.full(count, -(2**23) + 2.0**20)  # the amplifier's own flags are always set
    status[[256 * mark for mark in marks_s]] += 16
    offset = 20_000 + 300 * noise(count, seed=1)
    columns = {
        "Fp1": (noise(count), "uV"),
        "EXG1": (offset, "uV"),
        "EXG2": (offset + 500 * pulses(seconds, 256), "uV"),
        "EXG3": (offset + 1000 * pulses(seconds, 256), "uV"),
        "GSR1": (np.full(count, 250_000.0), "Ohm"),
        "Resp": (noise(count), "uV"),
        "Temp": (30 + noise(count), "Celsius"),
    }
    signals = [
        edfio.BdfSignal(values, 256, label=label, physical_dimension=unit)
        for label, (values, unit) in columns.items()
    ]
    signals.append(
        edfio.BdfSignal(status, 256, label="Status", physical_range=(-(2**23), 2**23 - 1))
    )
    edfio.Bdf(signals).write(folder / name)
    return folder


def write_icbeb(root, labels, seconds=6):
    """The original release. `labels` maps a record to its row of REFERENCE.csv."""
    for seed, name in enumerate(labels):
        record = {"sex": "Male", "age": np.nan, "data": noise(12, 500 * seconds, seed=seed)}
        savemat(made(root / f"TrainingSet{seed % 3 + 1}" / f"{name}.mat"), {"ECG": record})
    rows = "".join(f"{name},{row}\n" for name, row in labels.items())
    (root / "REFERENCE.csv").write_text(f"Recording,First_label,Second_label,Third_label\n{rows}")


def write_dodh(root, name, hypnogram, rate_hz=250):
    """Channel i of the usual order is noise around i."""
    with h5py.File(made(root / f"{name}.h5"), "w") as file:
        for index, path in enumerate(dodh.SIGNALS):
            file[path] = (index + noise(30 * rate_hz * len(hypnogram))).astype(np.float32)
        file["hypnogram"] = hypnogram
        described = [{"path": path, "fs": rate_hz} for path in sorted(dodh.SIGNALS)]
        file.attrs["description"] = json.dumps(described)


def write_tusz(root, stem, forms, seizures=(), seconds=130, rate_hz=10, suffix="REF"):
    """`stem` is a path without its extension; `seizures` are (start, stop, type)."""
    names = [f"EEG {name}-{suffix}" for name in reversed(tusz.ELECTRODES)]
    path = write_edf(root / f"{stem}.edf", [*names, "EEG EKG1-REF", "IBI"], seconds, rate_hz)
    for form in forms:
        rows = [(0, min([seconds, *(start for start, _, _ in seizures)]), "bckg")]
        rows += [(a, b, "seiz" if form.endswith("_bi") else kind) for a, b, kind in seizures]
        if form.startswith("tse"):
            lines = ["version = tse_v1.0.0", ""]
            lines += [f"{start:.4f} {stop:.4f} {label} 1.0000" for start, stop, label in rows]
        else:
            lines = ["# version = csv_v1.0.0", f"# bname = {path.stem}"]
            lines += [f"# duration = {seconds}.00 secs", "# montage_file = montage.txt", "#"]
            lines += ["channel,start_time,stop_time,label,confidence"]
            # In the typed file, a seizure reaches the second channel a second later.
            for delay, channel in enumerate(["TERM"] if form == "csv_bi" else ["FP1-F7", "F7-T3"]):
                lines += [f"{channel},{a + delay:.4f},{b:.4f},{kind},1.0000" for a, b, kind in rows]
        path.with_suffix(f".{form}").write_text("\n".join(lines) + "\n")
    return path


def write_night(root, stem, stages, seconds, rate_hz=2):
    """A Sleep-EDF night. `stages` are pairs of an annotation's text and seconds."""
    folder = root / ("sleep-cassette" if stem.startswith("SC") else "sleep-telemetry")
    names = ["EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"]
    write_edf(folder / f"{stem}0-PSG.edf", names, seconds, rate_hz)
    onsets = np.cumsum([0] + [length for _, length in stages])
    notes = [
        edfio.EdfAnnotation(int(onset), length, text)
        for onset, (text, length) in zip(onsets, stages, strict=False)
    ]
    edfio.Edf([], annotations=notes).write(folder / f"{stem}C-Hypnogram.edf")


def files_of(root):
    files = filter(lambda path: path.is_file(), root.rglob("*"))
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in files}


def channels(recording):
    return {channel.name: channel.samples[:] for channel in recording.channels}


def spans(intervals):
    return [(round(i.start_s, 6), round(i.end_s, 6), i.label, i.kind) for i in intervals]
