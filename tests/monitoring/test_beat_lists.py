"""`scan` and `detect` on lists of beat intervals."""

import re

import numpy as np
import pandas as pd
import pytest

from physioad import load, scan
from physioad.data.beat_intervals import interval_channel
from physioad.data.recording import Recording
from physioad.data.views.vitals import VitalsView
from physioad.errors import DataError
from physioad.monitoring.strip_plot import draw_strips
from support.exports import EXPORTS
from support.monitors import write_checkpoint


def breathing(count, mean_ms=850.0, depth=0.03):
    noise = np.random.default_rng(0).normal(0, 0.012, count)
    return mean_ms * (1 + depth * np.sin(1.4 * np.arange(count)) + noise)


@pytest.fixture(scope="module")
def ecg_vitals(tmp_path_factory):
    path = tmp_path_factory.mktemp("vitals") / "model.ckpt"
    return load(write_checkpoint(path, VitalsView(steps=2), "robust", duration_s=150))


@pytest.mark.parametrize("per_ms", [1, 1e-3])
def test_every_beat_has_a_row_and_only_the_early_one_is_flagged(per_ms):
    intervals = np.loadtxt(EXPORTS / "rr-list/2024-03-14 09-30-00.txt")
    found = scan(intervals * per_ms, channels=["RR"])
    assert len(found.scores) == 200 and found.scores.end_s.iloc[-1] == pytest.approx(171.722)
    assert intervals[found.scores.flagged].tolist() == [480]
    assert set(found.scores.quality) == {"ok"}


def test_the_premature_beat_is_flagged_and_drawn_as_a_line_of_beats():
    table = pd.read_csv(EXPORTS / "rr-with-stamps/Polar_H10_RR_rest_then_effort.txt", sep=";")
    found = scan(table["RR-interval [ms]"])
    event = max(found.events, key=lambda item: item.score)
    assert found.scores.flagged[150]
    assert (event.finding, event.value) == ("premature beat", pytest.approx(0.38))
    svg = draw_strips(event, found.setting.strips["anomaly", event.start_s])[0][2]
    line = re.findall(r'<path d="([^"]*)" transform', svg)[-1]
    assert line.count("M") == 1 and line.count("L") > 50


def test_a_pause_is_an_anomaly_and_uncovered_time_is_a_gap():
    intervals = breathing(1500)  # more than one block
    intervals[200] = 6000
    ends_s = np.cumsum(intervals) / 1000 + 20 * (np.arange(1500) >= 680)
    found = scan(Recording("list", (interval_channel("IBI", ends_s, intervals),)))
    pause, gap = found.events
    assert (pause.finding, pause.value) == ("pause", pytest.approx(6))
    assert gap.quality == "gap" and gap.duration_s == pytest.approx(20, abs=1.5)
    np.testing.assert_allclose(found.scores.start_s[1:], found.scores.end_s[:-1])


def test_deep_sinus_arrhythmia_is_normal_and_hides_no_premature_beat():
    intervals = breathing(600, 1000, depth=0.12)
    intervals[300] *= 0.5
    assert np.flatnonzero(scan(intervals, channels="RR").scores.flagged).tolist() == [300]


def test_the_normal_beats_of_trigeminy_are_not_taken_for_early():
    factors = np.r_[np.ones(200), np.tile([1, 0.6, 1.4], 30), np.ones(200)]
    flagged = scan(breathing(490, depth=0.01) * factors, channels="RR").scores.flagged
    assert flagged[factors == 0.6].all() and not flagged[factors == 1].any()


def test_a_rate_makes_a_signal_of_it_and_breaths_are_no_beats():
    assert "timing" not in scan(breathing(2000), rate_hz=4, channels=["RR"]).setting.notes[0]
    with pytest.raises(DataError, match="no beat interval"):
        scan(np.full(300, 16.0), channels=["RR"])


def test_a_detector_trained_on_ecg_scores_a_list_and_a_stream_alike(ecg_vitals):
    intervals = np.r_[breathing(250), 8000, breathing(300, 450)]
    intervals[60:70] = np.nan
    found = ecg_vitals.score(intervals, channels=["RR"])
    assert found.scores.flagged.iloc[-1] and set(found.scores.quality) == {"ok", "gap"}
    assert found.events[-1].finding == "fast heart rate"
    stream = ecg_vitals.stream(channels=["RR"])
    parts = [stream.push([interval / 1000]).scores for interval in intervals]
    assert sum(map(len, parts)) > 20
    pushed = pd.concat([*parts, stream.close().scores], ignore_index=True)
    pd.testing.assert_frame_equal(pushed, found.scores, rtol=1e-4)
