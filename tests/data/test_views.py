import numpy as np
import pytest

from physioad.data.layout import Layout
from physioad.data.recording import Interval
from physioad.data.views.raw import RawView
from physioad.data.views.vitals import VitalsView
from physioad.data.windows import Windows
from physioad.errors import ConfigError, DataError
from physioad.signals.filters import band_filter
from support.known import cut_all, pulses, recording_of

NOISE = np.random.default_rng(0).normal(size=4700)


@pytest.mark.parametrize(("seconds", "step_s"), [(3, None), (4, 1.5), (25, 2), (1, 12)])
def test_raw_windows_are_plain_slices(seconds, step_s):
    recording = recording_of(("x", "other", 100, NOISE))
    cut = cut_all(RawView(seconds=seconds, step_s=step_s), recording, Interval(2, 41.5))
    starts = range(200, 4150 - seconds * 100 + 1, round((step_s or seconds) * 100))
    expected = np.float32([NOISE[start : start + seconds * 100] for start in starts])
    np.testing.assert_array_equal(cut.signals[:, 0], expected)
    np.testing.assert_allclose(cut.start_s, np.array(starts) / 100)


def test_filtering_in_blocks_equals_filtering_the_whole():
    view = RawView(seconds=5, filters={"ecg": [0.5, 20]})
    cut = cut_all(view, recording_of(("x", "ecg", 100, NOISE)))
    whole = band_filter(NOISE, 100, 0.5, 20)
    np.testing.assert_allclose(cut.signals.ravel(), whole[:4500], atol=1e-4)


def test_channels_at_other_rates_share_one_clock():
    slow, fast = (np.sin(np.arange(30 * rate) / rate) for rate in (4, 256))
    recording = recording_of(("a", "eda", 4, slow), ("b", "ecg", 256, fast))
    cut = cut_all(RawView(seconds=6, rate_hz=32), recording)
    assert cut.signals.shape == (5, 2, 192) and cut.scorable.all()
    np.testing.assert_allclose(cut.signals[1:4, 0], cut.signals[1:4, 1], atol=2e-3)


def test_a_short_gap_is_bridged_and_a_long_one_is_unscorable():
    values = NOISE[:300].copy()
    values[10:20] = values[110:160] = np.nan
    cut = cut_all(RawView(seconds=1), recording_of(("x", "other", 100, values)))
    assert cut.scorable.tolist() == [True, False, True]
    assert np.isfinite(cut.signals).all()


def test_an_event_labels_the_windows_that_it_overlaps():
    start_s = np.arange(0.0, 50, 10)
    events = [Interval(12, 20, 1, "seizure"), Interval(40, 40, 1, "beat"), Interval(3, 3, 0, "N")]
    labels, kinds = RawView().label(start_s, start_s + 10, Interval(label=0, kind="rest"), events)
    assert labels.tolist() == [0, 1, 0, 0, 1]
    assert kinds.tolist() == ["rest", "seizure", "rest", "rest", "beat"]


@pytest.mark.parametrize(("type", "rate_hz", "width_s"), [("ecg", 200, 0.012), ("ppg", 64, 0.1)])
def test_vitals_of_a_known_heart_and_skin(type, rate_hz, width_s):
    heart = pulses(np.cumsum(np.tile([0.78, 0.82], 90)), 140, rate_hz, width_s)
    eda = 2 + 0.01 * np.arange(560) / 4
    recording = recording_of(("heart", type, rate_hz, heart), ("skin", "eda", 4, eda))
    cut = cut_all(VitalsView(steps=3), recording)
    assert cut.start_s.tolist() == list(range(0, 70, 10))
    assert cut.end_s.tolist() == list(range(80, 150, 10))
    hr, rmssd, level, activity = cut.signals.swapaxes(0, 1)
    np.testing.assert_allclose(hr, 75, atol=0.2)
    np.testing.assert_allclose(rmssd, 40, atol=3)
    np.testing.assert_allclose(np.exp(level[0]), [2.31, 2.41, 2.51], atol=0.01)
    np.testing.assert_allclose(np.exp(activity), 0.0101, atol=2e-4)
    np.testing.assert_array_equal(cut.signals[1, :, 0], cut.signals[0, :, 1])


def test_vitals_without_beats_are_unscorable_and_a_missing_sensor_is_named():
    flat = recording_of(("ECG", "ecg", 100, np.zeros(12000)))
    assert not cut_all(VitalsView(), flat).scorable.any()
    with pytest.raises(DataError, match=r"no EDA channel.*It has: ECG"):
        cut_all(VitalsView(measures=["eda_level"]), flat)


@pytest.mark.parametrize(
    "settings", [{"seconds": 0}, {"rate_hz": "x"}, {"filters": {"ecg": [9, 1]}}]
)
def test_a_wrong_setting_is_named(settings):
    with pytest.raises(ConfigError, match=f"view.{next(iter(settings))}"):
        RawView(**settings)


def test_the_baseline_is_each_subjects_first_seconds_whatever_their_labels():
    levels = np.array([10, 12, 20, 30, 1, 3, 5, 7.0])
    layout = Layout(("hr",), ("hr",), ("",), 1.0, 2)
    signals = np.repeat(levels, 2).reshape(8, 1, 2)
    windows = Windows.from_arrays(signals, layout, [1, 0, 0, 0] * 2, ["a"] * 4 + ["b"] * 4)
    relative = windows.with_baseline(5.0)
    assert relative.read(np.arange(8)).signals[:, 0, 0].tolist() == [-1, 1, 9, 19, -1, 1, 3, 5]
    assert relative.testable.tolist() == [False, False, False, True] * 2
