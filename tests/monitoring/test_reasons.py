"""The sentence, the kind and the channel of an event, and the usual values behind them."""

import pickle
import re

import numpy as np
import pytest

from physioad.data.features import descriptors, descriptors_2, feature_set
from physioad.data.layout import Layout
from physioad.data.quantities import Quantity
from physioad.data.recording import Channel, Recording
from physioad.data.views.cutting import cut_interval
from physioad.data.views.vitals import VitalsView
from physioad.evaluation.events import merge_windows
from physioad.monitoring.meanings import meaning
from physioad.monitoring.monitor import RecordingScorer, load
from physioad.monitoring.rows import concatenate, select_rows
from physioad.monitoring.usual import KEPT_WINDOWS, Usual
from support.heartbeats import heart
from support.monitors import samples_of
from support.scripted import noise, scripted

RATE = Quantity("heart rate", "a minute", "slow heart rate", "fast heart rate", value="rate")


def physical(samples, type, rate_hz, measure, part="", features="descriptors"):
    layout, module = Layout(("x",), (type,), ("",), rate_hz, len(samples)), feature_set(features)
    values = module.compute(samples[None, None], layout)[0]
    stored = values[module.names(layout).index(f"x {measure} {part}".strip())]
    return meaning(type, measure, part).physical(stored)


@pytest.mark.parametrize("module", [descriptors, descriptors_2])
def test_every_descriptor_that_can_raise_a_score_has_a_meaning(module):
    types = (*module.READINGS, "other", "eeg")
    layout = Layout(types, types, ("",) * len(types), 100, 1000)
    for finding in module.findings(layout):
        assert "{signal}" not in meaning(finding.type, finding.measure).high, finding


def test_meanings_undo_the_logarithms_and_floors():
    time_s = np.arange(6000) / 200
    wave, ramp = 30 * np.sin(2 * np.pi * 10 * time_s), 2 + time_s / 100
    beats = heart(30, times_s=np.cumsum([0.6, 0.6, 0.6, 0.6, 0.9] * 9)[:-1]).channels[0].samples
    for found, expected in [
        (physical(wave, "eeg", 200, "amplitude"), 30 / 2**0.5),
        (physical(wave, "eeg", 200, "band_power", "alpha"), 100),
        (physical(wave, "eeg", 200, "power", "alpha", "descriptors_2"), 30 / 2**0.5),
        (physical(wave, "other", 200, "frequency"), 10),
        (physical(wave, "other", 200, "spread"), 60 / np.pi),
        (physical(ramp, "eda", 200, "level"), 2.15),
        (physical(ramp, "eda", 200, "responses"), 0.6),
        (physical(beats, "ecg", 250, "rate"), 100),
        (physical(beats, "ecg", 250, "prematurity"), 50),
        (physical(np.full(5, 42.0), "rmssd", 0.1, "level"), 42),
    ]:
        assert found == pytest.approx(expected, rel=0.03)
    recording = Recording("ramp", (Channel("EDA", 0.02 + np.arange(400) / 4e4, 4, "µS", "eda"),))
    view = VitalsView(steps=1).bind(recording)
    cut = next(cut_interval(view, view.select(recording), recording.intervals[0]))
    level, activity = cut.signals[0, :, 0]
    in_a_saved_detection = pickle.loads(pickle.dumps(meaning("eda_level", "mean")))
    assert in_a_saved_detection.physical(level) == pytest.approx(0.023, rel=0.03)
    assert meaning("eda_activity", "mean").physical(activity) == pytest.approx(0.006, rel=0.03)


def test_the_usual_values_are_those_of_an_even_sample_however_rows_come():
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(3000, 3)) + np.arange(3000)[:, None] / 100
    rows[generator.random(rows.shape) < 0.2] = np.nan
    usual, added = Usual(3), 0
    for part in np.split(rows, np.sort(generator.integers(1, 3000, 60))):
        usual.add(part)
        added += len(part)
        whole = Usual(3)
        whole.add(rows[:added])
        assert usual.figures() == whole.figures() and added / 1.13 - 1 < usual.count <= added
    stride = 2 ** int(np.ceil(np.log2(usual.count / KEPT_WINDOWS)))
    np.testing.assert_allclose(usual.figures()[0], np.nanmedian(rows[: usual.count : stride], 0))


def test_the_channel_and_the_sentence_come_from_the_largest_contribution():
    script = {5: {"V1 shape_z": 6, "V1 size_z": 6.5, "II lag_z": -7, "II lag": 0.25}}
    quantities = {"II lag_z": Quantity("lag", "s", low="short lag", value="II lag")}
    recording = noise(20, "V1", "II")
    recording.channels[0].samples[500:600] *= 9  # a louder lead, with more evidence in all
    (event,) = scripted(recording, script, quantities, {"II lag": 0.5}).score(recording).events
    assert event.reason == "Short lag: 0.25 against a usual 0.50 s."
    assert event.channel == max(event.shares, key=event.shares.get) == event.signals[0] == "II"
    assert (event.value, event.usual, event.unit) == (0.25, 0.5, "s") and "V1" not in event.summary


def test_usual_ignores_an_anomalous_start_and_serves_the_first_event():
    script = {second: {"rate_z": 9, "rate": 104.2} for second in (*range(30), 40)}
    monitor = scripted(recording := noise(50, "II"), script, {"rate_z": RATE}, {"rate": 71})
    reasons = [event.reason for event in monitor.score(recording).events]
    assert reasons == ["Fast heart rate: 104 against a usual 71 a minute."] * 2


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ({"rate_z": -9, "rate": 70.96}, "Slow heart rate: 70.96 against a usual 71.00 a minute."),
        ({"rate_z": 9, "rate": 60}, "Fast heart rate."),
        ({"rate_z": 9, "rate": np.nan}, "Missing measure: no heart rate could be measured."),
        ({"rate_z": 1, "rate": 72, "odd_thing_z": -9}, "Low odd thing."),
        (
            {"rate_z": 6, "rate": 90, "odd_thing_z": 9},
            "High odd thing; also fast heart rate: 90 against a usual 71 a minute.",
        ),
    ],
)
def test_a_sentence_quotes_only_what_bears_it_out(row, reason):
    monitor = scripted(recording := noise(12, "II"), {8: row}, {"rate_z": RATE}, {"rate": 71})
    assert [event.reason for event in monitor.score(recording).events] == [reason]


def test_beats_are_told_by_timing_or_by_shape(beats_checkpoint):
    times_s = np.delete(np.arange(0.8, 120, 0.8), [130, 131, 132, 133])
    times_s[100] -= 0.3
    found = load(beats_checkpoint).score(heart(120, times_s=times_s, wide=[70]))
    by_finding = {event.finding: event for event in found.events}
    assert set(by_finding) == {"unusual beat shape", "premature beat", "pause"}
    early = by_finding["premature beat"]
    assert (early.value, early.usual) == pytest.approx((0.5, 0.8), abs=0.02)
    assert by_finding["pause"].reason.startswith("Pause: interval of at least 4.0 against a usual")


def test_without_a_map_the_sentence_says_that_it_only_describes(raw_checkpoint, monkeypatch):
    monitor, samples = load(raw_checkpoint), samples_of(heart(40))
    samples[5000:6500, 0] *= 6
    (placed,) = monitor.score(samples, rate_hz=250).events
    assert re.fullmatch(r"High ECG amplitude: RMS \S+ against a usual \S+ mV\.", placed.reason)
    score = monitor.detector.score
    monkeypatch.setattr(monitor.detector, "score", lambda b: type(got := score(b))(got.score))
    (event,) = monitor.score(samples, rate_hz=250).events
    assert event.reason.startswith(placed.reason[:-1]) and "only a description" in event.reason


@pytest.mark.parametrize("seed", range(4))
def test_events_are_the_merged_windows_in_any_parts(seed):
    generator, recording = np.random.default_rng(seed), noise(200, "II")
    script = {i: {"a_z": generator.uniform(5, 9)} for i in range(200) if generator.random() < 0.3}
    monitor = scripted(recording, script)
    rows = concatenate(monitor.score(recording).rows)
    rows = rows._replace(end_s=rows.start_s + generator.choice([0.5, 1, 2.5], 200))
    outcomes = []
    for edges in ([], range(1, 200), np.unique(generator.integers(1, 200, 20))):
        tracker = RecordingScorer(monitor, recording)._tracker
        parts = [select_rows(rows, part) for part in np.split(np.arange(200), edges)]
        found = [item for part in parts for item in tracker.add(part)] + tracker.close()
        outcomes.append([item.event for item in found])
    assert outcomes[0] == outcomes[1] == outcomes[2]
    merged = merge_windows(rows.start_s, rows.end_s, rows.flagged)
    assert [(e.start_s, e.end_s) for e in outcomes[0]] == list(zip(*merged[:2], strict=True))
    for event in outcomes[0]:
        inside = rows.flagged & (rows.start_s >= event.start_s) & (rows.start_s < event.end_s)
        assert (event.windows, event.score) == (inside.sum(), rows.score[inside].max())
