from dataclasses import replace

import numpy as np
import pytest

from physioad.data.features import descriptors
from physioad.data.layout import Layout
from support.strips import STRIP, strip


def described(window, layout):
    values = descriptors.compute(np.asarray(window, np.float32)[None], layout)[0]
    return dict(zip(descriptors.names(layout), values, strict=True))


def single(values, kind, rate_hz):
    return described(values[None], Layout(("x",), (kind,), ("",), rate_hz, len(values)))


def test_intervals_are_measured_in_seconds_at_any_rate_gain_and_polarity():
    slow = described(strip(), STRIP)
    fast = described(-1000 * strip(rate_hz=360), replace(STRIP, rate_hz=360, length=3600))
    for name in ("ecg rate", "ecg pr_interval", "ecg qt_peak"):
        assert fast[name] == pytest.approx(slow[name], abs=0.03)
    assert fast["ecg voltage"] - slow["ecg voltage"] == pytest.approx(np.log(1000), abs=0.1)
    blocked = described(strip(pr_s=0.26), STRIP)
    assert blocked["ecg pr_interval"] - slow["ecg pr_interval"] == pytest.approx(0.1, abs=0.01)


def test_a_pulse_wave_gives_its_rate_and_height():
    phase = 2 * np.pi * 1.25 * np.arange(640) / 64
    values = single(3 * np.sin(phase), "ppg", 64)
    assert np.exp([values["x rate"], values["x pulse_height"]]) == pytest.approx([75, 6], rel=0.05)


def test_a_skin_response_is_a_rise_and_a_recovery_is_not():
    step = np.tanh(np.linspace(-4, 4, 40)) / 4
    rise, fall = single(2 + step, "eda", 4), single(2 - step, "eda", 4)
    assert 0.02 * np.sinh(rise["x largest_response"]) == pytest.approx(0.5, rel=0.02)
    assert 0.02 * np.sinh(rise["x responses"]) == pytest.approx(3, rel=0.02)
    assert fall["x responses"] == fall["x largest_response"] == 0


def test_an_eeg_rhythm_shows_in_its_band_and_a_burst_in_the_emg_envelope():
    noise = np.random.default_rng(0).normal(size=1000)
    rest = single(noise, "eeg", 200)
    rhythm = single(noise + 8 * np.sin(2 * np.pi * 6 * np.arange(1000) / 200), "eeg", 200)
    assert np.exp(rhythm["x band_power theta"]) > 0.95
    assert rhythm["x entropy"] < rest["x entropy"] - 2
    assert rhythm["x line_length"] > rest["x line_length"] + 1
    burst = single(noise * np.where(np.arange(1000) // 100 == 4, 10, 1), "emg", 200)
    assert burst["x burst"] > single(noise, "emg", 200)["x burst"] + 1


@pytest.mark.parametrize(
    ("rate_hz", "length"), [(0.1, 1), (0.1, 5), (1, 8), (4, 40), (25, 75), (50, 9), (256, 768)]
)
def test_every_type_at_every_size_gives_rows_that_depend_on_their_window_alone(rate_hz, length):
    kinds = (*descriptors.READINGS, "ecg", "eeg", "acc", "other")
    channels = tuple(f"c{index}" for index in range(len(kinds)))
    layout = Layout(channels, kinds, ("",) * len(kinds), rate_hz, length)
    signals = np.random.default_rng(0).normal(size=(3, len(kinds), length)).astype(np.float32)
    signals[1], signals[2, :, 1:] = 0, 1e6
    names, values = descriptors.names(layout), descriptors.compute(signals, layout)
    assert values.shape == (3, len(set(names)))
    assert np.isfinite(values[0]).mean() > 0.5
    np.testing.assert_array_equal(descriptors.compute(signals[2:], layout), values[2:])
