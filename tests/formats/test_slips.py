"""EDF, WFDB and AcqKnowledge files that are slightly off."""

import struct
import zlib

import edfio
import numpy as np
import pytest

from physioad.data.formats import files_of, read_recording
from physioad.errors import DataError
from support.exports import EXPORTS
from support.recordings import ECG, EDA, saved

# Where fields lie in the header of an EDF file with two signals.
SIZE, RESERVED, RECORDS, LABEL, LOWEST, DIGITAL_LOWEST = 184, 192, 236, 256, 464, 496


def values_of(path):
    return [(item.name, item.samples[:].tolist()) for item in read_recording(path).channels]


def edf_with(folder, changes, bdf=False):
    """Return the path of a file with bytes replaced at some places, and the right reading."""
    whole, part = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    whole([part(ECG[:300], 100, label="ECG"), part(EDA[:30], 10, label="EDA")]).write(folder / "a")
    content = bytearray((folder / "a").read_bytes())
    for at, field in changes.items():
        content[at : at + len(field)] = field
    return saved(folder, bytes(content), "slip.csv"), values_of(folder / "a")


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {0: b"0\0\0\0\0\0\0\0"},
        {0: b"       0"},
        {0: b"        "},
        {0: b"1.0     "},
        {20: b"two\r\nlines"},
        {SIZE: b"256     "},
        {SIZE: b"        "},
        {RECORDS: b"        "},
        {RECORDS: b"3\0rubbis", LABEL: b"ECG\0old"},
        {RESERVED: b"EDF+D"},
    ],
)
def test_edf_header_slips_change_no_sample(tmp_path, changes, bdf):
    path, right = edf_with(tmp_path, changes, bdf)
    assert values_of(path) == right


def test_an_edf_header_that_is_longer_than_its_signals_need(tmp_path):
    path, right = edf_with(tmp_path, {SIZE: b"1024    "})
    content = path.read_bytes()
    assert values_of(saved(tmp_path, content[:768] + bytes(256) + content[768:], "b.edf")) == right
    with pytest.raises(DataError, match="size is given as '1024', but 2 signals need 768"):
        read_recording(saved(tmp_path, content + bytes(10), "b.edf"))


def test_an_edf_signal_without_a_scale_is_left_out(tmp_path, caplog):
    path, right = edf_with(tmp_path, {LOWEST: b"-1.#INF "})
    assert values_of(path) == right[1:] and "not read" in caplog.text
    assert read_recording(path).left_out == (("ECG", "its physical minimum is '-1.#INF'"),)
    with pytest.raises(DataError, match="EDA: its physical minimum is ''"):
        read_recording(edf_with(tmp_path, {LOWEST: b" " * 16})[0])


def test_unsigned_edf_samples(tmp_path):
    path, right = edf_with(tmp_path, {DIGITAL_LOWEST: b"0       0       65535   65535   "})
    content = path.read_bytes()
    unsigned = np.frombuffer(content, "<u2", offset=768) ^ 0x8000
    assert values_of(saved(tmp_path, content[:768] + unsigned.tobytes(), "b.edf")) == right


def record_with(folder, header):
    saved(folder, np.int16([10, 20, 30]).tobytes(), "100.dat")
    return saved(folder, header, "100.hea")


@pytest.mark.parametrize(
    "header",
    [
        "out/beats/a 1 250 3\nout/beats/100.dat 16 10(10)/mV 16 0 0 0 0 II",
        "mitdb/100 1 250 3\nmitdb/100.dat 16 10(10)/mV 16 0 0 0 0 II",
        "100 1 250 3\nC:\\data\\100.DAT 16 10(10)/mV 16 0 0 0 0 II",
        "100.mat 1 250.0 3.0 05-May-2020 09:49:17\n100.dat 16 10.0(10.0)/mV 16 0.0 1.0 6e1 0 II",
        "100 1 250 3\n100.dat 16 10/mV 16 10 II",
        "100 1 250 3\n100.dat 16 10/milli Volts 16 10 0 0 0 II",
        "100 1 250 3\r\n100.dat 16 10/mV 16 10 0 0 0 II\r\nAge: 61\r\n\x1a",
    ],
)
def test_wfdb_header_slips_change_no_sample(tmp_path, header):
    path = record_with(tmp_path, header)
    assert values_of(path) == [("II", [0, 1, 2])]
    assert read_recording(path).channels[0].unit == "mV"
    assert set(files_of(path)) == set(tmp_path.iterdir())


def test_a_wfdb_header_reads_below_its_folder_but_not_outside(tmp_path):
    inside = tmp_path / "record"
    other = saved(tmp_path, np.int16([1, 2, 3]).tobytes(), "other.dat")
    saved(inside / "signals", other.read_bytes(), "100.dat")
    path = record_with(inside, "100 1 250 3\nsignals/100.dat 16 1")
    assert values_of(path) == [("column_1", [1, 2, 3])]
    (inside / "link").symlink_to(tmp_path)
    for name in (other, "../other.dat", "..\\other.dat", "link/other.dat"):
        with pytest.raises(DataError, match="outside its folder"):
            read_recording(record_with(inside, f"100 1 250 3\n{name} 16 1"))


def test_a_wfdb_signal_too_many_is_not_taken_for_a_note(tmp_path):
    with pytest.raises(DataError, match="announces 1 signals but describes 2"):
        read_recording(record_with(tmp_path, "100 1 250 1\n100.dat 16\n100.dat 16"))


def test_acqknowledge_needs_only_its_samples(tmp_path):
    from bioread.reader import Reader

    path = EXPORTS / "acq-no-journal-tag/control_with_journal.acq"
    content, theirs = path.read_bytes(), Reader.read(str(path))
    end = theirs.data_start_offset + theirs.data_length
    right = [(item.name, item.data.tolist()) for item in theirs.datafile.channels]
    for tail in (b"", content[end : end + 5], b"\x7f" * 500, b"\xff" * 500, bytes(500)):
        assert values_of(saved(tmp_path, content[:end] + tail, "a.acq")) == right
    faults = {content[: end - 1]: "lacks samples", content[:900]: "in the header"}
    for damaged, message in (faults | {b"\x7f" * 900: "does not begin as"}).items():
        with pytest.raises(DataError, match=message):
            read_recording(saved(tmp_path, damaged, "a.acq"))


def test_compressed_acqknowledge_is_found_behind_damaged_markers(tmp_path):
    from bioread.reader import Reader

    path = EXPORTS / "acq-no-journal-tag/control_with_journal.acq"
    theirs = Reader.read(str(path))
    header, (channel,) = theirs.graph_header, theirs.datafile.channels
    content = bytearray(path.read_bytes()[: theirs.data_start_offset])
    content[type(header._struct).bCompressed.offset] = 1
    packed = zlib.compress(channel.raw_data.tobytes())
    sizes = struct.pack("<4i", 3, 2, channel.data_length, len(packed))
    content += b"\xff" * 40 + sizes + b"\x7f" * 40 + sizes + b"ECGmV" + packed
    assert values_of(saved(tmp_path, bytes(content), "a.acq")) == values_of(path)
    with pytest.raises(DataError, match="lacks the compressed samples of 'ECG'"):
        read_recording(saved(tmp_path, bytes(content[:-2]), "a.acq"))
