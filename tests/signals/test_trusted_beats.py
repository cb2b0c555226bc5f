"""Rhythm descriptors of simulated ECG and PPG, with and without what misleads a beat finder."""

import numpy as np
import pytest

from physioad.signals.cardiac import ecg_measures, ppg_measures, trusted_ecg_measures
from physioad.signals.pulse_rate import spectral_pulse_rates
from support.heartbeats import beat_times, heart

TIMES_S = beat_times(30)


def lead(**changes):
    return heart(30, **changes).channels[0].samples


def measures(values):
    return trusted_ecg_measures(values[None], 250, upright_below=6)


def largest_change(found):
    return np.exp(found["prematurity"]) - 0.04


@pytest.mark.parametrize("seed", range(4))
def test_bursts_of_noise_are_no_arrhythmia(seed):
    values, random = lead(), np.random.default_rng(seed)
    for start in (1500, 4000):
        values[start : start + 600] += np.convolve(random.normal(size=600), np.ones(8) / 3, "same")
    found = measures(values)
    assert largest_change(found) < 0.1 < largest_change(ecg_measures(values[None], 250))
    assert np.exp(found["rate"]) == pytest.approx(75, abs=1)


def test_a_beat_too_small_to_trust_is_no_pause_but_an_absent_one_is():
    values, peak = lead(), round(TIMES_S[10] * 250)
    values[peak - 60 : peak + 100] *= 0.45
    assert largest_change(measures(values)) < 0.1
    assert largest_change(measures(lead(times_s=np.delete(TIMES_S, 10)))) > 0.6


def test_a_pause_at_the_end_of_the_window_is_seen():
    assert largest_change(measures(lead(times_s=TIMES_S[:-5]))) > 1


@pytest.mark.parametrize("wide", [[10], [10, 11], range(1, 36, 2)])
def test_ventricular_beats_are_ectopy_and_not_noise(wide):
    assert measures(lead(wide=wide, early=wide))["ectopy"] > 0.2


def test_a_jolt_between_two_beats_on_time_is_no_ectopy():
    values = lead()
    peak = round((TIMES_S[10] + 0.36) * 250)
    values[peak - 8 : peak + 8] -= 1.5 * np.hanning(16)
    assert measures(values)["ectopy"] == 0


def test_bursts_of_unlike_shapes_are_noise_even_if_timed_like_beats():
    values = lead(wide=[10, 11], early=[10, 11])
    peak = round((TIMES_S[11] - 0.25) * 250)
    values[peak - 25 : peak + 25] = np.hanning(50) * np.sin(np.arange(50) * 0.4)
    assert measures(values)["ectopy"] == 0


def test_an_early_beat_of_normal_shape_is_premature_and_no_ectopy():
    found = measures(lead(early=[10]))
    assert largest_change(found) > 0.5 and found["ectopy"] == 0


def test_an_upside_down_lead_gives_the_same_descriptors():
    values = lead(wide=[5], early=[5, 20])
    upright, inverted = measures(values), measures(-values)
    for name, value in upright.items():
        np.testing.assert_allclose(inverted[name], value, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("seed", range(12))
def test_any_short_noisy_or_flat_lead_gives_measures_or_none(seed):
    random = np.random.default_rng(seed)
    values = random.standard_t(1 + seed % 3, (1 + seed % 2, random.integers(625, 3000)))
    values[:, : random.integers(2000)] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        found = trusted_ecg_measures(values, 250, 6)
    assert not found or np.isfinite(found["rate"])


def test_a_misshapen_pulse_is_left_out_of_the_rhythm():
    values = heart(30).channels[1].samples
    values[2500:3000] += 2 * np.sin(2 * np.pi * 3.1 * np.arange(500) / 250)
    trusted, every = (ppg_measures(values, 250, trusted) for trusted in (True, False))
    assert largest_change(trusted) < 0.15 < largest_change(every)


@pytest.mark.parametrize(("rate_hz", "interval_s"), [(25, 1.1), (64, 0.8), (250, 0.45)])
def test_the_spectral_pulse_rate_survives_jolts_and_knows_gaps(rate_hz, interval_s):
    values = heart(60, rate_hz, times_s=beat_times(60, interval_s)).channels[1].samples
    values[10 * rate_hz : 11 * rate_hz] += 30 * np.sin(2 * np.pi * 3 * np.arange(rate_hz) / rate_hz)
    values[30 * rate_hz : 35 * rate_hz] = np.nan
    values[45 * rate_hz :] = 1
    jolted, clean, *unknown = spectral_pulse_rates(values, rate_hz, np.array([12, 20, 32, 55]))
    np.testing.assert_allclose([jolted, clean], 60 / interval_s, atol=6)
    assert np.isnan(unknown).all()


def test_a_slow_pulse_is_not_taken_for_its_second_harmonic():
    values = heart(30, 64, times_s=beat_times(30, 1.45)).channels[1].samples
    assert spectral_pulse_rates(values, 64, np.array([15])) == pytest.approx(60 / 1.45, abs=2)
