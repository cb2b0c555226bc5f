import datetime
import gzip
import json

import numpy as np
import pytest

from physioad.data.formats import read_recording, store, text
from physioad.data.formats.cells import parse_number
from physioad.data.formats.stream import SampleStream
from physioad.errors import ConfigError, DataError
from support.recordings import (
    ECG,
    EDA,
    TIMES_S,
    assert_slices_agree,
    assert_standard,
    read_saved,
    saved,
    streamed,
    table_text,
)

CLEAN = table_text()
HEADER, BODY = CLEAN.split("\n", 1)
MICRO = f"Time (s),ECG (mV),EDA (µS)\n{BODY}"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "clean": CLEAN,
    "BOM": MICRO.encode("utf-8-sig"),
    "UTF-16": MICRO.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a BOM": MICRO.encode("utf-16-be"),
    "UTF-32": MICRO.encode("utf-32"),
    "Windows code page": MICRO.encode("cp1252"),
    "Cyrillic title": f"Запись электрокардиограммы пациента\n{CLEAN}".encode("cp1251"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": MICRO.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "decimal commas": EUROPEAN,
    "Excel's separator line": f"sep=;\n{EUROPEAN}",
    "quoted": '"' + EUROPEAN.rstrip().replace(";", '","').replace("\n", '"\n"') + '"\n',
    "title": f"Session 12, 3 March 2024,\n,,\nSubject,7,\n{CLEAN}",
    "title in three parts": f"Lab 2, room B, morning\n{CLEAN}",
    "comments": f"# from the lab\n% gain 1000\n{CLEAN}# the end\n",
    "commented header": f"# {CLEAN}",
    "empty rows": "\n" + CLEAN.replace("\n1.", "\n\n,,\n1.") + "\n,,\n",
    "units row": f"{HEADER}\ns,mV,uS\n{BODY}",
    "row of no units": MICRO.replace("\n", "\n-,-,-\n", 1),
    "case and spaces": f" TIME , Ekg , GSR \n{BODY.replace(',', ' , ')}",
    "aliases": f"Seconds,MLII,SCL\n{BODY}",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "footer": f"{CLEAN}End of export\n",
    "pandas index": table_text(range(1500), TIMES_S, ECG, EDA, header=",time,ecg,eda"),
    "unnamed time index": table_text(header=",ecg,eda"),
    "time last": table_text(ECG, EDA, TIMES_S, header="ecg,eda,t"),
    "labels": table_text(TIMES_S, ECG, EDA, ECG > 0, 1 * (ECG > 0), header=f"{HEADER},ok,label"),
    "second clock": table_text(TIMES_S, ECG, EDA, TIMES_S * 1e3 + 7, header=f"{HEADER},millis"),
    "separator after the rows only": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "separator after the header only": f"{HEADER},\n{BODY}",
    "header with another separator": f"{HEADER}\n" + BODY.replace(",", "\t"),
    "row of sample counts": f"{HEADER}\n,1500,1500\n{BODY}",
    "row of samples in words": f"{HEADER}\n,1500 samples,1500 samples\n{BODY}",
    "row of types": f"{HEADER}\nfloat,float,float\n{BODY}",
    "line breaks in the header": f'"Time\n(s)","ECG\n(mV)",EDA\n{BODY}',
    "remarks after rows": CLEAN.replace("\n0.01,", ",# cue\n0.01,").replace("\n9.0,", ",# x\n9.0,"),
    "clock by its behaviour": f"Czas,ecg,eda\n{BODY}",
    "LabChart": "Interval=\t0.01 s\nChannelTitle=\tECG\tGSR\nTopValue=\t10\t40\n"
    + BODY.replace(",", "\t"),
    "rate in a comment": "# Sampling rate: 100 Hz\n" + table_text(ECG, EDA, header="ecg,eda"),
    "rate in a column": table_text(ECG, EDA, [100] * 1500, header="ecg,eda,fs"),
    "zeros after a power cut": CLEAN + "\0" * 500,
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_any_way_of_saving_gives_the_clean_samples(tmp_path, form):
    assert_standard(read_saved(tmp_path, SAVED_AS[form]))


def test_units_come_from_names_or_from_their_own_row(tmp_path):
    for form in ("Windows code page", "units row", "row of no units", "spaces"):
        channels = read_saved(tmp_path, SAVED_AS[form]).channels
        assert [(item.name.lower(), item.unit) for item in channels] == [
            ("ecg", "mV"),
            ("eda", "µS"),
        ]


def test_gzip(tmp_path):
    assert_standard(read_saved(tmp_path, gzip.compress(CLEAN.encode()), "a.csv.gz"))


def test_columns_without_names(tmp_path):
    assert_standard(read_saved(tmp_path, BODY, channels="ecg eda"))
    assert_standard(read_saved(tmp_path, BODY, channels="time ecg eda"))
    untimed = table_text(ECG, EDA, header="")
    assert_standard(read_saved(tmp_path, untimed, channels=["ecg", "eda"], rate_hz=100))
    assert [item.name for item in read_saved(tmp_path, BODY).channels] == ["column_1", "column_2"]
    with pytest.raises(DataError, match=r"2 unnamed column.*names 1"):
        read_saved(tmp_path, untimed, channels="ecg", rate_hz=100)


def test_names_pick_channels_and_never_swap_them(tmp_path):
    channels = read_saved(tmp_path, CLEAN, channels="gsr ekg").channels
    assert [item.name for item in channels] == ["eda", "ecg"]
    np.testing.assert_array_equal(channels[0].samples[:], EDA)
    with pytest.raises(DataError, match="no channel 'ppg'"):
        read_saved(tmp_path, CLEAN, channels="ppg emg")


@pytest.mark.parametrize("missing", ["", "NA", "NaN", "n/a", "#N/A", "inf", "null"])
@pytest.mark.parametrize("timed", [True, False])
def test_missing_cells_are_gaps_in_place(tmp_path, missing, timed):
    holes = [0, 1, 20, 700, 701]
    cells = [missing if index in holes else value for index, value in enumerate(ECG)]
    content = table_text(TIMES_S, cells, cells) if timed else table_text(cells, cells, header="a,b")
    expected = np.where(np.isin(np.arange(1500), holes), np.nan, ECG)
    samples = read_saved(tmp_path, content, rate_hz=100).channels[0].samples
    np.testing.assert_array_equal(samples[:], expected)


@pytest.mark.parametrize("missing", ["NaN", "NA", '""', "-"])
def test_a_file_may_open_with_a_long_gap(tmp_path, missing):
    content = table_text([missing] * 2500 + list(ECG), header="ecg")
    (channel,) = read_saved(tmp_path, content, rate_hz=100).channels
    np.testing.assert_array_equal(channel.samples, [np.nan] * 2500 + list(ECG))


def test_one_column_of_decimal_commas(tmp_path):
    content = table_text(EDA, header="EDA").replace(".", ",")
    np.testing.assert_array_equal(read_saved(tmp_path, content, rate_hz=4).channels[0].samples, EDA)
    unclear = "12,5\n13,25\n11,75\n"
    with pytest.raises(DataError, match=r"one number or two.*data\.decimal"):
        read_saved(tmp_path, unclear, rate_hz=4)
    (one,) = read_saved(tmp_path, unclear, rate_hz=4, decimal="comma").channels
    assert one.samples[:].tolist() == [12.5, 13.25, 11.75]
    assert len(read_saved(tmp_path, unclear, rate_hz=4, decimal="point").channels) == 2


def test_what_a_file_proves_counts_for_more_than_the_decimal_option(tmp_path):
    assert_standard(read_saved(tmp_path, CLEAN, decimal="comma"))
    assert_standard(read_saved(tmp_path, EUROPEAN, decimal="point"))


def test_thousands_are_not_guessed(tmp_path):
    content = "ppg\teda\n987\t1\n1,012\t2\n"
    with pytest.raises(DataError, match=r"'1,012'.*data\.decimal"):
        read_saved(tmp_path, content, rate_hz=4)
    channels = read_saved(tmp_path, content, rate_hz=4, decimal="point").channels
    assert channels[0].samples[:].tolist() == [987, 1012]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,ecg\n", "no rows of numbers"),
        (table_text(ECG, header="ecg"), r"no sampling rate.*data\.rate_hz.*--rate"),
        (CLEAN.replace("\n7.0,", "\n7.0,x"), "line 702: 'x.*not a number"),
        (CLEAN.replace("\n0.0,", "\n0.0,x"), "line 2: 'x.*not a number"),
        (CLEAN.replace("\n7.0,", "\n7.0,1,"), "line 702: there are 4 cells, not 3"),
        (CLEAN + CLEAN, "line 1,502"),
        (CLEAN + BODY, "goes back by 15 s"),
        (CLEAN.replace(".", ","), "names 3 columns, but the rows have 6"),
        (CLEAN + "1e9,1,1\n", "over the limit of 7"),
        (table_text(TIMES_S[::-1], ECG, EDA), "runs backwards"),
        (table_text([5] * 1500, ECG, EDA), "never advances"),
        (bytes(range(256)) * 8, "not text"),
        ("1," * 2**20, "line over the limit"),
        (("1," * 2000 + "\n") * 3, "limit is 1,024"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
    ids=lambda value: value[:25],
)
def test_bad_text_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(DataError, match=f"recording.csv.*{message}"):
        read_saved(tmp_path, content)


def test_a_row_cut_short_is_left_out_with_a_warning(tmp_path, caplog):
    assert_standard(read_saved(tmp_path, CLEAN + "1"))
    assert "middle of a row" in caplog.text


@pytest.mark.parametrize(
    "option",
    [{"rate_hz": 0}, {"rate_hz": "x"}, {"time_unit": "days"}, {"encoding": "zip"}, {"decimal": 1}],
)
def test_a_wrong_option_is_named(tmp_path, option):
    with pytest.raises(ConfigError, match=f"data.{next(iter(option))}"):
        read_saved(tmp_path, CLEAN, **option)


def dated(form, start=datetime.datetime(2024, 3, 1, 23, 59, 55)):
    return [(start + datetime.timedelta(seconds=time_s)).strftime(form) for time_s in TIMES_S]


TIME_COLUMNS = {
    "time_ms": TIMES_S * 1e3,
    "Time [µs]": TIMES_S * 1e6,
    "Time (min)": TIMES_S / 60,
    "time": np.arange(1500) * 10,
    "TIME": np.arange(1500) * 10_000,
    "unix": TIMES_S + 1.7e9,
    "timestamp": np.arange(1500) * 10 + 1_700_000_000_000,
    "Timestamp": np.arange(1500) * 10**7 + 1_700_000_000 * 10**9,
    "Excel time": TIMES_S / 86400 + 45352.5,
    "iso": dated("%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "day first": dated("%d.%m.%Y %H:%M:%S.%f"),
    "month first": dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "month named": dated("%d-%b-%Y %H:%M:%S.%f"),
    "past midnight": dated("%H:%M:%S.%f"),
    "whole seconds": dated("%Y-%m-%d %H:%M:%S"),
    "Date,Time": dated("%Y/%m/%d,%H:%M:%S.%f"),
}


@pytest.mark.parametrize("name", TIME_COLUMNS)
def test_any_time_column_gives_the_rate(tmp_path, name):
    content = table_text(TIME_COLUMNS[name], ECG, EDA, header=f"{name},ecg,eda")
    assert_standard(read_saved(tmp_path, content))


@pytest.mark.parametrize("every", [1, 3, 10, 50, 700])
def test_rows_written_twice_count_once(tmp_path, caplog, every):
    lines = BODY.splitlines(keepends=True)
    body = "".join(line * (1 + (index % every == 0)) for index, line in enumerate(lines[:-5]))
    assert_standard(read_saved(tmp_path, f"{HEADER}\n{body}{''.join(lines[-5:])}"))
    assert "repeat earlier times" in caplog.text


def test_an_unclear_time_unit_is_asked_for(tmp_path):
    content = table_text(range(1500), ECG, EDA)
    with pytest.raises(DataError, match=r"states no unit.*data\.time_unit"):
        read_saved(tmp_path, content)
    assert_standard(read_saved(tmp_path, content, time_unit="ms"), 1000)
    assert_standard(read_saved(tmp_path, content, rate_hz=360), 360)
    with pytest.raises(DataError, match="1 Hz in ms or 1000 Hz in us"):
        read_saved(tmp_path, table_text(np.arange(1500) * 1000, EDA, header="time,eda"))


def test_an_unclear_date_is_asked_for(tmp_path):
    days = [f"0{day}/02/2024 10:00:{second:02d}" for day in (1, 2) for second in range(60)]
    content = table_text(days, EDA[:120], header="time,eda")
    with pytest.raises(DataError, match=r"01/02/2024 to 02/02/2024.*data\.day_first"):
        read_saved(tmp_path, content)
    assert read_saved(tmp_path, content, day_first=True).duration_s == 86400 + 60


def test_the_files_own_rate_wins_with_a_warning(tmp_path, caplog):
    assert_standard(read_saved(tmp_path, MICRO, rate_hz=250))
    assert "100 Hz by its own account, not 250 Hz" in caplog.text


def opensignals_text(counter, raw):
    device = {"sensor": ["ECG"], "label": ["A2"], "column": ["nSeq", "I1", "A2"]}
    device |= {"device": "bitalino", "sampling rate": 100, "resolution": [4, 1, 10]}
    top = f"# OpenSignals Text File Format\n# {json.dumps({'20:16': device})}\n# EndOfHeader\n"
    return top + "".join(f"{n % 16}\t1\t{value}\t\n" for n, value in zip(counter, raw, strict=True))


def test_opensignals_gives_millivolts_and_shows_lost_samples(tmp_path):
    kept = np.delete(np.arange(2000), [1500, 1501, 1502])
    (channel,) = read_saved(tmp_path, opensignals_text(kept, kept % 1024), "a.txt").channels
    assert (channel.name, channel.unit, channel.rate_hz) == ("ECG", "mV", 100)
    expected = np.full(2000, np.nan)
    expected[kept] = (kept % 1024 / 1024 - 0.5) * 3.3 / 1100 * 1000
    assert_slices_agree(channel.samples, expected)


def test_a_long_file_is_kept_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_MEMORY_BYTES", 4000)
    monkeypatch.setattr(text, "CHUNK_BYTES", 1000)
    assert_slices_agree(read_saved(tmp_path, CLEAN).channels[1].samples, EDA)


@pytest.mark.parametrize("seed", range(12))
def test_a_stream_in_any_pieces_equals_the_file(tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = np.sort(np.append(random.choice(1500, 1470, replace=False), random.choice(1500, 5)))
    times_s = rows / 100 + (rows > 1300) * 20 + random.normal(0, seed % 3 * 0.002, len(rows))
    cells = np.where(random.random(len(rows)) < 0.01, "", ECG[rows].astype(str))
    content = table_text(times_s.round(4), cells, EDA[rows], header="Time (s),ECG,EDA (µS)")
    content = content.replace(",", ";").replace(".", ",") if seed % 2 else content
    content = content.replace("\n", "\r\n").encode(["utf-8", "utf-16", "cp1252", "utf-8"][seed % 4])
    channels = read_saved(tmp_path, content).channels
    values, described = streamed(content, random)
    np.testing.assert_array_equal(values.T, [item.samples[:] for item in channels])
    for ours, theirs in zip(described, channels, strict=True):
        assert (ours.name, ours.unit, ours.rate_hz) == (theirs.name, theirs.unit, theirs.rate_hz)


def test_a_stream_gives_rows_as_soon_as_they_come():
    stream = SampleStream()
    lines = CLEAN.splitlines(keepends=True)
    assert sum(map(len, stream.feed("".join(lines[:1101])))) == 1100
    assert [len(block) for block in stream.feed(lines[1101])] == [1]


def test_numbers_survive_every_spelling():
    random = np.random.default_rng(0)
    for value in random.normal(size=300) * 10.0 ** random.integers(-8, 9, 300):
        assert parse_number(str(value)) == parse_number(str(value).replace(".", ",")) == value
        grouped = f"{value:,.4f}"
        assert parse_number(grouped.translate(str.maketrans(",.", ".,"))) == float(f"{value:.4f}")
    assert [parse_number(cell) for cell in ("1_0", "0x10", "1.2.3", "e5")] == [None] * 4


@pytest.mark.parametrize("seed", range(2))
def test_damaged_text_is_read_or_refused_but_never_crashes(tmp_path, seed):
    random = np.random.default_rng(seed)
    forms = [*SAVED_AS.values(), opensignals_text(range(50), range(50))]
    forms += [table_text(column, ECG, EDA) for column in TIME_COLUMNS.values()]
    outcomes = set()
    for form in forms:
        content = bytearray(form if isinstance(form, bytes) else form.encode())
        del content[random.integers(1, 900) :]
        for place in random.integers(0, len(content), 1 + seed):
            content[place] = random.choice(list(b'",;\t\n 9e-:#.\xff'))
        try:
            outcomes.add(read_recording(saved(tmp_path, bytes(content))).duration_s > 0)
        except DataError as error:
            # A cause would be an exception that the parser did not expect.
            assert error.__cause__ is None
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
