import numpy as np
import pytest

from physioad.data.formats import read_recording
from physioad.data.quality import NAMES, sensor_trouble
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
