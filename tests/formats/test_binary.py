"""WFDB and EDF, against the libraries that write them."""

import shutil

import edfio
import numpy as np
import pytest
import wfdb

from physioad.data.formats import edf, files_of, read_recording, wfdb_signals
from physioad.data.formats.wfdb import read_annotations
from physioad.errors import DataError
from support.recordings import ECG, assert_slices_agree, saved


def assert_like_wfdb(header):
    theirs = wfdb.rdrecord(str(header.with_suffix("")), smooth_frames=False)
    ours = read_recording(header).channels
    assert [item.name for item in ours] == [name.strip() for name in theirs.sig_name]
    assert [item.rate_hz for item in ours] == [theirs.fs * n for n in theirs.samps_per_frame]
    for channel, expected in zip(ours, theirs.e_p_signal, strict=True):
        assert_slices_agree(channel.samples, expected)


def assert_like_edfio(path):
    theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
    ours = read_recording(path)
    for channel, signal in zip(ours.channels, theirs.signals, strict=True):
        assert channel.rate_hz == pytest.approx(signal.sampling_frequency)
        assert_slices_agree(channel.samples, signal.data)
    assert [(mark.kind, mark.start_s, mark.end_s) for mark in ours.events] == [
        (mark.text, pytest.approx(mark.onset), pytest.approx(mark.onset + (mark.duration or 0)))
        for mark in theirs.annotations
    ]


def random_record(folder, storage, name="a", fields=("", "", ""), leads=("I", "II", "V"), seed=0):
    """Any bytes are valid samples, so every bit pattern is tried, the mark of a gap included."""
    content = np.random.default_rng(seed).integers(0, 256, 30_000, dtype=np.uint8)
    if storage == 311:
        content[3::4] &= 63  # two bits are unused
    saved(folder, content.tobytes(), f"{name}.dat")
    lines = [f"{name} {len(leads)} 250 1001"] + [
        f"{name}.dat {storage}{field} {100 + seed}(7)/mV 12 0 3 0 0 {lead}"
        for field, lead in zip(fields, leads, strict=False)
    ]
    return saved(folder, "\n".join(lines) + "\n", f"{name}.hea")


@pytest.mark.parametrize("storage", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
def test_every_storage_format(tmp_path, monkeypatch, storage):
    monkeypatch.setattr(wfdb_signals, "_CHUNK_SAMPLES", 700)
    assert_like_wfdb(random_record(tmp_path, storage))


@pytest.mark.parametrize("fields", [("x4", "", "x2"), ("+24",) * 3, ("", ":3", "")])
@pytest.mark.parametrize("storage", [16, 212])
def test_several_rates_an_offset_and_skew(tmp_path, storage, fields):
    assert_like_wfdb(random_record(tmp_path, storage, fields=fields))


@pytest.mark.parametrize("storage", ["508", "516", "524"])
def test_flac(tmp_path, storage):
    signals = np.stack([ECG, np.where(ECG > 2, np.nan, ECG)], axis=1)
    wfdb.wrsamp("a", 100, ["mV"] * 2, ["I", "II"], signals, fmt=[storage] * 2, write_dir=tmp_path)
    assert_like_wfdb(tmp_path / "a.hea")


def test_segments_with_gaps_and_changing_signals(tmp_path):
    random_record(tmp_path, 80, "one", leads=("II", "V"), seed=1)
    random_record(tmp_path, 16, "two", leads=("V",), seed=2)
    layout = "layout 2 250 0\n~ 0 1/mV 8 0 0 0 0 V\n~ 0 1/mV 8 0 0 0 0 II\n"
    saved(tmp_path, layout, "layout.hea")
    header = saved(tmp_path, "a/5 2 250 2122\nlayout 0\n~ 100\none 1001\n~ 20\ntwo 1001\n", "a.hea")
    assert_like_wfdb(header)
    assert set(files_of(header)) == set(tmp_path.iterdir())


def test_a_record_is_found_by_any_of_its_names(tmp_path):
    random_record(tmp_path, 16)
    assert {read_recording(tmp_path / n).duration_s for n in ("a", "a.hea", "a.dat")} == {4.004}


def test_annotations(tmp_path):
    header = random_record(tmp_path, 16)
    marks = {"symbol": ["N", "+"], "aux_note": ["", "(AFIB"]}
    wfdb.wrann("a", "atr", np.array([250, 500]), write_dir=tmp_path, **marks)
    times_s, symbols, notes = read_annotations(header)
    assert (times_s.tolist(), symbols, notes) == ([1, 2], ["N", "+"], ["", "(AFIB"])
    saved(tmp_path, (tmp_path / "a.atr").read_bytes()[:2], "a.atr")
    with pytest.raises(DataError, match="cut short"):
        read_annotations(header)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("250 1001", "250 9001", "a.dat is cut short"),
        ("250 1001", "250 999999999999999", "over the limit"),
        ("250 1001", "0 1001", "rate of 0 Hz"),
        (" 250 1001", "", "no sampling rate"),
        ("a 3", "a 999999999", "limit is 1,024"),
        ("a 3", "a 4", "announces 4 signals but describes 3"),
        ("1001\na.dat 16 ", "1001", "line 1 is not valid"),
        ("100(7)", "100,5(7)", "line 2 is not valid"),
        ("a.dat", "../a.dat", "outside its folder"),
        ("a.dat", "b.dat", "b.dat: No such file"),
        ("dat 16", "dat 17", "storage format"),
    ],
)
def test_a_bad_header_is_refused(tmp_path, old, new, message):
    header = random_record(tmp_path, 16)
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(DataError, match=message):
        read_recording(header)


def test_a_record_cannot_be_its_own_segment(tmp_path):
    header = saved(tmp_path, "a/1 1 250 10\na 10\n", "a.hea")
    assert files_of(header) == (header,)
    with pytest.raises(DataError, match="not the segment"):
        read_recording(header)


def write_edf(path):
    whole, part = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    signals = [
        part(ECG, 150, label="T8-P8", physical_dimension="uV"),
        part(ECG[:40], 4, label="EDA"),
        part(-ECG, 150, label="T8-P8"),
    ]
    whole(signals, annotations=[edfio.EdfAnnotation(2.5, 3, "Anfall ü")]).write(path)
    return path


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_edf_with_mixed_rates_annotations_and_repeated_names(tmp_path, monkeypatch, name):
    monkeypatch.setattr(edf, "_CHUNK_BYTES", 2000)
    assert_like_edfio(write_edf(tmp_path / name))
    channels = read_recording(shutil.copy(tmp_path / name, tmp_path / "misnamed.csv")).channels
    assert [(item.name, item.type, item.unit) for item in channels] == [
        ("T8-P8", "eeg", "µV"),
        ("EDA", "eda", ""),
        ("T8-P8#2", "eeg", ""),
    ]


def test_the_pauses_of_edf_plus_d_are_gaps(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    whole = read_recording(path).channels[1].samples[:]
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for old, new in ((b"+8\x14\x14\0\0", b"+20\x14\x14\0"), (b"+9\x14\x14\0\0", b"+21\x14\x14\0")):
        content = content.replace(old, new)
    samples = read_recording(saved(tmp_path, content, "a.edf")).channels[1].samples
    assert_slices_agree(samples, np.insert(whole, 32, [np.nan] * 48))


@pytest.mark.parametrize(
    ("at", "field", "message"),
    [
        (236, b"99999999", "holds 10 of the 99,999,999 records"),
        (244, b"9999999 ", "over the limit"),
        (244, b"0       ", "no sampling rate"),
        (244, b"soon    ", "record duration is 'soon'"),
        (252, b"9999", "limit is 1,024"),
        (0, b"no EDF" * 40, "no whole EDF or BDF header"),
    ],
)
def test_a_bad_edf_header_is_refused(tmp_path, at, field, message):
    content = bytearray(write_edf(tmp_path / "a.edf").read_bytes())
    content[at : at + len(field)] = field
    with pytest.raises(DataError, match=message):
        read_recording(saved(tmp_path, bytes(content), "a.edf"))


def test_an_edf_file_that_was_never_closed(tmp_path):
    content = write_edf(tmp_path / "a.edf").read_bytes()
    content = content[:236] + b"-1      " + content[244:-10]
    assert read_recording(saved(tmp_path, content, "a.edf")).duration_s == 9


@pytest.mark.parametrize("name", ["a.edf", "a.hea"])
def test_a_damaged_header_is_read_or_refused_but_never_crashes(tmp_path, name):
    path = write_edf(tmp_path / name) if name == "a.edf" else random_record(tmp_path, 212)
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(100):
        content = bytearray(whole)
        for place in random.integers(0, min(len(whole), 1280), 3):
            content[place] = random.choice(list(b"0199-. ex/\n"))
        try:
            for channel in read_recording(saved(tmp_path, bytes(content), name)).channels:
                assert len(channel.samples[:5000]) == min(len(channel.samples), 5000)
        except DataError:
            refused += 1
    assert 0 < refused < 100


def test_real_records_equal_the_libraries(real_data):
    patterns = ["formats/wfdb/*", "mimic/041s/*", "mimic/s25047/s*", "icbeb/physionet/*"]
    headers = [path for pattern in patterns for path in real_data.glob(f"{pattern}.hea")]
    assert len(headers) > 20
    for header in headers:
        assert_like_wfdb(header)
    for path in real_data.glob("formats/edf/*"):
        assert_like_edfio(path)
