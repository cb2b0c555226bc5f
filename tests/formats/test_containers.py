"""E4 exports, spreadsheets and array files."""

import gzip
import io
import pickle
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from physioad.data.formats import base, files_of, read_recording
from physioad.data.formats.hdf5 import hdf5_samples
from physioad.data.formats.matlab import load_matlab
from physioad.errors import DataError
from support.recordings import (
    ECG,
    EDA,
    TIMES_S,
    assert_slices_agree,
    assert_standard,
    saved,
    table_text,
)

BOTH = np.stack([ECG, EDA])
FRAME = pd.DataFrame({"time": TIMES_S, "ecg": ECG, "eda": EDA, "note": "rest"})
STAMPS = pd.Timestamp("2024-03-01 23:59:55") + pd.to_timedelta(np.arange(1500) * 10, "ms")
E4 = {
    "BVP.csv": table_text(ECG, header="1495437325.000000\n64.000000"),
    "EDA.csv": table_text(EDA[:96], header="1495437325.000000\n4.000000"),
    "HR.csv": "1495437335.000000\n1.000000\n70.5\n71.0\n",
    "ACC.csv": "1495437325.0, 1495437325.0, 1495437325.0\n32.0, 32.0, 32.0\n64,-32,0\n",
    "IBI.csv": "",
}


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("form", ["folder", "zip", "nested zip", "resaved", "dated"])
def test_e4_sensors_are_aligned(tmp_path, form):
    members = dict(E4)
    for name, content in E4.items():
        if form == "resaved":
            members[name] = content.replace(",", ";").replace(".", ",").encode("utf-16")
        if form == "dated":
            members[name] = content.replace("14954373", "2017-05-22 07:15:")
        saved(tmp_path / "S2", members[name], name)
    prefix = "S2/" * (form == "nested zip")
    archive = zipped(tmp_path / "S2.zip", {prefix + name: item for name, item in members.items()})
    recording = read_recording(archive if "zip" in form else tmp_path / "S2")
    channels = {item.name: item for item in recording.channels}
    assert [(item.type, item.rate_hz, item.unit) for item in channels.values()] == [
        ("ppg", 64, ""),
        ("eda", 4, "µS"),
        *[("acc", 32, "g")] * 3,
        ("hr", 1, "bpm"),
    ]
    assert_slices_agree(channels["BVP"].samples, ECG)
    assert channels["ACC_y"].samples[:].tolist() == [-0.5]
    np.testing.assert_array_equal(channels["HR"].samples, [np.nan] * 10 + [70.5, 71])
    assert len(files_of(tmp_path / "S2")) == 4


def test_one_e4_file_is_not_taken_for_plain_samples(tmp_path):
    (channel,) = read_recording(saved(tmp_path, E4["EDA.csv"], "EDA.csv")).channels
    assert (channel.rate_hz, len(channel.samples)) == (4, 96)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"photo.jpg": "x"}, "not an Empatica E4 export"),
        (E4 | {"EDA.csv": "0.4\n0.5\n"}, "EDA.csv does not open with a start time"),
        (E4 | {"EDA.csv": "1495437325\n0.41\n0.5\n"}, "line 2 should give the sampling rate"),
        (E4 | {"EDA.csv": "1.50E+09\n4\n0.5\n"}, "no start time was rounded"),
        (E4 | {"other/EDA.csv": E4["EDA.csv"]}, "several E4 sessions"),
    ],
)
def test_a_bad_e4_export_is_refused(tmp_path, members, message):
    with pytest.raises(DataError, match=message):
        read_recording(zipped(tmp_path / "a.zip", members))


def write_hdf5(path, arrays, attributes=(), **options):
    with h5py.File(path, "w", **options) as file:
        for name, values in arrays.items():
            file[name] = values
        for name, key, value in attributes:
            file[name].attrs[key] = value


def write_matlab_73(path):
    """The layout that MATLAB itself writes: axes reversed, text as codes, cells as references."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, values, form):
            file[name] = values
            file[name].attrs["MATLAB_class"] = np.bytes_(form)
            return file[name].ref

        put("study/data", BOTH.T, "double")
        put("study/fs", [[100.0]], "double")
        cells = [
            put(f"#refs#/{n}", np.uint16([[ord(c)] for c in n]), "char") for n in ("ecg", "eda")
        ]
        put("study/labels", np.array([cells], dtype=h5py.ref_dtype), "cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["Session 1", "Room 2"]}).to_excel(book, sheet_name="notes")
        FRAME.assign(time=STAMPS).to_excel(book, sheet_name="data", startrow=2)


WRITERS = {
    "plain.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "dated.xlsx": write_workbook,
    "plain.parquet": FRAME.to_parquet,
    "indexed.parquet": FRAME[["ecg", "eda"]].set_index(STAMPS).to_parquet,
    "text times.parquet": FRAME.assign(time=STAMPS.astype(str)).to_parquet,
    "fields.npy": lambda path: np.save(path, FRAME.iloc[:, :3].to_records(index=False)),
    "named.npz": lambda path: np.savez(path, ecg=ECG, eda=EDA, fs=100, peaks=[1, 50, 99]),
    "timed.npz": lambda path: np.savez_compressed(path, t=TIMES_S, ecg=ECG, eda=EDA[:, None]),
    "matrix.npz": lambda path: np.savez(path, data=BOTH, channels=["ecg", "eda"], rate_hz=100),
    "named.mat": lambda path: savemat(path, {"ecg": ECG, "eda": EDA, "Fs": 100}),
    "old.mat": lambda path: savemat(path, {"ecg": ECG, "eda": EDA, "Fs": 100.0}, format="4"),
    "struct.mat": lambda path: savemat(
        path,
        {"s": {"data": BOTH.T, "labels": np.array(["ecg", "eda"], object), "srate": 100}},
        do_compression=True,
    ),
    "new.mat": write_matlab_73,
    "named.h5": lambda path: write_hdf5(path, {"a/ecg": ECG, "a/eda": EDA}, [("/", "fs", 100)]),
    "matrix.h5": lambda path: write_hdf5(
        path, {"x": BOTH}, [("x", "sampling_rate", 100), ("x", "channels", ["ecg", "eda"])]
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_container_gives_the_same_recording(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_standard(read_recording(tmp_path / name))
    if name not in ("old.mat", "dated.xlsx"):  # the first has no signature, the second is slow
        assert_standard(read_recording((tmp_path / name).rename(tmp_path / "misnamed.csv")))


@pytest.mark.parametrize("name", [name for name in WRITERS if "xlsx" not in name])
def test_a_truncated_container_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name)
    content = (tmp_path / name).read_bytes()
    for length in (5, len(content) // 3, len(content) - 300):
        with pytest.raises(DataError, match=name):
            read_recording(saved(tmp_path, content[:length], name))


@pytest.mark.parametrize("array", [BOTH, BOTH.T, np.asfortranarray(BOTH.T)])
def test_a_bare_matrix_needs_a_rate(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert_standard(read_recording(tmp_path / "a.npy", rate_hz=100, channels="ecg eda"))
    with pytest.raises(DataError, match="no sampling rate"):
        read_recording(tmp_path / "a.npy")


def test_arrays_at_their_own_rates(tmp_path, caplog):
    np.savez(tmp_path / "a.npz", ecg=ECG, eda=EDA[:60], ecg_fs=100, fs_eda=4)
    assert [item.rate_hz for item in read_recording(tmp_path / "a.npz").channels] == [100, 4]
    np.savez(tmp_path / "a.npz", ecg=ECG, eda=EDA[:60], fs=100)
    assert [item.name for item in read_recording(tmp_path / "a.npz").channels] == ["ecg"]
    assert "eda not read" in caplog.text


def test_both_matlab_versions_load_alike(tmp_path):
    write_matlab_73(tmp_path / "a.mat")
    study = load_matlab(tmp_path / "a.mat")["study"]
    assert (study["fs"], study["labels"]) == (100, ["ecg", "eda"])
    np.testing.assert_array_equal(study["data"], BOTH)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_pickle_is_loaded(tmp_path):
    trap = np.array([Trap(tmp_path / "ran")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", ecg=trap)
    saved(tmp_path, pickle.dumps(trap), "a.pkl")
    saved(tmp_path, pickle.dumps(trap), "b.npy")
    for name in ("a.npy", "a.npz", "a.pkl", "b.npy"):
        with pytest.raises(DataError):
            read_recording(tmp_path / name, rate_hz=1)
    assert not (tmp_path / "ran").exists()


def test_hdf5_reads_no_other_file(tmp_path):
    write_hdf5(tmp_path / "other.h5", {"ecg": ECG})
    write_hdf5(tmp_path / "a.h5", {"ecg": h5py.ExternalLink(tmp_path / "other.h5", "ecg")})
    with pytest.raises(DataError, match="no numeric array"):
        read_recording(tmp_path / "a.h5", rate_hz=1)
    with pytest.raises(DataError, match="only a link"):
        hdf5_samples(tmp_path / "a.h5", "ecg")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("ecg", (100,), "u1", external=[(tmp_path / "other.h5", 0, 100)])
    with pytest.raises(DataError, match="another file"):
        read_recording(tmp_path / "a.h5", rate_hz=1)


def test_absurd_sizes_are_refused_before_anything_is_unpacked(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("ecg", (10**12,), "f8", chunks=(1000,))
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, claim)
    saved(tmp_path, header.getvalue(), "a.npy")
    zipped(tmp_path / "a.npz", {"ecg.npy": header.getvalue()})
    savemat(tmp_path / "a.mat", {"ecg": np.array([[1.0, "a"]], object)})
    content = (tmp_path / "a.mat").read_bytes()
    shape = struct.pack("<4i", 5, 8, 1, 2)
    saved(tmp_path, content.replace(shape, struct.pack("<4i", 5, 8, 10**5, 10**5)), "a.mat")
    monkeypatch.setattr(base, "SMALL_BYTES", 1000)
    zipped(tmp_path / "a.zip", E4 | {"BVP.csv": E4["BVP.csv"] + "0\n" * 10**6})
    saved(tmp_path, gzip.compress(b"0\n" * 10**6), "a.gz")
    for path in tmp_path.iterdir():
        with pytest.raises(DataError, match=r"claims|announces"):
            read_recording(path, rate_hz=100)


@pytest.mark.parametrize("name", ["named.mat", "cells.mat", "matrix.npz", "fields.npy"])
def test_a_damaged_container_is_read_or_refused_but_never_crashes(tmp_path, name):
    cells = {"s": {"ecg": ECG[:9], "labels": np.array(["ecg", 2.0], object), "fs": 100}}
    WRITERS.get(name, lambda path: savemat(path, cells))(tmp_path / name)
    whole, random, refused = (tmp_path / name).read_bytes(), np.random.default_rng(0), 0
    for _ in range(50):
        content = bytearray(whole)
        content[random.integers(0, min(len(whole), 600))] = random.choice([0, 1, 8, 14, 200, 255])
        try:
            read_recording(saved(tmp_path, bytes(content), name))
        except DataError:
            refused += 1
    assert refused


def test_real_files_equal_the_libraries(real_data, tmp_path):
    import bioread

    path = real_data / "formats/biopac/r42_test.acq"
    pairs = zip(read_recording(path).channels, bioread.read(str(path)).channels, strict=True)
    for ours, theirs in pairs:
        assert ours.rate_hz == theirs.samples_per_second
        assert_slices_agree(ours.samples, theirs.data)
    for length in (100, 3000, 50_000):
        with pytest.raises(DataError):
            read_recording(saved(tmp_path, path.read_bytes()[:length], "a.acq"))
    for path in real_data.glob("icbeb/original/*.mat"):
        ours = [item.samples[:] for item in read_recording(path, rate_hz=500).channels]
        np.testing.assert_array_equal(ours, loadmat(path, simplify_cells=True)["ECG"]["data"])
    for path in real_data.glob("bidmc/*.csv"):
        table = pd.read_csv(path, skipinitialspace=True)
        for channel in read_recording(path).channels:
            assert channel.rate_hz == 125
            assert_slices_agree(channel.samples, table[channel.name].to_numpy())
    for name in ("ecg", "ppg", "SampleECG"):
        path = real_data / f"formats/text/{name}.txt"
        (channel,), raw = read_recording(path).channels, np.loadtxt(path, ndmin=2)[:, -1]
        assert channel.rate_hz == 1000
        assert_slices_agree(channel.samples, (raw / 1024 - 0.5) * 3 if channel.unit else raw)
