"""Headers are kept, and only signals become channels."""

import logging

import numpy as np
import pytest

from physioad.data.channels import Wanted, match_channels
from physioad.errors import DataError
from support.recordings import ECG, EDA, TIMES_S, assert_standard, read_saved, table_text

ROWS = np.arange(1500)
LABELS = 1 * (ECG > 0)
CLEAN = table_text()
HEADER, BODY = CLEAN.split("\n", 1)


def names(recording):
    return [channel.name for channel in recording.channels]


BOOKKEEPING = {
    "stress_label": (LABELS, "a label or marker"),
    "ECG label": (LABELS, "a label or marker"),
    "Event Marker": (0 * ROWS, "a label or marker"),
    "Trigger1": (0 * ROWS, "a label or marker"),
    "Id": (0 * ROWS + 1503960366, "a label or marker"),
    "Sample Index": ((ROWS + 250) % 256, "a sample counter"),
    "seq": (ROWS % 16, "a sample counter"),
    "Zeile": (ROWS + 7, "a sample counter"),
    "PacketNumber": (ROWS // 8 * 17, "a packet number"),
    "index": (ROWS, "row numbers"),
    "GSR_Range": (0 * ROWS + 2, "the device's state"),
    "Battery (%)": (90 - ROWS // 100, "the device's state"),
    "host_timestamp": (1.7e9 + ROWS // 50 / 2, "a second clock"),
    "received": (1.7e12 + ROWS // 4 * 40, "a second clock"),
    "firmware time": (ROWS * 10 + 5000, "a second clock"),
    "sleep_stage": (ROWS // 700, "a label or marker"),
    "i": (ROWS, "row numbers"),
    "rx_time": (500 + ROWS // 50 / 2, "a second clock"),
    "activity": (["rest"] * 1500, "text"),
}


@pytest.mark.parametrize("name", BOOKKEEPING)
@pytest.mark.parametrize("is_first", [True, False])
def test_bookkeeping_is_left_out_and_named(tmp_path, caplog, name, is_first):
    caplog.set_level(logging.INFO)
    values, reason = BOOKKEEPING[name]
    content = table_text(TIMES_S, ECG, EDA, values, header=f"time (s),ecg,eda,{name}")
    if is_first:
        content = table_text(values, TIMES_S, ECG, EDA, header=f"{name},time (s),ecg,eda")
    recording = read_saved(tmp_path, content)
    assert_standard(recording)
    assert recording.left_out == ((name, reason),)
    assert f"{name} ({reason})" in caplog.text


def test_a_column_that_is_asked_for_is_read(tmp_path):
    content = table_text(TIMES_S, ECG, LABELS, header="time,ecg,trigger")
    with pytest.raises(DataError, match=r"left out \(a label or marker\), unless data.channels"):
        match_channels(read_saved(tmp_path, content), [Wanted("trigger")])
    recording = read_saved(tmp_path, content, channels="trigger")
    np.testing.assert_array_equal(recording.channels[0].samples[:], LABELS)


MEASURES = {
    "steady": 0 * ROWS + 220,
    "wandering": 220 + ROWS // 80 % 7,
    "rising": 220 + ROWS * 0.01,
    "rising at the clock's pace": 220 + ROWS * 10,
}


@pytest.mark.parametrize("form", MEASURES)
@pytest.mark.parametrize("name", ["Pulse Transit Time (ms)", "reaction_time", "Contact time (ms)"])
@pytest.mark.parametrize("timed", [True, False])
def test_a_measure_of_time_is_no_clock(tmp_path, form, name, timed):
    if form == "rising at the clock's pace" and name.startswith("Contact"):
        name = "Rise time (ms)"  # under a name that does not tell, this is a clock
    columns = [MEASURES[form], ECG, TIMES_S][: 2 + timed]
    content = table_text(*columns, header=f"{name},ecg" + ",time" * timed)
    recording = read_saved(tmp_path, content, rate_hz=None if timed else 100)
    assert [channel.rate_hz for channel in recording.channels] == [100, 100]
    np.testing.assert_array_equal(recording.channels[0].samples[:], MEASURES[form])


@pytest.mark.parametrize("name", ["timer", "TimeMs", "Board uptime", "my own time (s)", "Čas"])
def test_a_clock_is_known_by_its_behaviour(tmp_path, name):
    times = TIMES_S if name in ("my own time (s)", "Čas") else ROWS * 10 + 4000
    assert_standard(read_saved(tmp_path, table_text(times, ECG, EDA, header=f"{name},ecg,eda")))


@pytest.mark.parametrize("name", ["Sample", "value", "n"])
def test_a_lone_signal_may_open_on_a_rise(tmp_path, name):
    values = np.minimum(ROWS, 60) + 84
    (channel,) = read_saved(tmp_path, table_text(TIMES_S, values, header=f"time,{name}")).channels
    np.testing.assert_array_equal(channel.samples[:], values)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(("after_header", "after_rows"), [(0, 1), (0, 3), (1, 0), (2, 1)])
def test_trailing_separators_never_make_the_label_a_channel(
    tmp_path, separator, after_header, after_rows
):
    body = table_text(ECG, EDA, LABELS, header="").replace("\n", "," * after_rows + "\n")
    content = f"a,b,label{',' * after_header}\n{body}".replace(",", separator)
    assert names(read_saved(tmp_path, content, rate_hz=100)) == ["a", "b"]


def test_a_header_of_too_few_names_is_never_dropped_silently(tmp_path, caplog):
    body = table_text(ECG, EDA, ECG, LABELS, header="")
    with pytest.raises(DataError, match="line 1 names 2 columns, but the rows have 4"):
        read_saved(tmp_path, f"a,label\n{body}", rate_hz=100)
    read_saved(tmp_path, f"a,b,y\n{body}", rate_hz=100)
    assert "line 1 ('a,b,y') does not name the 4 columns" in caplog.text


def test_channels_may_be_numbered(tmp_path):
    content = table_text(TIMES_S, ECG, EDA, ECG, LABELS, header="time,1,2,3,label")
    assert names(read_saved(tmp_path, content)) == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,ecg,eda", "0.0,bad,worse"),
        ("time,ecg,eda", "0.0x,0.1x,about 2.5"),
        ("a,b,c", "0.0,low,high"),
        ("a,b,c", "ERR,ERR,ERR"),
        ("ecg", "about 2.5"),
        ("a", "0.1.2"),
    ],
)
def test_a_damaged_first_row_is_named_and_not_made_the_header(tmp_path, header, row):
    body = table_text(*[TIMES_S, ECG, EDA][-len(row.split(",")) :], header="")
    with pytest.raises(DataError, match=r"line 2: .* is not a number"):
        read_saved(tmp_path, f"{header}\n{row}\n{body}", rate_hz=100)


def test_a_row_of_sample_counts_is_named(tmp_path):
    recording = read_saved(
        tmp_path, "ecg,eda\n1500,1500\n" + table_text(ECG, EDA, header=""), rate_hz=100
    )
    assert_standard(recording)
    assert recording.left_out == (("line 2", "a row of sample counts"),)


def noted(notes):
    cells = [notes.get(row, "") for row in ROWS]
    return table_text(TIMES_S, ECG, EDA, cells, header=f"{HEADER},remarks of the day")


@pytest.mark.parametrize("row", [0, 5, 31, 700, 1499])
@pytest.mark.parametrize("note", ['"moved,\nthen\n\n""coughed"""', '"\n2 steps"', '5" tall', '"a'])
def test_a_note_may_hold_line_breaks_and_quotes(tmp_path, row, note):
    recording = read_saved(tmp_path, noted({row: note}))
    assert_standard(recording)
    assert [name for name, _ in recording.left_out] == ["remarks of the day"]


def test_ditto_marks_swallow_no_row(tmp_path):
    assert_standard(read_saved(tmp_path, noted({40: "rest", 41: '"', 42: '"', 43: '"'})))


def test_quotes_around_whole_rows_are_warned_of(tmp_path, caplog):
    read_saved(tmp_path, noted({40: '"up', 44: 'down"'}))
    assert "take in 4 line(s) that look like samples" in caplog.text


def test_line_numbers_count_the_breaks_in_cells(tmp_path):
    content = noted({3: '"a\nb"', 400: '"c\nd\ne"'}).replace("\n7.0,", "\n7.0,x")
    with pytest.raises(DataError, match="line 705:"):
        read_saved(tmp_path, content)


def test_a_signal_of_unknown_type_may_begin_late(tmp_path):
    late = [""] * 900 + list(EDA[900:])
    recording = read_saved(tmp_path, table_text(TIMES_S, ECG, late, header="time,ecg,force"))
    np.testing.assert_array_equal(recording.channels[1].samples[:], [np.nan] * 900 + late[900:])


def test_units_in_cells_are_named_as_the_cause(tmp_path):
    cells = [f"{time_s} s" for time_s in TIMES_S]
    with pytest.raises(DataError, match=r"time holds '0.0 s', which is no number"):
        read_saved(tmp_path, table_text(cells, ECG, EDA))
    recording = read_saved(tmp_path, table_text(TIMES_S, ECG, cells, header="time,ecg,lag"))
    assert recording.left_out == (("lag", "text such as '0.0 s'"),)


def test_a_closing_line_is_no_sample_under_a_column_that_is_not_read(tmp_path):
    content = table_text(ROWS, TIMES_S, ECG, EDA, header=f"index,{HEADER}")
    assert_standard(read_saved(tmp_path, f"{content}End of export\n"))


def test_a_row_that_describes_the_columns_does_not_replace_their_names(tmp_path, caplog):
    header = f"{HEADER},label\nElapsed time,Lead on the chest,Sweat,Stress or not"
    assert_standard(read_saved(tmp_path, table_text(TIMES_S, ECG, EDA, LABELS, header=header)))
    assert "line 2 is neither names nor samples" in caplog.text


def test_a_channel_that_behaves_like_a_label_is_warned_of(tmp_path, caplog):
    read_saved(tmp_path, table_text(TIMES_S, ECG, ROWS % 300, header="time,ecg,y"))
    assert not caplog.text
    read_saved(tmp_path, table_text(TIMES_S, ECG, ROWS // 700, header="time,ecg,y"))
    assert "y holds only 3 small whole numbers" in caplog.text


@pytest.mark.parametrize("name", ["Range of motion", "event related potential"])
def test_a_measure_may_share_a_word_with_bookkeeping(tmp_path, name):
    assert names(read_saved(tmp_path, table_text(header=f"time,ecg,{name}"))) == ["ecg", name]


def test_the_column_numbers_of_pandas_are_no_sample(tmp_path):
    content = table_text(ROWS, ECG, EDA, header=",0,1")
    assert_standard(read_saved(tmp_path, content, rate_hz=100, channels="ecg eda"))
