from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from physioad.data.recording import UNLABELLED, Interval
from physioad.data.views.beats import BeatsView
from physioad.data.views.cutting import Cut, cut_interval
from physioad.errors import ConfigError, DataError
from physioad.signals.beat_history import VERDICT
from physioad.signals.cascade_qrs import band_pass, find_r_peaks, match_beats
from physioad.signals.distances import MEASURES, dtw
from support.heartbeats import beat_times, heart

PERSONAL = {"segment": "centred", "reference": "running", "measure": "euclidean", "timing": True}


def cut(recording, **settings):
    view = BeatsView(**settings).bind(recording)
    parts = list(cut_interval(view, view.select(recording), Interval()))
    return Cut(*map(np.concatenate, zip(*parts, strict=True)))


def verdict(windows, name):
    return windows.context[:, VERDICT.index(name)]


def marks(recording):
    return np.array([event.start_s for event in recording.events])


def test_band_pass_equals_scipy_away_from_the_ends():
    values = np.random.default_rng(0).normal(size=3000)
    parts = [butter(2, 6, "high", fs=250, output="sos"), butter(2, 22, fs=250, output="sos")]
    expected = sosfiltfilt(np.concatenate(parts), values)
    np.testing.assert_allclose(
        band_pass(values, 250, 6, 22)[500:-500], expected[500:-500], atol=1e-9
    )


def test_r_peaks_agree_with_neurokit_whatever_the_polarity_and_unit():
    import neurokit2

    ecg = heart(30).channels[0].samples
    expected = neurokit2.ecg_findpeaks(ecg, sampling_rate=250)["ECG_R_Peaks"] / 250
    for gain in (1, -1000):
        np.testing.assert_allclose(find_r_peaks(gain * ecg, 250)[0], expected, atol=0.02)


def test_each_annotation_matches_one_beat_at_most():
    found, annotated = match_beats(np.array([0.9, 1.02, 2.0, 5.0]), np.array([1.0, 2.1, 3.0]))
    assert (found.tolist(), annotated.tolist()) == ([1, 2], [0, 1])


@pytest.mark.parametrize(("rate_hz", "seconds"), [(125, 4), (360, 1), (5000, 30)])
def test_every_beat_opens_one_window(rate_hz, seconds):
    recording = heart(40, rate_hz, wide=[20])
    windows = cut(recording, seconds=seconds)
    np.testing.assert_allclose(windows.start_s, marks(recording)[:-1], atol=0.03)
    np.testing.assert_array_equal(windows.start_s[1:], windows.end_s[:-1])


def test_segments_are_scaled_padded_and_compared_with_the_one_before():
    windows = cut(heart(30))
    beats, references = np.split(windows.signals, 2, axis=1)
    assert beats.shape[1:] == (2, 128)
    assert (beats.min(axis=2) == 0).all() and (beats.max(axis=2) == 1).all()
    assert (beats[:, :, 105:] == 0).all() and (beats[:, 0, 90] > 0).all()
    np.testing.assert_array_equal(references[1:], beats[:-1])


def test_stage_one_orders_a_block_as_dtw_does():
    windows = cut(heart(50, ppg=False), seconds=60)
    expected = dtw(windows.signals[:, 0], windows.signals[:, 1], 10) + 0.01
    ratio = verdict(windows, "suspicion") / (expected / np.median(expected))
    assert np.ptp(ratio) < 1e-4 and ratio[0] == pytest.approx(1, abs=0.02)


def test_a_slow_beat_is_squeezed_and_keeps_both_r_waves():
    ecg = cut(heart(30, times_s=beat_times(30, 1.6))).signals[2:-2, 0]
    assert (ecg[:, 0] > 0.8).all() and (ecg[:, -1] > 0.4).all()
    assert (np.abs(ecg[:, 8:40].argmax(axis=1) + 8 - 0.25 / 1.6 * 128) <= 3).all()  # the T wave


@pytest.mark.parametrize("measure", MEASURES)
def test_every_measure_finds_a_ventricular_beat(measure):
    windows = cut(heart(60, wide=[50]), measure=measure, reference="template")
    assert verdict(windows, "suspicion").argmax() in (49, 50)  # it closes one and opens the next


def test_only_timing_finds_an_early_beat_of_normal_shape():
    recording = heart(60, early=[50], ppg=False)
    timed = verdict(cut(recording, **PERSONAL), "suspicion")
    untimed = verdict(cut(recording, **PERSONAL | {"timing": False}), "suspicion")
    assert timed.argmax() == 50 and timed[50] > 5 * untimed[50]


def test_a_steady_pulse_lowers_the_suspicion_of_an_ecg_artefact():
    recording = heart(60, wide=[50])
    artefact = replace(recording, channels=(recording.channels[0], heart(60).channels[1]))
    alone, true, false = (
        verdict(cut(item, **PERSONAL, ppg=ppg), "suspicion")[50]
        for item, ppg in ((recording, None), (recording, "auto"), (artefact, "auto"))
    )
    assert false < alone / 3 and false < true / 3


def test_without_its_ppg_a_recording_is_judged_on_the_ecg():
    recording = heart(40, wide=[30], ppg=False)
    both, alone = cut(recording, ppg="PLETH"), cut(recording)
    assert both.scorable.all() and (both.signals[:, [1, 3]] == 0).all()
    np.testing.assert_allclose(both.context, alone.context, rtol=1e-6)


def test_the_rank_counts_earlier_beats_and_the_future_changes_nothing():
    windows = cut(heart(400, 125, ppg=False))
    suspicion, rank = verdict(windows, "suspicion"), verdict(windows, "rank")
    expected = [np.mean(suspicion[:n] < suspicion[n]) for n in range(1, len(rank))]
    np.testing.assert_allclose(rank[1:], expected, atol=1e-6)
    assert 0.03 < np.mean(rank >= 0.95) < 0.08
    changed = cut(heart(400, 125, ppg=False, wide=range(300, 400)))
    np.testing.assert_array_equal(changed.context[:290], windows.context[:290])


def test_a_pause_is_scored_and_a_gap_is_not():
    times_s = beat_times(90)
    recording = heart(90, times_s=times_s[(times_s < 40) | (times_s > 50)])
    recording.channels[0].samples[70 * 250 : 75 * 250] = np.nan
    recording.channels[0].samples[20 * 250 + 100] = np.nan
    windows = cut(recording, **PERSONAL)
    paused = (windows.start_s > 40) & (windows.start_s < 50)
    assert paused.sum() == 3 and (verdict(windows, "suspicion")[paused] > 5).all()
    np.testing.assert_array_equal(~windows.scorable, (windows.end_s > 70) & (windows.start_s < 75))
    assert np.isfinite(windows.context).all()


def test_labels_follow_matched_beats_and_the_rest_is_counted():
    recording = heart(30, wide=[10])
    events = [*recording.events[:5], *recording.events[6:], Interval(20.4, 20.4, 1, "beat")]
    recording, windows, view = replace(recording, events=tuple(events)), cut(recording), BeatsView()
    labels, _ = view.label(windows.start_s, windows.end_s, Interval(label=0), events)
    assert np.flatnonzero(labels == 1).tolist() == [10]
    assert np.flatnonzero(labels == UNLABELLED).tolist() == [5]
    assert view.tally(recording, windows.start_s, windows.end_s) == {
        "annotated beats": len(events),
        "missed beats": 2,  # the invented one, and the last, which no R-peak closes
        "missed anomalous beats": 1,
        "extra beats": 1,
    }


def test_bad_settings_and_recordings_are_named():
    for settings in ({"segment": "qt"}, {"reference": "x"}, {"measure": "x"}, {"seconds": 0}):
        with pytest.raises(ConfigError):
            BeatsView(**settings)
    with pytest.raises(DataError, match="PLETH"):
        BeatsView().bind(replace(heart(5), channels=heart(5).channels[1:]))
    with pytest.raises(DataError, match="25 Hz"):
        BeatsView().select(heart(5, 25))
