"""`--recalibrate`, and the warning that names it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from physioad import load
from physioad.models.deployment import Deployment
from physioad.monitoring.recalibration import KEPT_SCORES, Recalibration
from physioad.monitoring.shift import ShiftCheck
from support.heartbeats import heart
from support.monitors import samples_of
from support.runs import tiny_study

TRAINED = 1.88  # 3% of a standard normal lies above
SCALES = {
    "deviations": lambda z: z + 10,
    "negative": lambda z: 0.01 * z - 20,
    "errors": lambda z: 1e-6 * np.exp(z),
}
on_every_scale = pytest.mark.parametrize("scale", SCALES.values(), ids=SCALES)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def flags(scores, upper, lower=-np.inf):
    return Recalibration(upper, lower).judge(scores, np.isfinite(scores))[1]


@on_every_scale
@pytest.mark.parametrize("shift", [-10, 0, 2, 8])
def test_a_recording_without_anomalies_gets_few_flags(scale, shift):
    shares = [flags(scale(noise(300, seed) + shift), scale(TRAINED)).mean() for seed in range(8)]
    assert np.mean(shares) < 0.05


@on_every_scale
@pytest.mark.parametrize(("shift", "length"), [(0, 300), (4, 300), (-14, 20)])
def test_a_long_anomaly_is_not_taken_for_normal(scale, shift, length):
    scores = noise(100 + length) + shift
    scores[100:] += 8
    assert flags(scale(scores), scale(TRAINED))[100:].mean() > 0.95


def test_a_lasting_change_becomes_normal_in_the_end():
    assert flags(np.r_[noise(100), noise(4000) + 8], TRAINED)[-1000:].mean() < 0.05


def test_bounded_scores_can_still_be_flagged():
    ranks = np.random.default_rng(0).uniform(0, 0.99, 500)
    ranks[400:405] = 1.0
    assert flags(ranks, 0.95)[400:405].all()


def test_tied_scores_do_not_pull_the_threshold_down():
    assert not flags(np.r_[np.zeros(200), 0.1], 1.0).any()


def test_a_lower_threshold_adapts_too():
    scores = noise(400) - 6
    scores[[200, 300]] += [-6, 12]
    flagged = flags(scores, TRAINED, -TRAINED)
    assert flagged[[200, 300]].all() and flagged.mean() < 0.06


def test_unreliable_windows_teach_nothing():
    scores, reliable = np.r_[np.full(200, 50.0), noise(50), 6.0], np.arange(251) >= 200
    assert Recalibration(TRAINED, -np.inf).judge(scores, reliable)[1][-1]


def test_chunks_change_nothing_and_a_sample_stands_for_all_scores():
    scores = np.r_[noise(KEPT_SCORES) + 5, noise(9 * KEPT_SCORES, 1) + 6]
    whole = Recalibration(TRAINED, -np.inf).judge(scores, scores > 0)[0]
    stream, edges = Recalibration(TRAINED, -np.inf), np.sort(abs(noise(50) * 9000).astype(int))
    parts = [stream.judge(part, part > 0)[0] for part in np.split(scores, edges)]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert whole[-1] == pytest.approx(np.percentile(scores, 97), abs=0.15)


def warning(scores, has_quantiles=True, is_live=False, threshold=TRAINED, closes=True):
    quantiles = np.quantile(noise(999, 9), np.linspace(0, 1, 41)).tolist()
    check = ShiftCheck(Deployment(threshold=threshold, score_quantiles=quantiles * has_quantiles))
    early = check.add(scores, 10.0 * np.arange(len(scores)), is_live)
    return early + (check.close() if closes else "")


@pytest.mark.parametrize("has_quantiles", [True, False])
@pytest.mark.parametrize("is_live", [True, False])
def test_a_shift_is_warned_of_once_and_an_episode_is_not(has_quantiles, is_live):
    assert warning(noise(200) + 2.5, has_quantiles, is_live).count("--recalibrate") == 1
    assert not warning(np.r_[noise(100), noise(60) + 8, noise(100)], has_quantiles, is_live)
    assert not warning(noise(5) + 9, has_quantiles, is_live)


def test_the_quantiles_tell_a_shift_from_many_anomalies():
    trigeminy = noise(300) - 0.5 + 9 * (np.arange(300) % 9 < 4)
    assert warning(trigeminy, has_quantiles=False) and not warning(trigeminy)
    assert "score below all" in warning(noise(100) - 9)
    assert not warning(noise(300) + 0.6, threshold=0.2)  # 42% of the calibration windows pass it


def test_a_file_is_judged_whole_and_a_stream_before_it_ends():
    restless_start = np.r_[noise(60) + 5, noise(300)]
    assert warning(restless_start, is_live=True, closes=False) and not warning(restless_start)


def test_a_checkpoint_keeps_the_quantiles_of_its_calibration_scores(tmp_path):
    run = tiny_study(tmp_path, "protocol=full", "model=zscore")
    quantiles = load(run.path).detector.deployment.score_quantiles
    scores = run.windows.score[run.windows.side == "validation"]
    np.testing.assert_allclose(quantiles[::20], scores.quantile([0, 0.5, 1]), rtol=1e-6)


def test_a_louder_recording_is_warned_of_or_recalibrated(raw_checkpoint, warned):
    monitor, samples = load(raw_checkpoint), 3 * samples_of(heart(320))
    samples[60_000:61_000] *= 4
    found = monitor.score(samples, rate_hz=250, recalibrate=True)
    assert found.scores.flagged.mean() < 0.1 and found.scores.flagged[120]
    stream = monitor.stream(rate_hz=250, recalibrate=True)
    parts = [stream.push(chunk).scores for chunk in np.array_split(samples, 7)]
    pushed = pd.concat([*parts, stream.close().scores], ignore_index=True)
    pd.testing.assert_frame_equal(pushed, found.scores, rtol=1e-4)
    assert "unlike" not in warned() and not found.setting.notices

    stream = monitor.stream(rate_hz=250)
    assert stream.push(samples).scores.flagged.all() and warned().count("--recalibrate") == 1
    assert stream.close().setting.notices == monitor.score(samples, rate_hz=250).setting.notices

    short = monitor.score(samples[:2500], rate_hz=250, recalibrate=True)
    assert "Run without it too" in short.setting.notices[0]

    monitor.detector.deployment = replace(monitor.detector.deployment, facts={"scan": True})
    assert not monitor.score(samples, rate_hz=250).setting.notices
