from typing import NamedTuple

import numpy as np
import pytest

from physioad.data.recording import Channel, Interval, Recording
from physioad.data.samples import Lazy
from physioad.data.views import discords
from physioad.data.views.cutting import cut_interval
from physioad.data.views.discords import THRESHOLD, DiscordsView
from physioad.errors import ConfigError, DataError
from physioad.tests.support.waves import wave

NOISE = np.random.default_rng(1).normal(size=8000)


class Rows(NamedTuple):
    start: np.ndarray  # in samples of the fastest channel
    score: np.ndarray  # NaN where unscorable
    columns: dict

    @property
    def top(self):
        return self.start[np.nanargmax(self.score)]


def recording_of(*signals, rate_hz=1.0):
    channels = (
        values if isinstance(values, Channel) else Channel(name, values, rate_hz)
        for name, values in zip("pqrstuvw", signals, strict=False)
    )
    return Recording("waves", tuple(channels))


def measure(*signals, rate_hz=1.0, **settings):
    recording = recording_of(*signals, rate_hz=rate_hz)
    view = DiscordsView(**settings).bind(recording)
    cuts = list(cut_interval(view, view.select(recording), Interval()))
    context, start_s, scorable = (
        np.concatenate([getattr(cut, key) for cut in cuts])
        for key in ("context", "start_s", "scorable")
    )
    score = np.where(scorable, np.sqrt(np.nansum(context[:, ::3] ** 2, axis=1)), np.nan)
    columns = dict(zip(view.layout().context, context.T, strict=True))
    return Rows(np.rint(start_s * rate_hz), score, columns)


def changed(start, stop, change, values=None):
    values = wave() if values is None else values.copy()
    values[start:stop] = change(values[start:stop])
    return values


def bumped(start, values=None, length=30):
    return changed(start, start + length, lambda x: x + 0.6 * np.hanning(length), values)


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(discords, "BLOCK_CYCLES", 40)


@pytest.mark.parametrize(
    ("kind", "sign", "stop", "values"),
    [
        ("shape", 1, 5030, bumped(5000)),
        ("rhythm", 1, 5040, np.delete(wave(), np.arange(5000, 5060, 2))),
        ("roughness", 1, 5100, changed(5000, 5100, lambda x: x + 0.08 * NOISE[:100])),
        ("roughness", -1, 5100, changed(5000, 5100, lambda _: wave(noise=0)[5000:5100])),
        ("spike", 1, 5001, changed(5000, 5001, lambda x: x + 0.4)),
        ("amplitude", -1, 5800, changed(5000, 5800, lambda x: 0.5 * x)),
        ("level", 1, 5400, changed(5000, 5400, lambda x: x + np.hanning(400))),
    ],
)
def test_each_kind_of_fault_is_flagged_placed_and_quoted(kind, sign, stop, values):
    rows = measure(values)
    assert 4950 <= rows.top <= stop + 25
    quantity = DiscordsView().bind(recording_of(values)).context_quantities()[f"p {kind}_z"]
    evidence = sign * rows.columns[f"p {kind}_z"]
    peak = np.nanargmax(evidence)
    assert evidence[peak] > THRESHOLD and 4950 <= rows.start[peak] <= stop + 25
    assert sign * (rows.columns[quantity.value][peak] - rows.columns[quantity.usual][peak]) > 0
    assert quantity.high if sign > 0 else quantity.low


def test_a_twin_does_not_hide_a_fault():
    values = bumped(5030)
    values = np.concatenate([values, values[4950:5150]])
    rows = measure(values)
    assert rows.columns["p shape_z"][np.abs(rows.start - 5030) < 30].max() > THRESHOLD


@pytest.mark.parametrize(
    "values",
    [
        wave(),
        wave() + np.arange(8000) / 100,
        1 + 1e-9 * wave(),
        np.sin(np.arange(8000) / 16.3),
        np.round(2 * wave(20_000, noise=0.03)),
        NOISE,
        np.round(NOISE.cumsum() / 30),
        np.full(8000, 3.3),
        changed(3000, 4234, lambda x: np.nan),
        np.where(NOISE > 2, np.nan, wave()),
    ],
    ids=[
        "wave",
        "trend",
        "tiny",
        "exact",
        "coarse",
        "noise",
        "steps",
        "constant",
        "gap",
        "dropouts",
    ],
)
def test_a_signal_without_a_fault_is_scored_and_not_flagged(values):
    score = measure(values).score
    assert np.nanmax(score) < THRESHOLD
    assert np.isnan(score).mean() == pytest.approx(np.isnan(values).mean(), abs=0.03)


def test_part_of_a_cycle_beside_a_gap_or_an_end_is_not_compared_with_whole_ones():
    rows = measure(changed(3000, 4000, lambda x: np.nan))
    beside = np.isin(rows.start, [0, 2975, 4000, 7975])
    for kind in ("roughness", "amplitude", "level"):
        assert np.isnan(rows.columns[f"p {kind}_z"][beside]).all()
    assert np.isfinite(rows.columns["p shape_z"][beside]).all()


def test_a_fault_is_found_among_dropped_samples():
    rows = measure(np.where(NOISE > 1.7, np.nan, bumped(5000)))
    assert abs(rows.top - 5000) < 40 and np.nanmax(rows.score) > THRESHOLD


def test_a_sensor_that_is_mostly_dead_does_not_become_the_normal():
    rows = measure(changed(2500, 7500, lambda x: x[0]))
    dead = (rows.start >= 2500) & (rows.start < 7450)
    assert rows.score[dead].min() > THRESHOLD > rows.score[rows.start < 2100].max()


def test_a_short_fault_is_placed_within_a_long_cycle():
    for seed, start in enumerate(range(20_300, 80_000, 11_111)):
        rows = measure(bumped(start, wave(90_000, 3000, seed=seed), length=80))
        assert start - 32 <= rows.top <= start + 80


@pytest.mark.parametrize("start", [20, 3985, 12_050], ids=["start", "seam", "short last block"])
def test_a_fault_is_found_in_any_part_of_a_block(short_blocks, start):
    rows = measure(bumped(start, wave(12_150)), period_s=100)
    np.testing.assert_array_equal(rows.start, np.arange(0, 12_150, 25))
    assert abs(rows.top - start) < 40 and rows.score.max() > THRESHOLD
    assert rows.score[np.abs(rows.start - start) > 500].max() < THRESHOLD


def test_the_rate_changes_nothing(short_blocks):
    first, *others = (measure(wave(9000, 70), rate_hz=rate) for rate in (1, 0.3, 250, 360))
    for rows in others:
        np.testing.assert_array_equal(rows.start, first.start)
        np.testing.assert_array_equal(rows.score, first.score)


def test_work_and_reading_are_bounded(short_blocks, monkeypatch):
    spans, reads, real = [], [], discords.discord_evidence
    monkeypatch.setattr(
        discords, "discord_evidence", lambda x, *rest: spans.append(len(x)) or real(x, *rest)
    )
    measure(wave(40_000, 20), wave(40_000, 200), period_s=[20, 200])
    assert max(spans) == 1.5 * 40 * 200 and sum(spans) <= 2 * 1.5 * 40_000

    def read(first, last):
        reads.append(last - first)
        return wave(last - first)

    assert DiscordsView().bind(recording_of(Lazy(10**9, read))).period_s == [100]
    assert sum(reads) <= 2**18


def test_evidence_names_its_channel_whatever_the_others_do():
    slow = Channel("slow", wave(2000, 50, seed=2), 0.25)
    rows = measure(wave(seed=3), bumped(5000), slow, np.full(3000, np.nan))
    evidence = {key: z for key, z in rows.columns.items() if key.endswith("_z")}
    peak = np.nanargmax(rows.score)
    assert max(evidence, key=lambda key: np.nan_to_num(evidence[key][peak])) == "q shape_z"
    assert abs(rows.top - 5000) < 40 and np.isfinite(rows.score).all()
    assert np.isfinite(evidence["slow shape_z"]).all()


def test_more_channels_do_not_raise_the_score():
    np.testing.assert_allclose(measure(*[wave()] * 4).score, measure(wave()).score, rtol=1e-5)


def test_the_period_is_stored_and_can_be_given():
    recording = recording_of(wave(), wave(period=40), rate_hz=50)
    view = DiscordsView().bind(recording)
    assert view.period_s == [2.0, 0.8]
    settings = view.settings()
    del settings["_target_"]
    assert DiscordsView(**settings).bind(recording_of(wave(period=77))) == view
    assert DiscordsView(period_s=3).bind(recording).period_s == [3, 3]


def test_bad_settings_and_short_recordings_are_refused():
    with pytest.raises(ConfigError, match="period_s must be a positive"):
        DiscordsView(period_s=[1, -1])
    with pytest.raises(ConfigError, match="2 values for 1 channels"):
        measure(wave(), period_s=[1, 2])
    with pytest.raises(DataError, match="waves: p has 30 samples"):
        measure(wave(30))
    with pytest.raises(DataError, match="10,000 samples"):
        measure(wave(), period_s=2000)


def test_the_archives_blood_pressure_series_are_found(real_data):
    paths = sorted((real_data / "ucr").glob("*_InternalBleeding*.txt"))
    assert len(paths) >= 13
    for path in paths:
        start, end = map(int, path.stem.split("_")[-2:])
        assert start - 100 <= measure(np.loadtxt(path, skiprows=1)).top <= end + 68, path.name
