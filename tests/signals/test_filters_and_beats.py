import numpy as np
import pytest

from physioad.signals.beats import find_beats
from physioad.signals.filters import band_filter, bridge_gaps, resample_at
from physioad.signals.hrv import plausible, rate_and_rmssd
from support.known import pulses

BEATS_S = 1 + np.cumsum(np.tile([0.78, 0.82], 17))


def test_gaps_become_straight_lines():
    values = np.array([[np.nan, 1, np.nan, 3, np.inf], [np.nan] * 5])
    np.testing.assert_array_equal(bridge_gaps(values), [[1, 1, 2, 3, 3], [0] * 5])
    assert np.isnan(values[0, 0])


def test_a_cut_off_past_nyquist_is_left_out():
    values = np.random.default_rng(0).normal(size=100)
    np.testing.assert_array_equal(band_filter(values, 4, None, 3), values)
    np.testing.assert_array_equal(band_filter(values, 4, 0.1, 3), band_filter(values, 4, 0.1))


@pytest.mark.parametrize(
    ("rate_hz", "new_rate_hz"), [(500, 100), (256, 200), (50, 128), (99.7, 30)]
)
def test_resampling_keeps_a_slow_wave_and_removes_one_that_would_alias(rate_hz, new_rate_hz):
    time_s, new_s = np.arange(4 * rate_hz) / rate_hz, 1 + np.arange(2 * new_rate_hz) / new_rate_hz
    values = np.sin(2 * np.pi * 3 * time_s)
    if rate_hz > 2 * new_rate_hz:
        values += np.sin(2 * np.pi * 0.9 * new_rate_hz * time_s)
    result = resample_at(values[None], rate_hz, new_s * rate_hz, new_rate_hz)
    np.testing.assert_allclose(result[0], np.sin(2 * np.pi * 3 * new_s), atol=2e-3)


@pytest.mark.parametrize(
    ("type", "rate_hz", "width_s", "sign"),
    [("ecg", 250, 0.012, 1), ("ecg", 100, 0.015, -1), ("ppg", 64, 0.1, 1)],
)
def test_beats_are_found_between_samples(type, rate_hz, width_s, sign):
    found = find_beats(sign * pulses(BEATS_S, 30, rate_hz, width_s), rate_hz, type)
    found = found[(found > 2) & (found < 28)]
    np.testing.assert_allclose(found, BEATS_S[(BEATS_S > 2) & (BEATS_S < 28)], atol=0.003)


@pytest.mark.parametrize("type", ["ecg", "ppg"])
@pytest.mark.parametrize("values", [np.zeros(999), np.full(999, np.nan), np.arange(5.0), []])
def test_a_dead_signal_has_no_beats(values, type):
    assert len(find_beats(np.asarray(values), 100, type)) == 0


def test_missed_and_extra_beats_do_not_enter_the_figures():
    spoilt = np.sort(np.append(np.delete(BEATS_S, 10), BEATS_S[20] + 0.35))
    assert (~plausible(np.diff(spoilt))).sum() == 3
    assert rate_and_rmssd(spoilt) == pytest.approx((75, 40), abs=0.3)
    assert np.isnan(rate_and_rmssd(BEATS_S[:3])).all()
    assert np.isnan(rate_and_rmssd(BEATS_S, least_cover_s=40)).all()
