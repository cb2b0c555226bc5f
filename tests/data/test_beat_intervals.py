"""Lists of beat intervals: their names, and what the views make of them."""

from functools import partial

import numpy as np
import pytest

from physioad.data.beat_intervals import interval_channel, names_intervals
from physioad.data.cache import cached_windows
from physioad.data.datasets.source import Source
from physioad.data.recording import Channel, Recording
from physioad.data.views.auto import AutoView
from physioad.data.views.raw import RawView
from physioad.data.views.vitals import VitalsView

INTERVALS = (
    "RR; RRI; R-R; rr_ms; RR-interval [ms]; RRIntervalMs; rrIntervals; rrsMs; R-R Interval (s); "
    "IBI; ibi_s; PPI; PP-interval; NN; NNI; interbeat interval; Inter-Beat Interval; heart period; "
    "RR-Intervall; ECG_RR; H10 RR (ms); Shimmer_PPG_IBI_CAL; beat-to-beat interval; RtoR"
)
OTHERS = (
    "error estimate [ms]; PPI error estimate; RMSSD; SDNN; pNN50; NN50; RR (rpm); RR [1/min]; "
    "RR_bpm; RR (breaths/min); RR (mmHg); RR sys; mean RR (ms); HRV_MeanNN; IBI status; interval; "
    "HR; PPG; QT interval (ms); breath interval (s); RR timestamp; rrAvailable; PP (mmHg)"
)


@pytest.mark.parametrize(("names", "expected"), [(INTERVALS, True), (OTHERS, False)])
def test_a_name_tells_beat_intervals_from_what_only_resembles_them(names, expected):
    assert [name for name in names.split("; ") if names_intervals(name) != expected] == []


def listed(intervals_ms, name="RR", gap_at=0, gap_s=0.0, others=()):
    """A recording of one list, with uncovered time before the interval number `gap_at`."""
    intervals_ms = np.array(intervals_ms, dtype=float)
    ends_s = np.cumsum(intervals_ms) / 1000 + gap_s * (np.arange(len(intervals_ms)) >= gap_at)
    return Recording(name, (interval_channel(name, ends_s, intervals_ms), *others))


def windows_of(view, *lists):
    sources = [Source(str(i), str(i), (), partial(listed, **own)) for i, own in enumerate(lists)]
    windows = cached_windows(sources, view, strict=True).windows
    return windows.table, windows.read(np.arange(len(windows)), None).signals


def signal(type, rate_hz=64.0):
    return Channel(type.upper(), np.zeros(round(600 * rate_hz)), rate_hz, "", type)


def test_vitals_come_from_the_intervals_and_take_no_difference_across_a_gap():
    steps = {"intervals_ms": [790, 810] * 20 + [990, 1010] * 40, "gap_at": 40, "gap_s": 8.0}
    table, signals = windows_of(VitalsView(steps=1), steps)
    np.testing.assert_allclose(signals[:, 1], 20, rtol=1e-5)
    assert signals[0, 0, 0] == pytest.approx(60 * 59 / 50.99, abs=0.2)
    assert signals[-1, 0, 0] == pytest.approx(60, abs=0.02)
    assert list(table.quality) == ["gap"] * 4 + ["ok"] * 3


def test_a_long_interval_is_no_gap_until_it_is_too_long_for_a_pause():
    def qualities(pause_ms):
        beats = {"intervals_ms": [1000] * 29 + [pause_ms] + [1000] * 30}
        return set(windows_of(RawView(seconds=10), beats)[0].quality)

    assert qualities(9000) == {"ok"} and qualities(11_000) == {"ok", "gap"}


def test_the_raw_view_gives_the_tachogram_whatever_the_lists_are_called():
    rising = {"intervals_ms": list(range(700, 1100, 5))}
    _, signals = windows_of(RawView(seconds=30), rising, rising | {"name": "IBI"})
    ends_s = np.cumsum(rising["intervals_ms"]) / 1000
    expected = np.interp(np.arange(240) / 4, ends_s, rising["intervals_ms"])
    np.testing.assert_allclose(signals.reshape(2, 240), [expected] * 2, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "others", "best"),
    [
        ("RR", ["ecg"], "ECG"),
        ("RR", ["ppg", "hr"], "RR"),
        ("IBI", ["ppg"], "PPG"),
        ("PP-interval", ["hr"], "PP-interval"),
    ],
)
def test_vitals_take_the_best_source_of_beats(name, others, best):
    recording = listed([800] * 300, name, others=[*map(signal, others)])
    assert VitalsView().bind(recording).select(recording)[0].name == best


def test_auto_measures_a_lists_vitals_and_leaves_out_the_rmssd_of_a_pulse():
    def chosen(*names, beats=150, others=()):
        study = [listed([800] * beats, name, others=others) for name in names]
        return AutoView().choose(study).view

    assert chosen("RR", "IBI", "RR-interval").measures == ["hr", "rmssd"]
    assert [chosen("RR", beats=count).baseline_s for count in (400, 750)] == [0, 200]
    assert chosen("PPI").measures == ["hr"]
    assert chosen("RR", others=[signal("ecg", 250)]).channels == ["ECG"]
