from dataclasses import replace

import numpy as np
import pytest

from physioad.data.formats import read_recording
from physioad.data.quality import NAMES, Sensors, recording_quality, sensor_trouble
from physioad.data.recording import Channel, Recording
from physioad.data.views.base import Excerpt
from support.heartbeats import heart

SECONDS = np.arange(2500) / 250
SINE = np.sin(2 * np.pi * 1.1 * SECONDS)


def quality(values, type="ppg", rate_hz=250):
    window = np.array([0.0]), np.array([len(values) / rate_hz])
    return NAMES[sensor_trouble([Excerpt(values, 0, rate_hz, type)], *window)[0, 0]]


def spoiled(seconds, value):
    return np.where((SECONDS >= 3) & (3 + seconds > SECONDS), value, SINE)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (SINE, "ok"),
        (spoiled(0.02, np.nan), "ok"),
        (spoiled(0.6, np.nan), "gap"),
        (spoiled(0.6, np.inf), "gap"),
        (spoiled(0.5, 0.2), "ok"),
        (spoiled(1.1, 0.2), "flat"),
        (SINE * 0, "flat"),
        (SINE.clip(-0.8, 0.8), "clipping"),
        (SINE.clip(None, 0.9), "clipping"),
        ((SINE * 30).round(), "ok"),  # a coarse sensor also repeats its top value
        ((SINE * 600).round().clip(-512, 511), "clipping"),
    ],
)
def test_trouble_is_named(values, expected):
    assert quality(values) == expected


def test_clipped_r_waves_are_found():
    ecg = heart(10).channels[0].samples
    assert (quality(ecg, "ecg"), quality(ecg.clip(None, 0.5), "ecg")) == ("ok", "clipping")


def test_slow_channels_may_hold_their_value():
    steady = np.full(240, 33.0)
    assert [quality(steady, type, 4) for type in ("temp", "hr", "eda")] == ["ok", "ok", "flat"]


def qualities(recording, seconds=10, selected=slice(1)):
    start_s = np.arange(0, recording.duration_s - seconds + 1e-6, seconds)
    sensors = Sensors(recording.channels[selected], recording)
    return list(recording_quality(sensors, start_s, start_s + seconds, np.ones(len(start_s), bool)))


def eda(values):
    return Recording("eda", (Channel("EDA", np.asarray(values, float), 4, "µS", "eda"),))


def test_coarse_eda_is_no_fault_but_saturated_eda_is():
    steps = np.random.default_rng(0).integers(0, 3, 800).repeat(3)
    assert set(qualities(eda((0.27 + 0.0012813 * steps).round(6)))) == {"ok"}  # as an E4 rounds
    response = 20 + 8 * np.sin(np.arange(240) / 12)
    assert (qualities(eda(response), 60), qualities(eda(response.clip(0, 25)), 60)) == (
        ["ok"],
        ["clipping"],
    )


def test_held_eda_is_flat_after_a_minute_and_at_once_without_contact():
    assert qualities(eda(np.full(320, 0.05))) == ["ok"] * 5 + ["flat"] * 3
    assert qualities(eda(np.zeros(80))) == ["flat"] * 2


@pytest.mark.parametrize("top", [[50] * 3, [50] * 12])
def test_a_peak_that_repeats_its_value_is_no_rail(top):
    # A spike whose top repeats by chance, and a round top whose steps resampling has hidden.
    side = [0, 0.01, 20, 40] if len(top) == 3 else [0, 0.01, *np.linspace(48, 49.9, 20)]
    values = np.r_[np.sin(np.arange(100)), side, top, side[::-1], np.sin(np.arange(100))]
    assert quality(values, "ecg") == "ok"


def wrist(swing_g, unit="g", per_g=1.0, gravity_g=1.0, type="ppg", place=""):
    """A pulse, and an arm that swings by `swing_g` (one value a second) across gravity."""
    time_s = np.arange(32 * len(swing_g)) / 32
    noise = np.random.default_rng(0).normal(0, 0.005, (3, len(time_s)))
    axes = noise + np.c_[[0, 0, gravity_g]]
    axes[0] += np.repeat(swing_g, 32) * np.sin(2 * np.pi * 2 * time_s)
    channels = [Channel(f"{place}{type}", np.sin(7 * time_s), 32, "", type)]
    channels += [
        Channel(f"{place}ACC_{name}", per_g * axis, 32, unit, "acc")
        for name, axis in zip("xyz", axes, strict=True)
    ]
    return Recording("wrist", tuple(channels))


# Still, gesturing, a few vigorous seconds, and mostly vigorous.
SWINGS_G = [0] * 10 + [0.3] * 10 + [1] * 4 + [0] * 6 + [0] * 4 + [0.6] * 6


@pytest.mark.parametrize(
    ("unit", "per_g"), [("g", 1), ("m/s^2", 9.81), ("mg", 1000), ("", 1), ("", 9.81), ("", 64)]
)
def test_vigorous_movement_is_found_in_any_unit(unit, per_g):
    assert qualities(wrist(SWINGS_G, unit, per_g)) == ["ok", "ok", "ok", "movement"]


def test_movement_is_not_judged_without_a_scale_or_a_sensor_that_it_spoils():
    unjudged = [
        qualities(wrist(SWINGS_G, "", 300)),
        qualities(wrist(SWINGS_G, "", 1000, gravity_g=0)),
        qualities(wrist(SWINGS_G, type="ecg")),
        qualities(wrist(SWINGS_G), selected=slice(4)),
    ]
    assert unjudged == [["ok"] * 4] * 4


def test_the_accelerometer_beside_the_sensor_is_used():
    chest, worn = wrist([1] * 40, place="chest "), wrist(SWINGS_G, place="wrist ")
    both = replace(worn, channels=(worn.channels[0], *chest.channels[1:], *worn.channels[1:]))
    assert qualities(both) == qualities(worn)


def test_reading_in_parts_changes_nothing(monkeypatch):
    recording = eda(np.r_[np.sin(np.arange(100)) + 2, np.ones(400), np.full(60, np.nan)])
    whole = qualities(recording)
    monkeypatch.setattr("physioad.data.quality.READ_SAMPLES", 70)
    assert qualities(recording) == whole and set(whole) == {"ok", "flat", "gap"}


def test_real_eda_is_sound_and_a_saturated_holter_is_not(real_data):
    wristband = read_recording(real_data / "stress-predict/S08.zip")
    assert set(qualities(wristband, selected=slice(1, 2))) <= {"ok", "movement"}
    assert qualities(read_recording(real_data / "mitdb/116.hea"))[140] == "clipping"


def test_clean_real_recordings_are_rarely_blamed(real_data):
    for path in ("mitdb/101.hea", "bidmc/bidmc_01_Signals.csv"):
        recording = read_recording(real_data / path)
        excerpts = [
            Excerpt(item.samples[:], 0, item.rate_hz, item.type)
            for item in recording.channels
            if item.type in ("ecg", "ppg")
        ]
        start_s = np.arange(0, recording.duration_s - 10, 10)
        assert (sensor_trouble(excerpts, start_s, start_s + 10) > 0).mean() < 0.02
