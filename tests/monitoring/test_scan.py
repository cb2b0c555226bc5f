"""`physioad scan` on simulated recordings of each kind, with one planted anomaly."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import physioad
from physioad import Channel, DataError, Interval, Recording
from physioad.monitoring import own_normal
from physioad.scan_command import main
from support.heartbeats import beat_times, heart


def strongest(found):
    return max((item for item in found.events if item.kind == "anomaly"), key=lambda e: e.score)


def eeg(length_s=300):
    time_s = np.arange(length_s * 100) / 100
    values = 10 * np.random.default_rng(0).normal(size=(2, len(time_s)))
    values += 80 * np.sin(2 * np.pi * 3 * time_s) * (np.abs(time_s - 200) < 10)
    leads = [
        Channel(name, row, 100, "µV", "eeg") for name, row in zip(("C3", "C4"), values, strict=True)
    ]
    return Recording("eeg", (*leads, heart(length_s, 100).channels[0]))


def wristband(rise):
    time_s = np.arange(1500 * 4) / 4
    aroused = rise * (np.abs(time_s - 900) < 150)
    beats_s = np.interp(np.arange(3000), np.cumsum((1.1 + 0.5 * aroused) / 4), time_s, right=np.inf)
    pulse = heart(1500, 25, times_s=beats_s[beats_s < 1499]).channels[1]
    eda = 1 + aroused * (1 + 0.2 * np.sin(time_s / 2)) + 0.005 * np.sin(time_s / 3)
    return Recording("wrist", (pulse, Channel("EDA", eda, 4, "µS", "eda")))


def test_the_command_writes_what_detect_writes_and_what_python_gives(tmp_path, capsys):
    lead = heart(90, wide=[40], early=[40]).channels[0].samples
    pd.DataFrame({"ECG": lead}).to_csv(path := tmp_path / "holter.csv", index=False)
    main([str(path), "--rate", "250", "--output", str(tmp_path / "out")])
    assert "Anomalies: 1." in capsys.readouterr().out
    assert "Each heartbeat in ECG" in (tmp_path / "out" / "report.html").read_text()
    assert pd.read_csv(tmp_path / "out" / "events.csv").start_s[0] == pytest.approx(
        beat_times(90)[40] - 0.5, abs=0.2
    )
    written = pd.read_csv(tmp_path / "out" / "scores.csv")
    for found in (physioad.scan(path, rate_hz=250), physioad.scan({"ECG": lead}, rate_hz=250)):
        pd.testing.assert_frame_equal(found.scores, written, check_dtype=False, atol=1e-4)


def test_eeg_is_judged_by_descriptors_and_labels_change_nothing():
    found = physioad.scan(eeg())
    event = strongest(found)
    assert 180 <= event.start_s <= 190 and 210 <= event.end_s <= 220
    assert found.scores.flagged.mean() < 0.15
    assert any("Not judged: II" in note for note in found.setting.notes)
    labelled = replace(eeg(), intervals=(Interval(0, 100, 1),))
    assert physioad.scan(labelled).scores.equals(found.scores)


def test_a_dead_electrode_is_left_out_and_hides_nothing():
    source = eeg()
    dead = Channel("F8", np.zeros(30_000), 100, "µV", "eeg")
    found = physioad.scan(replace(source, channels=(*source.channels, dead)))
    assert 180 <= strongest(found).start_s <= 190
    assert any(note.startswith("Left out") and "F8" in note for note in found.setting.notes)


def test_a_monitors_slow_heart_is_found_and_its_zeros_are_sensor_trouble():
    rate = np.random.default_rng(0).normal(70, 2, 3600)
    rate[1000:1200], rate[2000:2300] = 35, 0
    found = physioad.scan(pd.Series(rate, name="HR"), rate_hz=1)
    assert strongest(found).finding == "slow heart rate" and strongest(found).end_s < 1300
    assert [event.quality for event in found.events if event.kind == "sensor"] == ["gap"]


def test_short_even_noise_is_hardly_flagged():
    values = 20 * np.random.default_rng(9).normal(size=38_400)
    scores = physioad.scan(values, rate_hz=128, channels="EEG").scores
    assert scores.flagged.mean() < 0.05 and scores.threshold[0] >= scores.score.median() + 2.99


def test_channels_choose_from_a_recording():
    assert physioad.scan(eeg(20), channels="II").setting.channels == ["II"]


def test_a_long_recording_is_learned_from_stretches_all_over_it(monkeypatch):
    monkeypatch.setattr(own_normal, "MOST_WINDOWS", 200)
    view = physioad.RawView(seconds=1, step_s=0.5).bind(source := eeg())
    start_s = own_normal._sampled_windows(source, view).table.start_s
    assert len(start_s) == 200 and start_s.min() == 0 and start_s.max() > 298


def test_a_wristband_is_judged_by_vitals_and_a_calm_one_is_not_flagged():
    event = strongest(physioad.scan(wristband(1)))
    assert 640 <= event.start_s <= 760 and 1040 <= event.end_s <= 1160
    assert not physioad.scan(wristband(0)).scores.flagged.any()


def test_an_unknown_signal_is_searched_for_discords():
    values = np.sin(np.arange(5000) / 8) + np.random.default_rng(0).normal(0, 0.03, 5000)
    values[3000:3030] *= -1
    assert strongest(physioad.scan(values, rate_hz=1)).peak_s == pytest.approx(3015, abs=50)


def test_a_recording_too_short_to_know_its_normal_says_so():
    found = physioad.scan(eeg(6))
    assert len(found.scores) and not found.scores.flagged.any()
    assert any("none is flagged" in note for note in found.setting.notes)


@pytest.mark.parametrize(
    ("values", "words"),
    [(np.zeros(0), "no samples"), (np.ones(20), "needs 1 s"), (np.full(3000, np.nan), "no window")],
)
def test_a_recording_with_nothing_to_scan_is_refused(values, words):
    with pytest.raises(DataError, match=f"night.*{words}"):
        physioad.scan(Recording("night", (Channel("C3", values, 100, "µV", "eeg"),)))
