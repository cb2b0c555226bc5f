"""Uneven stamps keep their times, and rows that come in packets stay whole."""

import re

import numpy as np
import pytest

from support.recordings import read_saved, streamed, table_text

UNIX_S = 1_710_408_600


def values_at(channel, times_s):
    return channel.samples[:][np.round(times_s * channel.rate_hz).astype(int)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "steps_s", [(5, 10, 15), (5, 5, 5, 5, 5, 10), range(1, 8), (0.2, 0.3, 0.9), (60, 200, 421)]
)
def test_uneven_stamps_keep_their_times(tmp_path, steps_s, seed):
    random = np.random.default_rng(seed)
    times_s = np.append(0, np.cumsum(random.choice(list(steps_s), 300)))
    times_s[200:] += 5000
    rates = random.integers(50, 150, len(times_s))
    content = table_text(UNIX_S + times_s, rates, header="time,HR")
    (channel,) = read_saved(tmp_path, content).channels
    np.testing.assert_array_equal(values_at(channel, times_s), rates)
    assert type(channel.rate_hz) is float  # a checkpoint holds no NumPy number
    assert 0.5 / channel.rate_hz <= min(0.5, min(steps_s) / 2)
    # A value lasts until the next, but not through a long absence.
    missing_s = np.isnan(channel.samples[:]).sum() / channel.rate_hz
    assert missing_s == pytest.approx(times_s[200] - times_s[199], abs=1.1 / channel.rate_hz)
    np.testing.assert_array_equal(streamed(content, random)[0][:, 0], channel.samples[:])


@pytest.mark.parametrize("share", [0.05, 0.15, 0.3])
def test_randomly_lost_rows_invent_no_rate(tmp_path, share):
    kept = np.flatnonzero(np.random.default_rng(0).random(3000) > share)
    (channel,) = read_saved(tmp_path, table_text(kept / 100, kept % 97, header="t,ecg")).channels
    assert channel.rate_hz == 100
    np.testing.assert_array_equal(channel.samples[:][kept - kept[0]], kept % 97)


def arrival_s(rows, random, packet, drift):
    """When a host stamps rows at 250 Hz: packet by packet, late, and now and then very late."""
    packets = np.arange(rows[-1] // packet + 1)
    delays_s = random.exponential(0.004, len(packets))
    delays_s[random.choice(len(packets) * 3 // 4, 4)] += random.uniform(0.1, 1.5, 4)
    sent_s = np.maximum.accumulate((packets + 1) * packet / 250 * (1 + drift) + delays_s)
    return np.maximum.accumulate(UNIX_S + sent_s[rows // packet] + rows % packet * 2e-5).round(6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("drift", [-0.002, 0.002])
@pytest.mark.parametrize("packet", [2, 12, 120])
@pytest.mark.parametrize("evidence", ["counter", "stated rate", "option"])
def test_packets_are_never_dropped_for_the_hosts_clock(tmp_path, evidence, packet, drift, seed):
    random, rows = np.random.default_rng(seed), np.arange(15_000)
    signal = random.integers(-500, 500, len(rows))
    columns, header = [arrival_s(rows, random, packet, drift), signal], "timestamp,ecg"
    if evidence == "counter":
        columns, header = [*columns, rows % 256], f"{header},counter"
    content = "# Sampling rate: 250 Hz\n" * (evidence == "stated rate")
    content += table_text(*columns, header=header)
    options = {"rate_hz": 250} if evidence == "option" else {}
    (channel,) = read_saved(tmp_path, content, **options).channels
    assert channel.rate_hz == pytest.approx(250, rel=0.03 * (evidence == "counter"))
    np.testing.assert_array_equal(channel.samples[:], signal)


@pytest.mark.parametrize("timed", [True, False])
def test_a_counter_shows_single_lost_samples(tmp_path, caplog, timed):
    random = np.random.default_rng(0)
    rows = np.delete(np.arange(9000), [700, 3071, 3072, 3073, 5000])
    columns = [rows % 256, rows % 89, arrival_s(rows, random, 12, 0.001)][: 2 + timed]
    content = "# fs: 250\n" + table_text(*columns, header="seq,ecg" + ",timestamp" * timed)
    samples = read_saved(tmp_path, content).channels[0].samples[:]
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(samples)), rows)
    assert "counter skips 5 samples" in caplog.text
    np.testing.assert_array_equal(streamed(content, random)[0][:, 0], samples)


@pytest.mark.parametrize("clock", ["device", "host", None])
def test_packet_numbers_show_lost_packets(tmp_path, clock):
    rows = np.arange(9000)
    rows = rows[rows // 10 % 100 != 70]
    host_s = arrival_s(rows, np.random.default_rng(0), 10, 0)
    columns = [rows // 10 % 256, rows % 89, rows // 10 / 25 if clock == "device" else host_s]
    content = table_text(*columns[: 2 + bool(clock)], header="packet,ecg" + ",time" * bool(clock))
    (channel,) = read_saved(tmp_path, content, rate_hz=None if clock == "device" else 250).channels
    assert channel.rate_hz == 250
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(channel.samples[:])), rows)


def test_one_damaged_count_changes_nothing(tmp_path):
    counter = np.arange(900) % 256
    counter[[300, 600]] = 99, 27_000
    content = table_text(counter, np.arange(900) % 89, header="seq,ecg")
    assert len(read_saved(tmp_path, content, rate_hz=100).channels[0].samples) == 900


@pytest.mark.parametrize(("first_s", "later_s"), [(5, 1), (60, 1), (5, 15), (1.2, 0.6)])
def test_stamps_that_turn_uneven_later_keep_their_times(tmp_path, caplog, first_s, later_s):
    times_s = np.cumsum([0] + [first_s] * 100 + [later_s] * 200).round(3)
    rates = 60 + np.arange(len(times_s)) % 41
    (channel,) = read_saved(tmp_path, table_text(times_s, rates, header="time (s),HR")).channels
    np.testing.assert_array_equal(values_at(channel, times_s), rates)
    assert np.isfinite(channel.samples[:]).all()
    assert not caplog.text


def test_a_clock_that_stands_still_gives_way_to_a_rate(tmp_path, caplog):
    content = table_text(["1.68E+12"] * 99, range(0, 990, 10), header="timestamp,ecg")
    assert read_saved(tmp_path, content, rate_hz=99).duration_s == 1
    assert "never advances, and is not used" in caplog.text


def test_a_counter_that_is_reset_loses_nothing(tmp_path):
    rows = np.arange(900)
    content = table_text(rows % 200, rows % 89, header="sample,ecg")
    assert len(read_saved(tmp_path, content, rate_hz=100).channels[0].samples) == 900


def test_a_lost_stretch_among_packets_is_a_gap(tmp_path):
    random, rows = np.random.default_rng(0), np.delete(np.arange(15_000), range(6000, 7200))
    content = table_text(arrival_s(rows, random, 12, 0), rows % 89, header="timestamp,ecg")
    samples = read_saved(tmp_path, content, rate_hz=250).channels[0].samples[:]
    np.testing.assert_array_equal(samples[np.isfinite(samples)], rows % 89)
    assert np.isnan(samples).argmax() == 6000
    assert np.isnan(samples).sum() == pytest.approx(1200, abs=3)


@pytest.mark.parametrize("packet", [1, 10])
@pytest.mark.parametrize("stamped_hz", [248, 252])
def test_drift_from_a_stated_rate_is_warned_of_with_both(tmp_path, caplog, packet, stamped_hz):
    rows = np.arange(20_000)
    content = table_text(rows // packet * packet / stamped_hz, rows % 89, header="time,ecg")
    assert len(read_saved(tmp_path, f"# fs: 250\n{content}").channels[0].samples) == len(rows)
    found = re.search(r"kept at 250 Hz, though the stamps run at (\S+)", caplog.text)
    assert float(found[1]) == pytest.approx(stamped_hz, abs=0.2)


def test_repeated_rows_count_once_under_a_stated_rate(tmp_path):
    rows = np.insert(np.arange(3000), 2000, np.arange(1950, 2000))
    content = table_text(rows / 100, rows % 89, header="time,ecg")
    (channel,) = read_saved(tmp_path, content, rate_hz=100).channels
    np.testing.assert_array_equal(channel.samples[:], np.arange(3000) % 89)


def test_a_stated_rate_beside_uneven_stamps_is_warned_of(tmp_path, caplog):
    times_s = np.cumsum(np.random.default_rng(0).choice([5, 10, 15], 100))
    read_saved(tmp_path, "# fs: 1\n" + table_text(times_s, times_s % 9, header="time (s),HR"))
    assert "stated as 1 Hz, but the time stamps are uneven, mostly 5 to 15 s" in caplog.text
