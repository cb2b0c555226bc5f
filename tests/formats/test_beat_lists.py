"""Lists of beat intervals are recognised, and sampled signals are not taken for them."""

import numpy as np
import pytest

from physioad.data.beat_intervals import beats_in
from physioad.data.formats import read_recording
from physioad.data.formats.beat_lists import UNNAMED_ROWS, vary_like_beats
from physioad.data.formats.wfdb import read_annotations
from physioad.errors import DataError
from support.recordings import read_saved, streamed, table_text

_random = np.random.default_rng(0)
RR_MS = (850 + 40 * np.sin(np.arange(400) * 1.4) + _random.normal(0, 15, 400)).round()
RR_MS[[150, 151, 300]] = 380, 1300, 3400
ENDS_S = np.cumsum(RR_MS) / 1000
PACKETS_S = 1.7e9 + (np.ceil(ENDS_S / 5) * 5 + 0.05 * (np.ceil(ENDS_S / 5) % 3)).round(3)


def by_second(join, header):
    """The beats as a chest strap sends them: once a second, all that have ended since."""
    seconds = np.unique(ENDS_S // 1)
    cells = [join([f"{ms:.0f}" for ms in RR_MS[second == ENDS_S // 1]]) for second in seconds]
    return table_text(1.7e9 + seconds, [70] * len(cells), cells, header=header)


LISTS = {
    "bare ms": table_text(RR_MS.astype(int), header=""),
    "bare s": table_text(RR_MS / 1000, header=""),
    "bare s with decimal commas": table_text(RR_MS / 1000, header="").replace(".", ","),
    "named": table_text(RR_MS, header="IBI (ms)"),
    "a vague name": table_text(RR_MS, header="value"),
    "numbered": table_text(range(400), RR_MS, header="index,rr"),
    "with a rate beside it": table_text(60_000 // RR_MS, RR_MS, header="HR,RR"),
    "unnamed with times": table_text(ENDS_S.round(3), RR_MS / 1000, header=""),
    "stamped at the end": table_text(ENDS_S.round(3), RR_MS, header="time,RR"),
    "stamped at the start": table_text((ENDS_S - RR_MS / 1000).round(3), RR_MS, header="t,RR"),
    "stamped in ms": table_text(np.cumsum(RR_MS), RR_MS, header="timestamp,rr"),
    "stamped in whole seconds": table_text(ENDS_S // 1, RR_MS, header="time (s),RRI"),
    "stamped in packets": table_text(PACKETS_S, RR_MS, header="timestamp,PPI [ms]"),
    "stamped to the minute": table_text((ENDS_S + 50) // 60 * 60, RR_MS, header="time (s),RR"),
    "several in a cell": by_second(" ".join, "time,HR,RR"),
    "a list in each cell": by_second(lambda beats: f'"[{", ".join(beats)}]"', "time,HR,RR"),
    "several cells in a row": by_second(",".join, "time,HR,RR"),
    "several columns": by_second(",".join, "time,HR,rr1,rr2"),
    "E4": "1495437325.000000, IBI\n" + table_text(14 + ENDS_S, RR_MS / 1000, header=""),
}


def beats(recording):
    (channel,) = recording.channels
    assert (channel.type, channel.unit) == ("rr", "ms")
    return beats_in(channel.samples[:])


@pytest.mark.parametrize("form", LISTS)
def test_every_beat_is_kept_at_its_time_with_no_rate(tmp_path, form):
    recording = read_saved(tmp_path, LISTS[form])
    np.testing.assert_allclose(beats(recording), [ENDS_S, RR_MS / 1000])
    values, _ = streamed(LISTS[form], np.random.default_rng(0))
    np.testing.assert_array_equal(values[:, 0], recording.channels[0].samples[:])


def test_arrays_list_beats_too(tmp_path):
    np.save(tmp_path / "nn.npy", RR_MS)
    np.testing.assert_allclose(beats(read_recording(tmp_path / "nn.npy"))[0], ENDS_S)


def test_exact_stamps_show_each_missing_beat(tmp_path):
    kept = np.delete(np.arange(400), [5, 9, 10, 200, *range(250, 290)])
    content = table_text(ENDS_S[kept].round(3), RR_MS[kept], header="time,IBI")
    np.testing.assert_allclose(beats(read_saved(tmp_path, content))[0], ENDS_S[kept])


def test_loose_stamps_show_a_lost_connection(tmp_path):
    kept = np.flatnonzero((ENDS_S < 170) | (ENDS_S > 220))
    content = table_text(PACKETS_S[kept], RR_MS[kept], header="timestamp,RR")
    np.testing.assert_allclose(beats(read_saved(tmp_path, content))[0], ENDS_S[kept], atol=0.9)


def test_a_rate_does_not_apply_to_beats(tmp_path, caplog):
    assert len(beats(read_saved(tmp_path, LISTS["named"], rate_hz=1))[0]) == 400
    assert "1 Hz does not apply" in caplog.text
    assert read_saved(tmp_path, LISTS["bare ms"], rate_hz=1).channels[0].type == "other"
    assert "looks like a list of beat intervals" in caplog.text


GRID_S = np.arange(1, 300, 0.25)
TACHOGRAM = np.interp(GRID_S, ENDS_S, 850 + 40 * np.sin(ENDS_S)).round(1)
SIGNALS = {
    "a tachogram with times": (table_text(GRID_S, TACHOGRAM, header="time,RR"), None),
    "a tachogram with a rate": (table_text(TACHOGRAM, header="RR"), 4),
    "a rate of breathing": (table_text(RR_MS // 60, header="RR"), 4),
    "beside an ECG": (table_text(RR_MS / 900, RR_MS, header="ECG,RR"), 4),
}


@pytest.mark.parametrize("form", SIGNALS)
def test_sampled_signals_stay_sampled(tmp_path, form):
    content, rate_hz = SIGNALS[form]
    channel = read_saved(tmp_path, content, rate_hz=rate_hz).channels[-1]
    assert (channel.type, channel.rate_hz) == ("other", 4)


@pytest.mark.parametrize("is_spiky", [False, True])
def test_a_bare_wave_of_the_same_size_still_needs_a_rate(tmp_path, is_spiky):
    rows = np.arange(2000)
    wave = 400 * np.exp(-(((rows % 90 - 40) / 1.5) ** 2)) if is_spiky else 200 * np.sin(rows / 15)
    counts = 600 + wave + np.random.default_rng(0).normal(0, 8 * is_spiky, len(rows))
    with pytest.raises(DataError, match=r"states no sampling rate.*to RR"):
        read_saved(tmp_path, table_text(counts.round(), header=""))


def test_a_guess_is_warned_of_and_a_name_is_not(tmp_path, caplog):
    read_saved(tmp_path, LISTS["bare ms"], channels="RR")
    assert not caplog.text
    read_saved(tmp_path, LISTS["bare ms"])
    assert "read as beat intervals, by the look of its numbers" in caplog.text


def test_packets_that_are_stamped_early_or_late_make_no_gap(tmp_path):
    errors_s = np.tile([0, -0.9, -4.5, 0, 0.9, -1], 14).repeat(5)[:400]
    content = table_text((ENDS_S + errors_s).round(3), RR_MS, header="time (s),PPI")
    np.testing.assert_allclose(beats(read_saved(tmp_path, content))[0], ENDS_S)


def test_real_intervals_look_like_beats_and_real_converter_counts_do_not(real_data):
    as_beats, as_counts = [], []
    for header in sorted((real_data / "mitdb").glob("*.hea")):
        marks = read_annotations(header)
        times_s = marks.times_s[np.isin(marks.symbols, list("NLRejAaJSVEF"))]
        as_beats.append(vary_like_beats(np.diff(times_s)[:UNNAMED_ROWS]))
        lead = read_recording(header).channels[0].samples
        as_counts.append(vary_like_beats(1024 + 200 * lead[:UNNAMED_ROWS]))
    assert (sum(as_beats), sum(as_counts)) == (22, 0)
