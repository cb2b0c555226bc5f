import numpy as np
import pytest

from physioad.signals.period import find_period
from physioad.tests.support.waves import wave

TIME = np.arange(20_000)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=len(TIME))


@pytest.mark.parametrize("period", [9, 20, 64, 333, 3000])
def test_the_period_is_found_and_not_a_multiple(period):
    assert find_period([wave(30 * period, period, noise=0.3)]) == pytest.approx(period, rel=0.03)


@pytest.mark.parametrize(
    "added",
    [
        TIME / 20,
        0.1 * noise().cumsum(),
        np.where(abs(TIME - 7000) < 200, 100 * noise(), 0),
        np.where(TIME % 5000 < 1000, np.nan, 0),
    ],
    ids=["trend", "wander", "artefacts", "gaps"],
)
def test_the_period_survives(added):
    assert find_period([wave(len(TIME), 200) + added]) == pytest.approx(200, rel=0.03)


def test_a_pulse_is_preferred_to_the_larger_breath_that_it_rides_on():
    values = wave(len(TIME), 100) + 4 * np.sin(TIME / 100)
    assert find_period([values]) == pytest.approx(100, rel=0.03)


def test_faint_hum_is_not_taken_for_the_cycle():
    values = wave(len(TIME), 1000, noise=0) + 0.03 * np.sin(TIME / 2)
    assert find_period([values]) == pytest.approx(1000, rel=0.03)


def test_an_irregular_cycle_is_placed_in_its_octave():
    edges = np.cumsum(np.random.default_rng(0).uniform(70, 330, 200))
    values = np.interp(TIME, edges - edges[0], np.arange(200)) % 1
    assert 128 < find_period([values]) < 400


@pytest.mark.parametrize(
    "values", [noise(), noise().cumsum(), 0.1 * TIME, 0 * TIME + 3.3, TIME * np.nan, np.empty(0)]
)
def test_what_does_not_repeat_has_no_period(values):
    assert find_period([values]) is None
