"""XDF, Empatica EmbracePlus and WAV files, and binary files that are none of the formats."""

import bz2
import gzip
import io
import json
import struct
import zipfile

import fastavro
import numpy as np
import pytest
import soundfile

from physioad.data.beat_intervals import beats_in
from physioad.data.formats import base, read_recording
from physioad.data.recording import Interval
from physioad.errors import DataError
from support.recordings import ECG, assert_slices_agree, assert_standard, saved, table_text


def chunk(tag, number, content):
    return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content


def stream(number, name, rate_hz, stamps, rows, labels=(), kind="", offset_s=0.0, extra=""):
    is_text = len(rows) and isinstance(rows[0], str)
    listing = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate_hz}</nominal_srate>"
        f"<channel_count>{len(labels) or 1}</channel_count>"
        f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
        f"<desc><channels>{listing}</channels>{extra}</desc></info>"
    )
    body = struct.pack("<BI", 4, len(rows))
    for stamp, row in zip(stamps, rows, strict=True):
        body += struct.pack("<Bd", 8, stamp)
        body += bytes([1, len(row)]) + row.encode() if is_text else np.array(row, "<f8").tobytes()
    offset = chunk(4, number, struct.pack("<dd", 0, offset_s))
    return chunk(2, number, header.encode()) + offset + chunk(3, number, body)


def read_xdf(root, *streams, **options):
    return read_recording(saved(root, b"XDF:" + b"".join(streams), "rest.xdf"), **options)


TIMES = 500 + np.arange(1500) / 100
CHEST = stream(1, "Chest", 100, TIMES, ECG, kind="ECG")


@pytest.mark.parametrize("name", ["rest.xdf", "rest.xdfz", "day.1.xdf.gz"])
def test_xdf_streams_share_one_clock(tmp_path, name):
    rows = np.column_stack([ECG[:40], np.arange(40), np.zeros(40)])
    content = b"XDF:" + CHEST
    content += stream(2, "Hand", 4, 2 + np.arange(40) / 4, rows, ["GSR", "COUNTER", "TRG"], "", 500)
    content += stream(3, "Cues", 0, [503.5], ["cold"]) + stream(4, "Idle", 10, [], [])
    content += stream(5, "Port", 1, 500 + np.arange(4), [0, 7, 7, 0], kind="Markers")
    content += stream(6, "Watch", 1, 1.7e9 + np.arange(4), ECG[:4])
    path = saved(tmp_path, gzip.compress(content) if name.endswith("z") else content, name)
    recording = read_recording(path)
    chest, hand = recording.channels
    assert (chest.name, chest.type, chest.rate_hz) == ("Chest", "ecg", 100)
    assert (hand.type, hand.rate_hz) == ("eda", 4)
    np.testing.assert_array_equal(hand.samples[:], [*[np.nan] * 8, *ECG[:40]])
    assert recording.events == (Interval(1, 1, kind="7"), Interval(3.5, 3.5, kind="cold"))
    assert [name for name, _ in recording.left_out] == ["Idle", "Watch", "COUNTER", "TRG"]
    assert [item.name for item in read_recording(path, channels="eda").channels] == ["GSR"]


@pytest.mark.parametrize(
    ("lost", "late_s"),
    [
        (slice(700, 701), 0),
        (slice(300, 350), np.random.default_rng(0).uniform(0, 0.02, 1500)),
        (slice(600, 1000), (19 - np.arange(1500) % 20) / 100),  # stamped in packets
        (slice(0, 0), np.where(np.arange(1500) // 50 == 9, (500 - np.arange(1500)) / 100, 0)),
    ],
)
def test_xdf_dropouts_are_gaps_and_late_samples_are_not(tmp_path, lost, late_s):
    expected = ECG.copy()
    expected[lost] = np.nan
    kept = np.isfinite(expected)
    channel = read_xdf(tmp_path, stream(1, "a", 100, (TIMES + late_s)[kept], ECG[kept])).channels[0]
    assert channel.rate_hz == 100
    np.testing.assert_array_equal(channel.samples[:], expected)


def test_xdf_stamps_overrule_a_wrong_nominal_rate(tmp_path, caplog):
    channel = read_xdf(tmp_path, stream(1, "a", 128, TIMES, ECG)).channels[0]
    assert channel.rate_hz == 100 and "states 128 Hz" in caplog.text
    np.testing.assert_array_equal(channel.samples[:], ECG)


def test_irregular_xdf_streams_keep_their_times(tmp_path):
    random = np.random.default_rng(0)
    intervals, steps = random.integers(700, 900, 60), random.integers(5, 15, 30)
    ends_s, stamps_s = 2 + np.cumsum(intervals) / 1000, np.cumsum(steps)
    _, beats, rate = read_xdf(
        tmp_path,
        CHEST,
        stream(2, "Strap", 0, 500 + ends_s, intervals, kind="RR"),
        stream(3, "HR", 0, 500 + stamps_s, 60 + steps),
        stream(4, "Once", 0, [501], [1]),
    ).channels
    np.testing.assert_allclose(beats_in(beats.samples[:]), [ends_s, intervals / 1000])
    places = np.round(stamps_s * rate.rate_hz).astype(int)
    np.testing.assert_array_equal(rate.samples[:][places], 60 + steps)


def test_xdf_of_a_crashed_recorder_is_read_up_to_the_cut(tmp_path, caplog):
    recording = read_xdf(tmp_path, CHEST, stream(2, "b", 100, TIMES, ECG)[:-3])
    assert len(recording.channels) == 1 and "cut short" in caplog.text


BAD_XDF = {
    "cut short": CHEST[:-9],
    "unpacks to": CHEST + struct.pack("<BQ", 8, 2**50),
    "claims 4,000,000,000 samples": CHEST + chunk(3, 1, struct.pack("<BI", 4, 4 * 10**9)),
    "does not fit its length": CHEST + chunk(3, 1, b"\1\1" + bytes(30)),
    "limit is 1,024": chunk(2, 1, b"<info><channel_count>9999999</channel_count></info>"),
    "XML entities": chunk(2, 1, b'<!DOCTYPE a [<!ENTITY b "c">]><info>&b;</info>'),
    "nests over": stream(1, "a", 1, [0], [0], extra="<a>" * 40 + "</a>" * 40),
    "limit of 90 days": stream(1, "a", 100, TIMES + 1e9 * (TIMES > 510), ECG),
    "Idle is an empty stream": stream(1, "Idle", 10, [], []),
}


@pytest.mark.parametrize("message", BAD_XDF)
def test_a_bad_xdf_file_is_refused(tmp_path, message):
    with pytest.raises(DataError, match=message):
        read_xdf(tmp_path, BAD_XDF[message])


def schema_of(value, name="Session"):
    if isinstance(value, dict):
        fields = [{"name": key, "type": schema_of(item, name + key)} for key, item in value.items()]
        return {"type": "record", "name": name, "fields": fields}
    if isinstance(value, list):
        return {"type": "array", "items": schema_of(value[0] if value else 0)}
    return "float" if isinstance(value, float) else "long"


def write_avro(root, record, schema=None, codec="deflate"):
    content = io.BytesIO()
    fastavro.writer(content, schema or schema_of(record), [record], codec)
    return saved(root, content.getvalue(), "a.avro")


START_US = 1710408600 * 10**6
RANGES = {"physicalMin": -16, "physicalMax": 16, "digitalMin": -32768, "digitalMax": 32768}


def sensor(late_s, rate_hz, **fields):
    return {"timestampStart": START_US + late_s * 10**6, "samplingFrequency": rate_hz, **fields}


@pytest.mark.parametrize("imu", [RANGES, {"conversionFactor": 1 / 2048}])
def test_embraceplus_sensors_are_scaled_and_aligned(tmp_path, imu):
    sensors = {
        "accelerometer": sensor(0, 63.999897, imuParams=imu, x=[2048], y=[0], z=[-1024]),
        "gyroscope": sensor(-1710408600, 0.0, imuParams=imu, x=[], y=[], z=[]),
        "eda": sensor(1, 3.99999, values=[0.5, 0.25]),
        "temperature": sensor(2, 1.0, values=[33.5]),
        "tags": {"tagsTimeMicros": [START_US + 1_500_000]},
        "systolicPeaks": {"peaksTimeNanos": [START_US * 1000]},
    }
    recording = read_recording(write_avro(tmp_path, {"rawData": sensors}))
    eda, temperature, *axes = recording.channels
    assert (eda.rate_hz, axes[0].rate_hz, axes[0].unit, temperature.unit) == (4, 64, "g", "°C")
    np.testing.assert_array_equal(eda.samples[:], [*[np.nan] * 4, 0.5, 0.25])
    assert [axis.samples[:][0] for axis in axes] == [1, 0, -0.5]
    assert recording.events == (Interval(1.5, 1.5, kind="tag"),)
    assert [name for name, _ in recording.left_out] == ["gyroscope", "systolicPeaks"]


def array_of(items):
    return {"type": "array", "items": items}


@pytest.mark.parametrize(
    "items",
    [
        "null",
        {"type": "record", "name": "Empty", "fields": []},
        {"type": "fixed", "name": "Nothing", "size": 0},
        {"type": "record", "name": "Loop", "fields": [{"name": "a", "type": ["null", "Loop"]}]},
        json.loads('{"type": "array", "items": ' * 40 + '"int"' + "}" * 40),
    ],
)
def test_an_avro_schema_without_bounds_is_refused(tmp_path, items):
    with pytest.raises(DataError, match="has a schema with"):
        read_recording(write_avro(tmp_path, [], array_of(items)))


def test_other_bad_avro_files_are_refused(tmp_path, monkeypatch):
    with pytest.raises(DataError, match="without the rawData"):
        read_recording(path := write_avro(tmp_path, {"prices": [0] * 50_000}))
    monkeypatch.setattr(base, "SMALL_BINARY_BYTES", 1000)
    with pytest.raises(DataError, match="limit of 200 times"):
        read_recording(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(DataError, match="cut short"):
        read_recording(path)


def test_wav_channels_take_the_names_given(tmp_path):
    values = np.column_stack([ECG, -ECG]).round(0) / 8
    soundfile.write(path := tmp_path / "a.wav", values, 2000, "PCM_24")
    _, second = read_recording(path, channels="ecg,emg").channels
    assert (second.type, second.rate_hz) == ("emg", 2000)
    assert_slices_agree(second.samples, values[:, 1])
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(DataError, match="cut short"):
        second.samples[:]


def zipped(name):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(name, "x")
    return content.getvalue()


NOISE = np.random.default_rng(0).bytes(3000)
FOREIGN = {
    "report.edf": (b"%PDF-1.7\n1 0 obj\n", "a PDF document"),
    "plot.csv": (b"\x89PNG\r\n\x1a\n" + NOISE, "a PNG image"),
    "bold.nii.gz": (gzip.compress(bytes(344) + b"n+1\0" + NOISE), "a NIfTI image, gzipped"),
    "night.gdf": (b"GDF 2.20" + bytes(300), "a GDF file"),
    "run.fit": (b"\x0e\x10" + bytes(6) + b".FIT" + NOISE, "a FIT file"),
    "watch.db": (b"SQLite format 3\0" + NOISE, "an SQLite database"),
    "lab.adicht": (NOISE, "a LabChart file"),
    "table.csv.bz2": (bz2.compress(b"1,2"), "compressed archive.*Unpack"),
    "notes.docx": (zipped("word/document.xml"), r"zip archive of other files \(word"),
    "counts.bin": ((ECG * 20).astype("<i2").tobytes(), "binary file in an unknown format"),
    "floats.gz": (gzip.compress(ECG.tobytes()), "unknown format, gzipped"),
    "lone.fdt": (ECG.astype("f4").tobytes(), r"unknown format.*\.set \(EEGLAB\)"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_foreign_file_is_called_what_it_is(tmp_path, name):
    content, message = FOREIGN[name]
    with pytest.raises(DataError, match=message):
        read_recording(saved(tmp_path, content, name))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32"])
def test_text_with_zeros_in_it_is_not_binary(tmp_path, encoding):
    content = table_text().encode(encoding) + bytes(512)
    assert_standard(read_recording(saved(tmp_path, content, "a.unknown")))
