"""Each mechanism of the heartbeats view, on simulated hearts. Accuracy is tested on MIT-BIH."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import physioad
from physioad.data.formats.wfdb import read_annotations
from physioad.data.recording import Channel, Interval, Recording
from physioad.data.views.cutting import cut_interval
from physioad.data.views.heartbeats import THRESHOLD, HeartbeatsView
from physioad.errors import ConfigError, DataError
from physioad.signals.beat_shapes import distances
from physioad.signals.beat_timing import interval_spread
from physioad.signals.beat_waves import interpolate
from support.heartbeats import NORMAL, WIDE, heart

RATE_HZ = 128
P, *QRST = NORMAL
SHAPES = {
    "N": NORMAL,
    "n": NORMAL,  # ectopic, but only its timing shows it
    "V": WIDE,
    "A": ((*P[:2], -0.12), *QRST),  # an ectopic P wave
    "f": QRST,  # none
    "T": (*NORMAL[:3], (0.25, 0.05, -0.5)),
    "B": (P, (0, 0.012, 0.5), (0.05, 0.025, -0.7), NORMAL[3]),  # conducted in another way
    "s": ((0, 0.02, 0.22),),
}


def ecg(*parts, rate_hz=RATE_HZ, seed=0):
    """Each part is (letters of SHAPES, the intervals before them, repeats)."""
    random = np.random.default_rng(seed)
    kinds = np.array([kind for letters, _, count in parts for kind in letters * count])
    intervals_s = np.concatenate([np.resize(s, len(letters) * n) for letters, s, n in parts])
    times_s = np.cumsum(intervals_s * random.normal(1, 0.01, len(kinds)))
    clock_s = np.arange(round((times_s[-1] + 0.6) * rate_hz)) / rate_hz
    values = random.normal(0, 0.01, len(clock_s))
    for kind, time_s in zip(kinds, times_s, strict=True):
        near = slice(*np.searchsorted(clock_s, [time_s - 0.4, time_s + 0.6]))
        for delay_s, width_s, height in SHAPES[kind]:
            values[near] += height * np.exp(
                -0.5 * ((clock_s[near] - time_s - delay_s) / width_s) ** 2
            )
    return values, times_s, kinds


def sinus(count, interval_s=0.8):
    return "N", interval_s, count


def recording_of(*leads, rate_hz=RATE_HZ, type="ecg"):
    channels = (Channel(f"L{i}", lead, rate_hz, "", type) for i, lead in enumerate(leads))
    return Recording("heart", tuple(channels))


def windows(recording, **settings):
    view = HeartbeatsView(**settings).bind(recording)
    cuts = list(cut_interval(view, view.select(recording), Interval()))
    table = pd.DataFrame(np.vstack([cut.context for cut in cuts]), columns=view.layout().context)
    for name in ("start_s", "end_s", "scorable"):
        table[name] = np.concatenate([getattr(cut, name) for cut in cuts])
    evidence = table.filter(regex="_z$").fillna(0)
    table["why"] = evidence.abs().idxmax(axis=1)
    return table.assign(flagged=table.scorable & (np.linalg.norm(evidence, axis=1) > THRESHOLD))


def at(table, times_s):
    return table.iloc[np.searchsorted(table.start_s, times_s) - 1].reset_index()


def judged(*parts, **settings):
    values, times_s, kinds = ecg(*parts)
    return at(windows(recording_of(values), **settings), times_s), kinds


MIXED = (sinus(30), ("VN", (0.5, 1.1), 1), sinus(20), ("AN", (0.62, 0.85), 1), sinus(20))


@pytest.mark.parametrize(("rate_hz", "gain"), [(64, 1.0), (128, -1e-6), (1000, 4e3)])
def test_each_beat_has_a_window_and_only_the_ectopic_ones_are_flagged(rate_hz, gain):
    values, times_s, kinds = ecg(*MIXED, rate_hz=rate_hz)
    wander = 2 * np.sin(np.arange(len(values)) / rate_hz * 1.5) + 50
    table = windows(recording_of(gain * (values + wander), rate_hz=rate_hz), seconds=20)
    assert ((table.start_s < times_s) & (times_s < table.end_s)).all()
    np.testing.assert_allclose(table.start_s[1:], table.end_s[:-1], atol=2e-6)
    assert list(kinds[table.flagged]) == ["V", "A"]
    assert list(table.why[table.flagged]) == ["L0 shape_z", "premature_z"]
    assert not table.pause_z.any()  # a compensatory pause is none
    early = table[kinds == "A"].iloc[0]
    assert (early.interval_s, early.usual_interval_s) == pytest.approx((0.62, 0.8), abs=0.03)


@pytest.mark.parametrize(
    "parts",
    [
        pytest.param([("NVV", (1.3, 0.5, 0.45), 40)], id="mostly ventricular"),
        pytest.param([("NA", (0.9, 0.65), 60)], id="atrial bigeminy"),
        pytest.param([sinus(40), ("V", 0.35, 40), sinus(1, 1.2), sinus(40)], id="fast wide run"),
        pytest.param([sinus(60), ("V", 0.8, 30), sinus(60)], id="wide run at the same rate"),
        pytest.param([sinus(60), ("f", 0.66, 20), sinus(60)], id="atrial run"),
        pytest.param([("AAAAAAN", (*[0.68] * 6, 0.85), 25)], id="mostly atrial"),
        pytest.param([("nnnnN", (*[0.7] * 4, 1.9), 25)], id="runs between arrests"),
        pytest.param([sinus(9), ("VN", 0.4, 1)] * 8, id="interpolated"),
        pytest.param([sinus(30), ("T", 0.8, 1), sinus(30)], id="inverted T wave"),
        pytest.param([sinus(30), ("sN", (0.6, 1.0), 1), sinus(30)], id="small beat"),
        pytest.param([sinus(3), ("VN", (0.5, 1.1), 1), sinus(1)], id="five seconds"),
    ],
)
def test_the_normal_beat_is_found_among_ectopic_ones(parts):
    beats, kinds = judged(*parts)
    assert beats.start_s.is_unique and beats.flagged[kinds != "N"].mean() > 0.93
    assert beats.flagged[kinds == "N"].mean() < 0.04


def test_a_p_wave_tips_the_scales_but_raises_no_flag_alone():
    for kind, interval_s, expected in (("N", 0.765, False), ("A", 0.8, False), ("A", 0.755, True)):
        beats, _ = judged(sinus(40), (kind, interval_s, 1), sinus(40))
        assert beats.flagged[40] == expected


def test_a_lasting_change_of_shape_is_normal_and_a_single_such_beat_is_not():
    assert not judged(sinus(100), ("B", 0.8, 30), sinus(30))[0].flagged.any()
    beats, kinds = judged(*[sinus(9), ("B", 0.8, 1)] * 10)
    assert (beats.flagged == (kinds == "B")).all()


def test_a_gradual_rise_is_no_run_of_premature_beats():
    swing_s = 0.9 + 0.12 * np.cos(np.arange(24) * 2 * np.pi / 24)
    assert not judged(("N" * 24, swing_s, 6))[0].flagged.any()
    startle = ("N" * 20, np.linspace(0.68, 0.8, 20), 1)  # a sudden rise, but a slow return
    assert not judged(sinus(40), startle, sinus(20))[0].flagged[42:].any()


def test_conduction_that_returns_after_a_block_is_not_premature():
    beats, _ = judged(sinus(100), sinus(15, 1.6), sinus(15), sinus(15, 1.6))
    assert not beats.flagged[118:126].any()


@pytest.mark.parametrize("pattern_s", [(0.6, 0.9), (0.8, 0.6, 0.9)])
def test_bigeminy_and_trigeminy_are_not_irregular(pattern_s):
    intervals = np.log(np.tile(pattern_s, 40))
    assert interval_spread(intervals, np.isfinite(intervals)).max() < 0.02


def test_brief_noise_raises_the_bar_for_shape():
    values, times_s, _ = ecg(sinus(100))
    values[40 * RATE_HZ : 46 * RATE_HZ] += np.random.default_rng(1).normal(0, 0.09, 6 * RATE_HZ)
    beats = at(windows(recording_of(values)), times_s)
    assert beats.scorable.all() and (beats["L0 shape_z"][52:56] < 2).all()


def test_timing_is_no_evidence_in_fibrillation_but_its_onset_is():
    fibrillation = ("f" * 200, np.random.default_rng(0).uniform(0.5, 1.1, 200), 1)
    beats, kinds = judged(fibrillation, ("V", 0.6, 1), fibrillation)
    assert list(kinds[beats.flagged]) == ["V"] and not beats.premature_z.any()
    beats, _ = judged(sinus(400), fibrillation, sinus(100))
    assert (beats.why[430:470] == "irregularity_z").all() and beats.flagged[430:470].all()
    assert not beats.flagged[510:570].any()
    assert judged(sinus(400), fibrillation, sinus(100), episode_s=300)[0].flagged[510:570].all()


@pytest.mark.parametrize("interval_s", [0.5, 1.5])
def test_a_change_of_rate_is_judged_against_earlier_blocks(interval_s):
    ramp = ("N" * 30, np.linspace(0.8, interval_s, 30), 1)
    beats, _ = judged(sinus(500), ramp, sinus(200, interval_s), seconds=120, episode_s=40)
    new = beats[532:542]
    assert new.flagged.all() and (new.why == "rate_z").all() and not beats.flagged[-50:].any()
    np.testing.assert_allclose(new.heart_rate, 60 / interval_s, rtol=0.03)
    np.testing.assert_allclose(new.usual_heart_rate, 75, rtol=0.03)


def test_pauses_are_flagged_for_as_long_as_they_last():
    values, times_s, _ = ecg(sinus(30), sinus(1, 1.6), sinus(30), sinus(1, 25), sinus(60))
    table = windows(recording_of(values), seconds=30)
    flagged = table[table.flagged & (table.why == "pause_z")]
    assert (flagged.end_s - flagged.start_s).sum() == pytest.approx(26.6, abs=0.8)
    assert (
        at(table, times_s[[29, 60]]).flagged.all() and not at(table, times_s[30:55]).flagged.any()
    )


@pytest.mark.parametrize("loss", [np.nan, 0.0, "noise"])
def test_a_bad_lead_neither_raises_alarms_nor_hides_them(loss):
    (good, times_s, kinds), bad = ecg(*MIXED), -ecg(*MIXED)[0]
    span = slice(15 * RATE_HZ, 50 * RATE_HZ)
    bad[span] = np.random.default_rng(1).normal(0, 1, 35 * RATE_HZ) if loss == "noise" else loss
    found = physioad.scan(recording_of(bad, good))
    assert list(kinds[found.scores.flagged]) == ["V", "A"]
    peaks_s = [event.peak_s for event in found.events if event.kind != "sensor"]
    np.testing.assert_allclose(peaks_s, times_s[kinds != "N"], atol=0.3)


@pytest.mark.parametrize("loss", [np.nan, 0.0, "noise"])
def test_a_stretch_without_any_good_lead_is_unscorable(loss):
    values, _, _ = ecg(sinus(120))
    noise = np.random.default_rng(1).normal(0, 1, 20 * RATE_HZ)
    values[30 * RATE_HZ : 50 * RATE_HZ] = noise if loss == "noise" else loss
    table = windows(recording_of(values))
    assert not table.scorable[table.start_s.between(33, 46)].any()
    outside = table[~table.start_s.between(28, 52)]
    assert outside.scorable.all() and not outside.flagged.any()


def test_leads_may_differ_in_rate_and_length_and_share_a_name():
    (values, _, kinds), fast = ecg(*MIXED), ecg(*MIXED, rate_hz=500)[0][:5000]
    leads = Channel("ECG", values, RATE_HZ, "", "ecg"), Channel("ECG", fast, 500, "", "ecg")
    table = windows(Recording("heart", leads), seconds=10, episode_s=1)
    assert list(kinds[table.flagged]) == ["V", "A"] and table["ECG shape_z"].max() > THRESHOLD


def test_ventricular_fibrillation_is_not_taken_for_noise():
    values, _, _ = ecg(sinus(120))
    random, count = np.random.default_rng(0), 20 * RATE_HZ
    rate_hz, height = (
        np.interp(np.arange(count), np.linspace(0, count, 60), random.uniform(*limits, 60))
        for limits in ((3.5, 6.5), (0.3, 1.2))
    )
    values[30 * RATE_HZ : 50 * RATE_HZ] = height * np.sin(2 * np.pi * rate_hz.cumsum() / RATE_HZ)
    table = windows(recording_of(values))
    assert table.flagged[table.start_s.between(32, 48)].all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ppg_serves_where_there_is_no_ecg(sign):
    both = heart(rate_hz=64, early=[40, 90])
    assert HeartbeatsView().bind(both).channels == ("II",)
    pulse = both.channels[1].samples
    pulse = sign * np.convolve(pulse, np.exp(-np.arange(64) / 20))[: len(pulse)]  # a slow fall
    table = windows(replace(both, channels=(replace(both.channels[1], samples=pulse),)))
    beats = at(table, [event.start_s + 0.35 for event in both.events[:-2]])
    assert beats.flagged[[40, 90]].all() and beats.flagged.sum() <= 4


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(30))
def test_any_samples_give_windows_that_tile_the_time(seed):
    random = np.random.default_rng(seed)
    values = ecg(*MIXED)[0][: random.integers(3 * RATE_HZ, (5, 50)[seed % 2] * RATE_HZ)]
    leads = [values.copy() for _ in range(random.integers(1, 4))]
    for lead in leads:
        for _ in range(random.integers(4)):
            first, last = np.sort(random.integers(-len(lead), 2 * len(lead), 2).clip(0))
            fillings = (np.nan, 7.0, random.normal(0, 9, len(lead[first:last])))
            lead[first:last] = fillings[random.integers(3)]
    table = windows(recording_of(*leads, type=("ecg", "ecg", "ppg")[seed % 3]), seconds=15)
    assert table.start_s[0] == 0 and (table.end_s > table.start_s).all()
    assert table.end_s.iloc[-1] == pytest.approx(len(values) / RATE_HZ)
    np.testing.assert_allclose(table.start_s[1:], table.end_s[:-1], atol=2e-6)
    assert np.isfinite(table[table.scorable].filter(regex="_z$")).all(axis=None)


def test_refusals_name_the_cause():
    with pytest.raises(DataError, match="heart has no ECG or PPG"):
        windows(recording_of(np.zeros(999), type="eeg"))
    with pytest.raises(DataError, match="L0 has 20 Hz"):
        windows(recording_of(np.zeros(999), rate_hz=20))
    for key, value in {"type": "eeg", "seconds": 1, "episode_s": 0, "baseline_s": 60}.items():
        with pytest.raises(ConfigError, match=f"view.{key}"):
            HeartbeatsView(**{key: value})


def test_the_kernels_agree_with_slow_versions():
    random = np.random.default_rng(0)
    waves, others = random.normal(size=(2, 6, 2, 12))
    clear, chosen = random.random((6, 12)) < 0.8, random.integers(6, size=(6, 2))
    for (beat, lead), found in np.ndenumerate(distances(waves, clear, others, chosen)):
        time = np.flatnonzero(clear[beat])
        apart = (waves[beat, lead] - others[chosen[beat, lead], lead])[time]
        assert found == pytest.approx(np.std(apart - np.polyval(np.polyfit(time, apart, 1), time)))
    positions = random.uniform(1, 8, 20)
    np.testing.assert_allclose(interpolate(np.arange(10.0) ** 2, positions), positions**2)


@pytest.mark.parametrize(("record", "symbol"), [("208", "V"), ("209", "A")])
def test_ectopic_beats_of_mit_bih(real_data, record, symbol):
    path = real_data / "mitdb" / record
    marks = read_annotations(path)
    flagged = at(physioad.scan(path.with_suffix(".hea")).scores, marks.times_s).flagged
    symbols = np.array(marks.symbols)
    assert flagged[symbols == symbol].mean() > 0.95 and flagged[symbols == "N"].mean() < 0.1
