import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

from physioad.data.views.raw import RawView
from physioad.data.views.vitals import VitalsView
from physioad.errors import ConfigError, DataError
from physioad.evaluation.events import merge_windows
from physioad.models.scoring import score_windows
from physioad.monitoring.monitor import load
from physioad.monitoring.timeline import MOST_BINS, Timeline
from support.heartbeats import heart
from support.monitors import samples_of, study_of, write_checkpoint

EVENTFUL = {"duration_s": 200, "wide": (100, 101, 102), "early": (180,)}


@pytest.fixture(scope="module")
def vitals_checkpoint(tmp_path_factory):
    view = VitalsView(seconds=20, step_s=5, steps=3, baseline_s=60, baseline_scale=True)
    path = tmp_path_factory.mktemp("vitals") / "model.ckpt"
    return write_checkpoint(path, view, "robust", duration_s=200)


def streamed(monitor, samples, sizes, **options):
    stream = monitor.stream(rate_hz=250, **options)
    edges = np.cumsum(np.resize(sizes, len(samples)))
    parts = [stream.push(chunk) for chunk in np.split(samples, edges[edges < len(samples)])]
    parts.append(stream.close())
    scores = pd.concat([part.scores for part in parts if part.rows], ignore_index=True)
    return scores, [event for part in parts for event in part.events]


def anomalies(found):
    return [event for event in found.events if event.kind == "anomaly"]


@pytest.mark.parametrize("view", ["beats", "raw", "vitals"])
def test_a_study_a_recording_and_any_chunking_agree(view, request):
    monitor = load(request.getfixturevalue(f"{view}_checkpoint"))
    detector = monitor.detector
    windows = study_of(monitor.view, **EVENTFUL).windows
    expected = score_windows(detector, windows, np.arange(len(windows)), detector.batch_options())
    found = monitor.score(heart(**EVENTFUL))
    np.testing.assert_array_equal(found.scores.start_s, windows.table.start_s)
    np.testing.assert_allclose(found.scores.score, expected.score, rtol=1e-5)

    samples, names = samples_of(heart(**EVENTFUL)), ["II", "PLETH"]
    samples[30_000:31_000], samples[40_000:41_000, 0] = np.nan, 0.5
    whole = monitor.score(samples, rate_hz=250, channels=names)
    assert {"gap", "flat", "ok"} == set(whole.scores.quality)
    for sizes in ([1, 0, 7, 493], [250], [20_001]):
        scores, events = streamed(monitor, samples, sizes, channels=names)
        pd.testing.assert_frame_equal(scores, whole.scores, rtol=1e-5)
        assert [event.summary for event in events] == [event.summary for event in whole.events]


def test_events_are_merged_windows_and_tell_what_happened(beats_checkpoint):
    found = load(beats_checkpoint).score(heart(**EVENTFUL))
    table, (run, early) = found.scores, found.events
    merged = merge_windows(table.start_s, table.end_s, table.flagged)
    assert [(e.start_s, e.end_s) for e in found.events] == list(zip(*merged[:2], strict=True))
    assert (run.windows, run.channel, run.deviations[0].measure) == (3, "II", "shape distance")
    assert run.score_ratio == pytest.approx(table.score[100:103].max() / table.threshold[0])
    assert sum(run.shares.values()) == pytest.approx(1, abs=1e-3)
    interval = next(item for item in early.deviations if item.measure == "interval")
    assert (interval.value, interval.baseline) == pytest.approx((0.55, 0.8), abs=0.03)
    assert run.summary.startswith("Anomaly at 0:01:20.") and "times the threshold" in run.summary


def test_an_event_is_known_within_a_bounded_delay(beats_checkpoint):
    stream, samples = load(beats_checkpoint).stream(rate_hz=250), samples_of(heart(**EVENTFUL))
    delays_s = [
        second + 1 - event.end_s
        for second in range(200)
        for event in stream.push(samples[second * 250 :][:250]).events
    ]
    assert len(delays_s) == 2 and max(delays_s) < 4 + 1.5 + 0.8 + 1


def test_the_channel_at_fault_has_the_largest_share(raw_checkpoint):
    for index, name in enumerate(("II", "PLETH")):
        samples = samples_of(heart(80))
        samples[10_000:11_500, index] *= 6
        (event,) = load(raw_checkpoint).score(samples, rate_hz=250).events
        assert event.channel == name and event.shares[name] > 0.8
        assert event.start_s <= 40 and event.end_s >= 46
        assert event.deviations[0].measure == f"{name} amplitude"
        assert event.deviations[0].value / event.deviations[0].baseline == pytest.approx(6, rel=0.2)


def test_a_detector_with_descriptors_names_them(vitals_checkpoint):
    times_s = np.concatenate([np.arange(0.8, 120, 0.8), np.arange(120, 200, 0.5)])
    times_s += np.random.default_rng(0).normal(0, 0.007, len(times_s))
    event = anomalies(load(vitals_checkpoint).score(heart(200, times_s=times_s)))[-1]
    assert next(iter(event.descriptors)) == "hr level" and "in II (hr)" in event.summary
    assert event.reason == "Fast heart rate: 120 against a usual 75 a minute."
    rate = next(item for item in event.deviations if item.measure == "hr")
    assert rate.baseline == pytest.approx(75, abs=1) and rate.value > 80


def test_without_a_baseline_the_descriptors_name_the_channel(tmp_path):
    checkpoint = write_checkpoint(tmp_path / "model.ckpt", RawView(rate_hz=125), "robust")
    samples = samples_of(heart(10, wide=range(12)))
    samples[:, 1] = samples_of(heart(10))[:, 1]
    (event,) = load(checkpoint).score(samples, rate_hz=250).events
    assert event.channel == "II" and event.finding == "wide QRS" and not event.deviations
    assert event.value > 150 and 70 < event.usual < 110  # the usual value is the detector's


def test_names_order_rate_and_units_are_converted(raw_checkpoint):
    monitor, samples = load(raw_checkpoint), samples_of(heart(60))
    expected = monitor.score(samples, rate_hz=250).scores.score
    other = {"BVP": samples[:, 1], "ECG (µV)": 1000 * resample_poly(samples[:, 0], 2, 1)}
    rates = {"BVP": 250, "ECG (µV)": 500}
    found = monitor.score(other, rate_hz=rates)
    np.testing.assert_allclose(found.scores.score, expected, rtol=0.02)
    assert found.setting.matches[0] == "ECG (500 Hz, µV) -> II (50 Hz, mV)"
    stream = monitor.stream(rate_hz=rates)
    pushed = pd.concat([stream.push(other).scores, stream.close().scores])
    np.testing.assert_allclose(pushed.score, found.scores.score, rtol=1e-5)


def test_a_missing_channel_lists_the_present_ones_and_can_be_mapped(raw_checkpoint):
    monitor, samples = load(raw_checkpoint), samples_of(heart(20))
    table = pd.DataFrame(samples, columns=["chest", "PLETH"])
    with pytest.raises(DataError, match=r"(?s)'II'.*chest, PLETH.*--map"):
        monitor.score(table, rate_hz=250)
    mapped = monitor.score(table, rate_hz=250, names={"II": "chest"})
    pd.testing.assert_frame_equal(mapped.scores, monitor.score(samples, rate_hz=250).scores)
    with pytest.raises(DataError, match="The order is II=chest"):
        monitor.score(table, rate_hz=250, names={"chest": "II"})
    with pytest.raises(ConfigError, match="Cannot map 'typo'"):
        monitor.score(table, rate_hz=250, names={"typo": "chest"})


def test_sensor_trouble_is_no_anomaly(raw_checkpoint):
    samples = samples_of(heart(100))
    samples[5000:6000, 0] = 9.0
    samples[10_000:11_000, 1] = np.nan
    samples[15_000:17_000, 1] = np.minimum(8 * samples[15_000:17_000, 1], 4)
    found = load(raw_checkpoint).score(samples, rate_hz=250)
    assert [(event.kind, event.quality, event.channel) for event in found.events] == [
        ("sensor", "flat", "II"),
        ("sensor", "gap", "PLETH"),
        ("sensor", "clipping", "PLETH"),
    ]
    assert found.events[0].flagged_windows and found.scores.score.isna().any()


def test_a_lost_ppg_hides_no_ectopic_beat(beats_checkpoint):
    monitor, recording = load(beats_checkpoint), heart(100, wide=[80])
    recording.channels[1].samples[12_000:] = np.nan
    found = monitor.score(recording)
    assert [event.kind for event in found.events] == ["anomaly", "sensor"]
    alone = monitor.score(replace(recording, channels=recording.channels[:1]))
    assert [event.start_s for event in alone.events] == [found.events[0].start_s]
    assert "scoring without it" in alone.setting.matches[1]


def test_a_refresh_ends_a_false_alarm(beats_checkpoint):
    monitor, recording = load(beats_checkpoint), heart(240, wide=range(180, 400))
    assert monitor.score(recording).events[-1].end_s > 235
    refreshed = monitor.score(recording, refresh_s=[160])
    assert 155 < refreshed.events[-1].end_s < 165
    stream, samples = monitor.stream(rate_hz=250), samples_of(recording)
    stream.push(samples[: 162 * 250])
    assert [event.kind for event in stream.ongoing] == ["anomaly"]
    stream.refresh()
    assert stream.push(samples[162 * 250 :]).events == refreshed.events


def test_a_baseline_that_is_all_gap_is_taken_later(vitals_checkpoint):
    samples = samples_of(heart(220))
    samples[: 80 * 250] = np.nan
    table = load(vitals_checkpoint).score(samples, rate_hz=250, channels=["II", "PLETH"]).scores
    assert table.score[table.end_s <= 80].isna().all()
    assert table.score[table.start_s >= 80].notna().all()


def test_low_scores_are_flagged_by_a_two_sided_threshold(raw_checkpoint):
    monitor = load(raw_checkpoint)
    vars(monitor.detector.deployment).update(threshold=2e9, lower_threshold=1e9)
    (event,) = monitor.score(heart(20)).events
    assert event.threshold == 1e9 and "below the lower threshold" in event.summary


def test_memory_stays_flat_on_a_long_stream(beats_checkpoint):
    stream = load(beats_checkpoint).stream(rate_hz=125)
    samples, held = samples_of(heart(120, 125, wide=[50])), []
    tracemalloc.start()
    for _ in range(12):
        stream.push(samples)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[4] < samples.nbytes / 4


def test_the_timeline_is_bounded_and_keeps_a_lone_peak(beats_checkpoint):
    (rows,) = load(beats_checkpoint).score(heart(100)).rows
    timeline = Timeline()
    for number in range(100):
        shifted = rows._replace(
            start_s=rows.start_s + 100 * number, end_s=rows.end_s + 100 * number
        )
        timeline.add(shifted._replace(score=rows.score + 1000 * (number == 7)))
    assert MOST_BINS / 4 < len(timeline.bins.high) <= MOST_BINS
    assert timeline.bins.high.max() == rows.score.max() + 1000
    np.testing.assert_allclose(timeline.bins.errors.sum(axis=0), 100 * rows.errors.sum(axis=0))


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.zeros((500, 2)), {"rate_hz": 250}, "lasts 2 s and gave no window; one needs 4 s"),
        (np.zeros((5000, 2)), {}, "rate_hz"),
        (np.zeros((5000, 3)), {"rate_hz": 250}, r"shape \(5000, 3\)"),
        ([["a", "b"]], {"rate_hz": 250}, "must be numbers"),
    ],
)
def test_bad_samples_are_explained(raw_checkpoint, samples, options, message):
    with pytest.raises(DataError, match=message):
        load(raw_checkpoint).score(samples, **options)


def test_windows_further_apart_than_they_are_long_stream_too(tmp_path):
    view = RawView(seconds=1, step_s=15, rate_hz=25)
    monitor = load(write_checkpoint(tmp_path / "model.ckpt", view, "isolation_forest", trees=5))
    samples = samples_of(heart(70))
    scores, _ = streamed(monitor, samples, [333])
    pd.testing.assert_frame_equal(scores, monitor.score(samples, rate_hz=250).scores)
    assert scores.start_s.tolist() == [0, 15, 30, 45, 60]
