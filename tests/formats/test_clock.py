import numpy as np
import pytest

from physioad.data.formats.base import Hints
from physioad.data.formats.clock import Clock

RATES_HZ = [1, 4, 25, 51.2, 64, 100, 125, 128, 250, 256, 360, 500, 512, 700, 1000, 1024]


def placed(times_s):
    clock = Clock("test", Hints(), ["ecg"], unit_s=1.0)
    return clock.place(np.asarray(times_s, dtype=float), final=True), clock.rate_hz


def rows_for(rate_hz):
    return np.arange(max(round(25 * rate_hz), 400))


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("digits", [2, 3, 6])
def test_rounded_stamps_change_nothing(rate_hz, digits):
    rows = rows_for(rate_hz)
    places, found_hz = placed((rows / rate_hz).round(digits))
    assert found_hz == rate_hz
    np.testing.assert_array_equal(places, rows)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("jitter", [0.05, 0.2, 0.45, 2.0])
def test_jitter_changes_nothing(rate_hz, jitter):
    rows = rows_for(rate_hz)
    noise = np.random.default_rng(round(rate_hz)).uniform(-jitter, jitter, len(rows))
    places, found_hz = placed(1.7e9 + (rows + noise) / rate_hz)
    assert found_hz == rate_hz
    np.testing.assert_array_equal(places, rows)


@pytest.mark.parametrize("seed", range(40))
def test_gaps_and_repeated_rows_leave_every_sample_in_its_place(seed):
    random = np.random.default_rng(seed)
    rate_hz = RATES_HZ[seed % len(RATES_HZ)]
    rows = rows_for(rate_hz)
    spots = np.sort(random.choice(np.arange(20, len(rows) - 20, 40), 6, replace=False))
    for spot, length in zip(spots[::2], random.permutation([1, 7, 5000]), strict=True):
        rows[spot:] += length
    jitter = random.uniform(-0.2, 0.2, len(rows)) * (seed % 3 == 0)
    repeats = spots[1::2]
    times_s = (rows + jitter) / rate_hz
    places, found_hz = placed(np.insert(times_s, repeats + 1, times_s[repeats]))
    assert found_hz == rate_hz
    np.testing.assert_array_equal(places, np.insert(rows, repeats + 1, -1))


@pytest.mark.parametrize("rate_hz", [64, 128, 256, 360, 512, 700])
def test_a_gap_among_rounded_stamps(rate_hz):
    rows = rows_for(rate_hz)
    rows[200:] += 3 * rate_hz
    places, found_hz = placed((rows / rate_hz).round(3))
    assert found_hz == rate_hz
    np.testing.assert_array_equal(places, rows)


@pytest.mark.parametrize("packet", [2, 8, 25, 250])
def test_samples_that_share_a_stamp_are_spread_evenly(packet):
    rows = np.arange(10_000)
    rows[7000:] += 2000
    places, found_hz = placed(rows // packet * packet / 250)
    assert found_hz == 250
    np.testing.assert_array_equal(places, rows)


@pytest.mark.parametrize(("rate_hz", "every"), [(100, 50), (250, 20), (1000, 100)])
def test_regularly_lost_rows_are_gaps_and_not_another_rate(rate_hz, every):
    rows = rows_for(rate_hz)
    rows = rows[rows % every != 7]
    places, found_hz = placed(rows / rate_hz)
    assert found_hz == rate_hz
    np.testing.assert_array_equal(places, rows)


def test_a_single_wrong_or_missing_stamp_moves_nothing():
    times_s = np.arange(3000) / 100
    times_s[[40, 1500]] = times_s[[39, 1499]]
    times_s[[0, 300, 2000]] = np.nan
    times_s[[500, 2500]] += 3
    np.testing.assert_array_equal(placed(times_s)[0], np.arange(3000))


def test_a_drifting_clock_keeps_samples_on_time():
    rows = np.arange(100_000)
    times_s = (rows + np.maximum(rows - 2000, 0) * 1e-3) / 100
    places, rate_hz = placed(times_s)
    assert np.abs(places / rate_hz - times_s).max() < 1 / rate_hz
