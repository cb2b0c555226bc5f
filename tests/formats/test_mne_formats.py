"""BrainVision, EEGLAB and FIF files, and MNE's `Raw`."""

import gzip
import struct
import sys

import edfio
import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

from physioad.data.datasets import folder
from physioad.data.formats import files_of, is_mne_raw, read_recording
from physioad.data.recording import Interval
from physioad.errors import DataError
from support.recordings import assert_slices_agree

COUNTS = np.random.default_rng(0).integers(-999, 999, (4, 500))
CHANNELS = ["E7,,0.5,µV", "ECG,,0.01,mV", "GSR,,0.1,µS", "Trigger,,1,"]


def described(recording):
    return [(item.name, item.type, item.unit) for item in recording.channels]


def write_brainvision(root, name="rest", vectorized=False, **changes):
    settings = {
        "Codepage": "ANSI",
        "DataFile": "rest.dat",
        "MarkerFile": "rest.vmrk",
        "DataFormat": "BINARY",
        "DataOrientation": "VECTORIZED" if vectorized else "MULTIPLEXED",
        "NumberOfChannels": 4,
        "DataPoints": 500,
        "SamplingInterval": 4000,
    }
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]",
        *(f"{key}={value}" for key, value in (settings | changes).items()),
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]",
        *(f"Ch{number}={entry}" for number, entry in enumerate(CHANNELS, 1)),
        "[Coordinates]\nCh1=1,45,90\nCh2=0,0,0\nCh3=0,0,0\nCh4=0,0,0\n",
    ]
    markers = (
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nCodepage=ANSI\n"
        "[Marker Infos]\nMk1=New Segment,,1,1,0,20240314093000000000\nMk2=Comment,Kälte,251,50,0\n"
    )
    (root / f"{name}.vmrk").write_text(markers, "cp1252")
    (root / f"{name}.dat").write_bytes((COUNTS if vectorized else COUNTS.T).astype("<i2").tobytes())
    (root / f"{name}.vhdr").write_text("\n".join(lines), "cp1252")
    return root / f"{name}.vhdr"


@pytest.mark.parametrize(
    ("name", "given", "vectorized"),
    [("rest", ".vhdr", False), ("rest", ".dat", True), ("renamed", ".vmrk", False)],
)
def test_brainvision_keeps_its_units_and_markers(tmp_path, capfd, warned, name, given, vectorized):
    path = write_brainvision(tmp_path, name, vectorized).with_suffix(given)
    recording = read_recording(path)
    assert described(recording) == [("E7", "eeg", "µV"), ("ECG", "ecg", "mV"), ("GSR", "eda", "µS")]
    for channel, counts, step in zip(recording.channels, COUNTS, (0.5, 0.01, 0.1), strict=False):
        np.testing.assert_allclose(channel.samples[100:300], counts[100:300] * step)
    assert recording.events == (Interval(1.0, 1.2, kind="Comment/Kälte"),)
    assert recording.left_out == (("Trigger", "a trigger channel"),)
    assert set(files_of(path)) == set(tmp_path.iterdir())
    assert described(read_recording(path, channels="eda")) == [("GSR", "eda", "µS")]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"DataFile": "../rest.dat"}, "outside its folder"),
        ({"DataFile": "C:\\data\\rest.dat"}, "outside its folder"),
        ({"MarkerFile": "/data/rest.vmrk"}, "outside its folder"),
        ({"NumberOfChannels": 10**9}, "limit is 1,024"),
        ({"UseBigEndianOrder": "YES"}, "UseBigEndianOrder"),
        ({"vectorized": True, "DataPoints": 600}, "announces 4,800"),
        ({"SamplingInterval": 0}, "cannot be read as BrainVision"),
    ],
)
def test_a_bad_brainvision_header_is_refused(tmp_path, changes, message):
    with pytest.raises(DataError, match=message):
        read_recording(write_brainvision(tmp_path, **changes))


def test_samples_that_vanish_are_a_data_error(tmp_path):
    recording = read_recording(write_brainvision(tmp_path))
    (tmp_path / "rest.dat").unlink()
    with pytest.raises(DataError, match=r"rest\.dat"):
        recording.channels[0].samples[:]
    with pytest.raises(DataError, match=r"needs its samples, rest\.dat"):
        read_recording(tmp_path / "rest.vhdr")


LABELS = ["E7", "EKG", "GSR", "Status"]
EEGLAB = {"nbchan": 4.0, "pnts": 500.0, "trials": 1.0, "srate": 250.0, "data": COUNTS.astype("f4")}


def write_eeglab(path, flat=False, **changes):
    fields = EEGLAB | {"event": {"type": "cue", "latency": 251.0}} | changes
    fields["chanlocs"] = np.array([(label,) for label in LABELS], [("labels", object)])
    savemat(path, fields if flat else {"EEG": fields})
    if isinstance(fields["data"], str):
        path.with_suffix(".fdt").write_bytes(COUNTS.T.astype("<f4").tobytes())
    return path


def write_eeglab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, value):
            is_text = isinstance(value, str)
            values = np.array([list(map(ord, value))], "u2") if is_text else np.atleast_2d(value)
            file[name] = values.T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
            return file[name].ref

        for key, value in (EEGLAB | {"event/type": "cue", "event/latency": 251.0}).items():
            put(f"EEG/{key}", value)
        references = [[put(f"#refs#/{label}", label)] for label in LABELS]
        file["EEG/chanlocs/labels"] = np.array(references, h5py.ref_dtype)
        for group in ("EEG", "EEG/event", "EEG/chanlocs"):
            file[group].attrs["MATLAB_class"] = np.bytes_("struct")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@pytest.mark.parametrize(
    "write",
    [
        lambda path: write_eeglab(path, flat=True),
        lambda path: write_eeglab(path, data="before renaming.fdt"),
        write_eeglab_73,
    ],
)
def test_eeglab_in_each_layout(tmp_path, write):
    recording = read_recording(write(tmp_path / "rest.set"))
    assert described(recording) == [("E7", "eeg", "µV"), ("EKG", "ecg", "µV"), ("GSR", "eda", "")]
    np.testing.assert_allclose([item.samples[:] for item in recording.channels], COUNTS[:3])
    assert recording.events == (Interval(1.0, 1.0, kind="cue"),)
    assert set(files_of(tmp_path / "rest.set")) == set(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trials": 5.0}, "cut into 5 epochs"),
        ({"data": "../rest.fdt"}, "outside its folder"),
        ({"data": "rest.fdt", "pnts": 600.0}, "announces 9,600"),
        ({"nbchan": 1e9}, "limit is 1,024"),
    ],
)
def test_a_bad_eeglab_file_is_refused(tmp_path, changes, message):
    with pytest.raises(DataError, match=message):
        read_recording(write_eeglab(tmp_path / "rest.set", **changes))


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymatreader", None)
    with pytest.raises(DataError, match="pip install pymatreader"):
        read_recording(write_eeglab(tmp_path / "rest.set"))


def make_raw(repeats=1):
    info = mne.create_info(["E7", "chest", "palm", "codes"], 250, ["eeg", "ecg", "gsr", "stim"])
    raw = mne.io.RawArray(np.tile(COUNTS, repeats) * 1e-6, info, first_samp=1000, verbose="error")
    return raw.set_annotations(mne.Annotations([0.4, 1], [0.2, 0], ["BAD_ACQ_SKIP", "cue"]))


@pytest.mark.parametrize("name", ["", "rest.fif", "rest.fif.gz"])
def test_a_raw_and_its_fif_file_give_the_usual_units(tmp_path, name):
    source = make_raw()
    if name:
        source.save(source := tmp_path / name, verbose="error")
    assert is_mne_raw(source) == (not name)
    recording = read_recording(source)
    expected = [("E7", "eeg", "µV"), ("chest", "ecg", "mV"), ("palm", "eda", "µS")]
    assert described(recording) == expected and recording.left_out[0][0] == "codes"
    values = COUNTS[:3] * [[1], [1e-3], [1]]
    values[:, 100:150] = np.nan
    np.testing.assert_allclose([item.samples[:] for item in recording.channels], values, 1e-6)
    assert_slices_agree(recording.channels[0].samples, recording.channels[0].samples[:])
    assert recording.events[1] == Interval(1.0, 1.0, kind="cue")


def test_a_raw_that_mne_read_from_a_file_keeps_that_file_s_units(tmp_path):
    header = write_brainvision(tmp_path, MarkerFile="")
    (tmp_path / "rest.vmrk").unlink()
    recording = read_recording(mne.io.read_raw(header, verbose="error"), channels=["ECG", "GSR"])
    assert described(recording) == [("ECG", "ecg", "mV"), ("GSR", "eda", "µS")]
    np.testing.assert_allclose(recording.channels[1].samples[:], COUNTS[2] * 0.1)


def test_volts_that_mne_only_assumes_are_not_converted(tmp_path):
    signal = edfio.EdfSignal(COUNTS[0] / 1.0, 250, label="Belt 7", physical_dimension="")
    edfio.Edf([signal]).write(tmp_path / "a.edf")
    (channel,) = read_recording(mne.io.read_raw(tmp_path / "a.edf", verbose="error")).channels
    assert channel.unit == ""
    np.testing.assert_allclose(channel.samples[:], COUNTS[0], atol=0.05)


@pytest.fixture
def split(tmp_path):
    make_raw(20).save(tmp_path / "a_raw.fif", split_size=2**20 + 70_000, verbose="error")
    return tmp_path / "a_raw.fif"


def test_a_split_fif_file_is_one_recording(split, tmp_path):
    parts = set(tmp_path.iterdir())
    write_brainvision(tmp_path)
    write_eeglab(tmp_path / "b.set", data="b.fdt")
    mne.write_events(tmp_path / "a-eve.fif", np.array([[1, 0, 1]]))
    sources = folder.sources(tmp_path)
    assert [item.name for item in sources] == ["a_raw.fif", "b.set", "rest.vhdr"]
    assert len(parts) > 2 and set(sources[0].files) == parts
    assert sources[0].load().duration_s == 40
    with pytest.raises(DataError, match="no continuous recording"):
        read_recording(tmp_path / "a-eve.fif")


def with_directory(old, next_name):
    """Append a tag that names the next file, and a directory that alone leads to it."""
    name = struct.pack(">iiii", 118, 10, len(next_name), 0) + next_name
    directory = struct.pack(">8i", 102, 32, 16, -1, 118, 10, len(next_name), len(old))
    return old[:52] + struct.pack(">i", len(old + name)) + old[56:] + name + directory


def tag(kind, size=4, following=0):
    return struct.pack(">iiiii", kind, 3, size, following, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda old: old.replace(b"a_raw-1.fif", b"../aw-1.fif"), "outside its folder"),
        (lambda old: old.replace(b"a_raw-1.fif", b"./a_raw.fif"), "names an earlier file"),
        (
            lambda old: old.replace(b"a_raw-1.fif", b"b_raw-1.fif"),
            r"b_raw-1\.fif, which is missing",
        ),
        (lambda old: with_directory(old, b"/data/a.fif"), "outside its folder"),
        (lambda old: old[:30_000], "cut short"),
        (lambda old: old[:56] + tag(108, following=56), "a tag is damaged"),
        (lambda old: old[:56] + tag(104) * 40, "nests over the limit"),
        (lambda old: gzip.compress(old[:56] + tag(300, 2**30)), "limit of 200 times"),
    ],
)
def test_a_bad_fif_file_is_refused(split, change, message):
    split.write_bytes(change(split.read_bytes()))
    with pytest.raises(DataError, match=message):
        read_recording(split)
