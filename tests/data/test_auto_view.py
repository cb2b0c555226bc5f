"""What `view=auto` chooses, and the parts of the raw and vitals views that it relies on."""

from dataclasses import replace

import numpy as np
import pytest

from physioad import Channel, ConfigError, Interval, Recording
from physioad.data.features import compute_features
from physioad.data.views.auto import AutoView
from physioad.data.views.cutting import cut_interval
from physioad.data.views.raw import RawView
from physioad.data.views.vitals import VitalsView
from physioad.experiments.config import make_config
from physioad.targets import build
from support.heartbeats import heart

WRIST = {"BVP": ("ppg", 64), "EDA": ("eda", 4), "TEMP": ("temp", 4), "ACC_x": ("acc", 32, "g")}
EEG = {"EEG Fp1": ("eeg", 500), "EEG A2-A1": ("eeg", 500), "ECG": ("ecg", 500)}
ECG = {"II": ("ecg", 500)}


def recording(channels, length_s, subject="a"):
    made = (
        Channel(name, np.zeros(round(length_s * rate_hz)), rate_hz, "".join(unit), type)
        for name, (type, rate_hz, *unit) in channels.items()
    )
    return Recording(subject, tuple(made), subject)


def windows(view, source, interval=None):
    view = view.bind(source)
    cuts = list(cut_interval(view, view.select(source), interval or Interval()))
    return (np.concatenate([getattr(cut, key) for cut in cuts]) for key in ("signals", "end_s"))


@pytest.mark.parametrize(
    ("channels", "length_s", "expected"),
    [
        (ECG, 5, {"seconds": 5, "rate_hz": 250, "baseline_s": 0}),
        (ECG, 60, {"seconds": 30}),
        (ECG, 3600, {"seconds": 10, "baseline_s": 0}),
        ({"II": ("ecg", 128)}, 10, {"rate_hz": 128}),
        (EEG, 23.6, {"seconds": 10, "baseline_s": 0, "channels": ["EEG Fp1", "EEG A2-A1"]}),
        (EEG, 240, {"rate_hz": 128, "baseline_s": 80}),
        (WRIST, 3600, {"baseline_s": 300, "spectral": True, "steps": 5}),
        (WRIST, 90, {"baseline_s": 0, "steps": 1}),
        (WRIST, 5.5, {"seconds": 5.5, "channels": ["BVP", "EDA"]}),
        (ECG | {"EDA": ("eda", 4)}, 3600, {"spectral": None, "step_s": 10}),
        ({"HR": ("hr", 1), "SpO2": ("spo2", 1)}, 3600, {"channels": ["HR", "SpO2"]}),
        ({"x": ("other", 50)}, 3600, {"seconds": 20, "rate_hz": 50}),
    ],
)
def test_the_choice_follows_the_channels_and_can_be_repeated(channels, length_s, expected):
    choice = AutoView().choose([recording(channels, length_s)])
    settings = choice.view.settings()
    assert {key: settings[key] for key in expected} == expected
    assert build(make_config(choice.overrides)["view"], "view") == choice.view


def test_a_given_setting_wins_and_a_wrong_one_is_named():
    choice = AutoView(seconds=4, baseline_s=0, channels="ECG").choose([recording(EEG, 600)])
    assert (choice.view.seconds, choice.view.baseline_s, choice.view.channels) == (4, 0, ["ECG"])
    assert "view.seconds" in choice.reasons[-1]
    with pytest.raises(ConfigError, match=r"view\.kind"):
        AutoView(kind="beats")


def test_one_odd_recording_does_not_decide():
    odd = recording({"V5": ("ecg", 100), **ECG}, 3, "odd")
    view = AutoView().choose([odd, *(recording(ECG, 10, name) for name in "abc")]).view
    assert (view.channels, view.seconds) == (["II"], 10)
    cap = recording({f"EEG {n}": ("eeg", 100) for n in range(20)}, 10, "cap")
    assert AutoView().choose([cap, *(recording(ECG, 10, n) for n in "ab")]).view.channels == ["II"]


@pytest.mark.parametrize(
    ("length_s", "ends_s"), [(7, [7]), (30, [30]), (34, [30]), (36, [30, 36]), (60, [30, 60])]
)
def test_short_records_and_long_tails_get_a_window(length_s, ends_s):
    view = RawView(seconds=30, least_seconds=2.5)
    for source, interval in ((heart(length_s), None), (heart(90), Interval(0, length_s))):
        assert list(windows(view, source, interval))[1].tolist() == ends_s


def test_a_short_record_is_measured_on_its_own_samples_alone():
    def features(view):
        signals, _ = windows(view, source := heart(90, wide=[12]), Interval(0, 7.3))
        return compute_features("descriptors_2", signals, view.bind(source).layout())

    filled, exact = RawView(seconds=30, least_seconds=2.5), RawView(seconds=7.3)
    np.testing.assert_allclose(features(filled), features(exact), rtol=1e-5, equal_nan=False)


def test_vitals_measure_spectral_rate_trend_and_movement():
    time_s = np.arange(180 * 32) / 32
    shaking = np.where(time_s < 60, 9.80665 * 0.5 * np.sin(2 * np.pi * 2 * time_s), 0)
    channels = (
        heart(180, 64).channels[1],
        Channel("EDA", 3 - np.abs(time_s - 90) / 100, 32, "µS", "eda"),
        Channel("ACC", 9.8 + shaking, 32, "m/s²", "acc"),
    )
    view = VitalsView(measures=["hr", "eda_trend", "movement"], spectral=True, steps=1)
    signals, _ = windows(view, source := Recording("wrist", channels))
    np.testing.assert_allclose(signals[:, 0, 0], 75, atol=1)
    np.testing.assert_allclose(signals[[0, -1], 1:, 0], [[1, 1 / np.pi], [-1, 0]], atol=0.04)
    without, _ = windows(view, replace(source, channels=channels[:2]))
    assert not without[:, 2].any()


def test_a_wristband_that_is_taken_off_gives_no_scorable_vitals():
    random = np.random.default_rng(0)
    pulse = Channel("BVP", random.normal(size=64 * 90), 64, "", "ppg")
    source = Recording("off", (pulse, Channel("EDA", 0.003 * random.random(360), 4, "µS", "eda")))
    view = AutoView().choose([source]).view.bind(source)
    assert not any(cut.scorable.any() for cut in cut_interval(view, source.channels, Interval()))
