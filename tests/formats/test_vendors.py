"""The vendors' layouts, in other forms than those of the sample exports."""

import re
from pathlib import Path

import numpy as np
import pytest

from physioad.data.formats import vendors
from physioad.errors import DataError
from support.exports import EXPORTS
from support.recordings import ECG, EDA, TIMES_S, assert_standard, read_saved, streamed, table_text


def described(recording):
    return [(item.name, item.type, item.unit, item.rate_hz) for item in recording.channels]


def clock_times(times_s):
    moments = np.datetime64("2024-03-14T09:30") + (times_s * 1000).astype("timedelta64[ms]")
    return moments.astype(str)


@pytest.mark.parametrize(
    ("rate", "lead", "unit", "number"),
    [
        ("Fréquence d’échantillonnage,512,25\u00a0hertz", "Dérivation I", "µV", "{}"),
        ('Frecuencia de muestreo,"512,25 hercios"', "Derivación I", "µV", '"{}"'),
        ("Samplingsfrekvens,512,25 hertz", "Avledning I", "µV", "\u200e{}"),
        ("Частота замеров,512.25 Гц", "Отведение I", "мкВ", "{}"),
        ("サンプルレート,512.25ヘルツ", "リードI", "µV", None),
    ],
)
def test_apple_watch_in_any_language(tmp_path, rate, lead, unit, number):
    values = (ECG * 600).round(3)
    cells = [number.format(f"{value:g}".replace(".", ",")) if number else value for value in values]
    top = f'a,"Doe, J"\nb,"1 jan 1990"\nc,\nd,1.90\ne,"Watch7,3"\n{rate}\n\n\nf,{lead}\ng,{unit}\n'
    recording = read_saved(tmp_path, table_text(cells, header=top))
    assert described(recording) == [(lead, "ecg", "µV", 512.25)]
    np.testing.assert_allclose(recording.channels[0].samples[:], values, rtol=1e-5)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("decimal", ".,")
def test_biopac_text_needs_no_exact_times(tmp_path, timed, decimal):
    top = (
        "a.acq\nRecording on: 2025-02-21 11:05:38.634\n10 msec/sample\n2 channels\nECG (.5 - 35 Hz)"
    )
    top += "\nmV\nEDA\nmicrosiemens\n" + "min," * timed + "CH1,CH40,\n" + "," * timed + "1500,1500,"
    columns = [(TIMES_S / 60 + 100).round(3), ECG, EDA][not timed :]
    body = table_text(*columns, header="").replace(",", "\t").replace(".", decimal)
    recording = read_saved(tmp_path, top.replace(",", "\t") + "\n" + body)
    assert_standard(recording)
    assert [channel.unit for channel in recording.channels] == ["mV", "µS"]


def labchart_block(rows, start_s=0, ecg_range="2.000 mV", interval="10 ms", timed=True, gain=1):
    top = f"Interval=,{interval}\nExcelDateTime=,{45365.4 + start_s / 86400:.16e},03/14/24 09:36:00"
    top += f"\nChannelTitle=,ECG,GSR\nRange=,{ecg_range},10.000 V\nUnitName=,*,µS\nTopValue=,*,40"
    columns = [TIMES_S[: len(ECG[rows])], ECG[rows] * gain, EDA[rows]][not timed :]
    return table_text(*columns, header=top).replace(",", "\t")


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("first", [5, 700])
def test_labchart_blocks_lie_at_their_times_in_one_unit(tmp_path, timed, first):
    content = labchart_block(slice(first), timed=timed)
    later = labchart_block(slice(first, None), 60, "500.0 µV", timed=timed, gain=1000).split("\n")
    later[8] += "\t#* cold water "
    recording = read_saved(tmp_path, content := content + "\n".join(later))
    assert described(recording) == [("ECG", "ecg", "mV", 100), ("GSR", "eda", "µS", 100)]
    expected = np.concatenate([ECG[:first], np.full(6000 - first, np.nan), ECG[first:]])
    np.testing.assert_allclose(recording.channels[0].samples[:], expected)
    assert [(event.start_s, event.kind) for event in recording.events] == [(60.02, "cold water")]
    np.testing.assert_allclose(streamed(content, np.random.default_rng(0))[0][:, 0], expected)


def test_labchart_blocks_of_two_rates_are_refused(tmp_path):
    content = labchart_block(slice(99)) + labchart_block(
        slice(99), 60, interval="1 ms", timed=False
    )
    with pytest.raises(DataError, match=r"line 106 begins a block with .* another rate"):
        read_saved(tmp_path, content)


ROWS, STAMPS, SECONDS = np.arange(1500), clock_times(TIMES_S), clock_times(np.arange(1500.0))
SENSOR_NS, ZEROS = 599_616_000 * 10**9 + ROWS * 10**7, 0 * ROWS
LAYOUTS = {
    "Polar Sensor Logger": (
        "Phone timestamp,sensor timestamp [ns],timestamp [ms],ecg [uV]",
        [STAMPS, SENSOR_NS, ROWS * 10, ECG],
        [("ecg", "ecg", "µV", 100)],
    ),
    "Polar Sensor Logger: PPG": (
        "Phone timestamp,sensor timestamp [ns],channel 0,ambient",
        [STAMPS, SENSOR_NS, ECG, EDA],
        [("channel 0", "ppg", "", 100)],
    ),
    "Polar Flow": (
        "Name,Date,Start time,Duration,HR max,HR sit,Notes\nA,14-03-2024,09:30:00,00:25:00,190,,\n"
        "Sample rate,Time,HR (bpm),Speed (km/h),Temperatures (C),",
        [[1] + [""] * 1499, [text[11:19] for text in SECONDS], ECG, EDA, *[[""] * 1500] * 2],
        [("HR", "hr", "bpm", 1)],
    ),
    "Fitbit heart rate": (
        "timestamp,beats per minute",
        [SECONDS, ECG],
        [("beats per minute", "hr", "bpm", 1)],
    ),
    "Movesense": (
        '# device Movesense\n#datatype decimal decimal\n#unit s mV\n"Elapsed time","ECG"',
        [TIMES_S, ECG],
        [("ECG", "ecg", "mV", 100)],
    ),
    "Shimmer Capture": (
        "Shimmer,Shimmer,Shimmer,Shimmer\nTimestamp,Timestamp,GSR,GSR\nRAW,CAL,CAL,RAW\n"
        "no units,mSecs,kOhms,no units",
        [ROWS * 328, ROWS * 10.0, ECG, EDA],
        [("GSR", "eda", "kΩ", 100), ("GSR RAW", "other", "", 100)],
    ),
    "EmotiBit": (
        "LocalTimestamp,EmotiBitTimestamp,PacketNumber,DataLength,TypeTag,ProtocolVersion,"
        "DataReliability,PG",
        [
            1.7e9 + ROWS // 3 * 0.1201,
            ROWS // 3 * 120.1,
            ROWS // 3 * 9,
            ZEROS + 3,
            ["PG"] * 1500,
            ZEROS + 1,
            ZEROS + 100,
            ECG,
        ],
        [("PG", "ppg", "", 25)],
    ),
    "OpenBCI": (
        "%OpenBCI Raw EXG Data\n%Sample Rate = 100 Hz\nSample Index, EXG Channel 0, Accel Channel 0"
        ", Not Used, Digital Channel 0 (D11), Timestamp, Marker Channel, Timestamp (Formatted)\n"
        "0.0,0.0,0.0,0.0,0.0,0.0,0.0,1970-01-01 00:00:00.000",
        [ROWS * 2 % 256, ECG, EDA, ZEROS, ZEROS, 1.7e9 + ROWS // 50 / 2, ZEROS, STAMPS],
        [("EXG Channel 0", "other", "µV", 100), ("Accel Channel 0", "acc", "g", 100)],
    ),
    "OpenBCI: unnamed": (
        "%OpenBCI Raw EEG Data\n%Sample Rate = 100.0 Hz",
        [ROWS % 256, ECG, ECG, ECG, ECG, EDA, [text[11:] for text in STAMPS]],
        [(f"column_{n}", "eeg", "µV", 100) for n in range(1, 5)] + [("column_5", "other", "", 100)],
    ),
    "Mind Monitor": (
        "TimeStamp,RAW_TP9,HeadBandOn,Battery,Elements\n2024-03-14 09:30:00.000,,,,/muse/connected",
        [clock_times(ROWS // 12 * 12 / 256 + ROWS % 12 // 5 / 1000), ECG, ZEROS + 1, ZEROS + 80],
        [("RAW_TP9", "eeg", "µV", 256)],
    ),
}


@pytest.mark.parametrize("form", LAYOUTS)
@pytest.mark.parametrize("separator", ",;")
def test_a_layout_is_recognised_and_read_whole(tmp_path, form, separator):
    header, columns, channels = LAYOUTS[form]
    recording = read_saved(tmp_path, table_text(*columns, header=header).replace(",", separator))
    assert (recording.layout, described(recording)) == (form.partition(":")[0], channels)
    np.testing.assert_array_equal(recording.channels[0].samples[:], ECG)


def test_polar_pulse_intervals(tmp_path):
    intervals_ms = (800 + 30 * ECG).round()
    header = "Phone Data RX timestamp,PP-interval [ms],error estimate [ms],blocker,contact,hr [bpm]"
    stamps = clock_times(np.cumsum(intervals_ms) // 5000 * 5)
    content = table_text(stamps, intervals_ms, ZEROS + 9, ZEROS, ZEROS, ZEROS + 75, header=header)
    recording = read_saved(tmp_path, content)
    assert recording.duration_s == pytest.approx(intervals_ms.sum() / 1000)
    assert dict(recording.left_out)["hr"] == "beside a list of beat intervals"


@pytest.mark.parametrize(("interval", "channel"), [(238, ("RR", "rr")), (5, ("HR", "hr"))])
def test_polar_hrm(tmp_path, interval, channel):
    values = (800 + 30 * ECG).round() if interval == 238 else (70 + ECG).round()
    top = f"[Params]\nVersion=106\nInterval={interval}\n\n[HRZones]\n180\n162\n\n[HRData]"
    recording = read_saved(tmp_path, table_text(values.astype(int), header=top), "a.hrm")
    assert described(recording)[0][:2] == channel
    assert recording.duration_s == pytest.approx(values.sum() / 1000 if interval == 238 else 7500)


def test_rows_of_two_people_are_warned_of(tmp_path, caplog):
    read_saved(tmp_path, table_text(ROWS // 900 + 7, SECONDS, ECG, header="Id,Time,HR"))
    assert "Id changes from 7 to 8" in caplog.text


def test_an_amplifiers_channels_can_be_named(tmp_path):
    header, columns, _ = LAYOUTS["OpenBCI"]
    recording = read_saved(tmp_path, table_text(*columns, header=header), channels="ECG")
    assert described(recording) == [("ECG", "ecg", "µV", 100)]


def test_an_unparsed_emotibit_file_is_refused_with_the_mend(tmp_path):
    content = "".join(f"{n},{n},2,{'EA' if n % 2 else 'PI'},1,100,0.5,0.6\n" for n in range(99))
    with pytest.raises(DataError, match="DataParser"):
        read_saved(tmp_path, content)


def test_a_header_that_does_not_fit_its_rows_is_refused(tmp_path):
    content = (EXPORTS / "labchart-text" / "plain.txt").read_bytes()
    with pytest.raises(DataError, match="4 columns are described, but the rows have 3"):
        read_saved(tmp_path, content.replace(b"GSR", b"GSR\tA\tB"))


def test_the_manuals_example_adds_a_layout(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "your-data.md").read_text()
    example = re.search(r"```python\n(Vendor\(.*?\))\n```", manual, re.DOTALL)[1]
    monkeypatch.setattr(vendors, "VENDORS", [eval(example, vars(vendors))])
    recording = read_saved(tmp_path, table_text(ROWS * 10, ECG, EDA, header="tick,S1,vref"))
    assert (recording.layout, described(recording)) == ("Acme patch", [("S1", "ecg", "mV", 100)])
