import weakref

import numpy as np
import pytest
import torch
from scipy.stats import median_abs_deviation
from sklearn.metrics import roc_auc_score

from physioad import Batch, Batches
from physioad.data.layout import Layout
from physioad.errors import ConfigError
from physioad.models.layers.robust_statistics import centre_and_scale, concentrated_whitening
from physioad.models.robust import Robust
from support.detectors import fitted, layout_of, scores_of
from support.strips import STRIP, strip

MEASURES = ("hr", "eda_level", "eda_activity")
VITALS = Layout(MEASURES, MEASURES, ("",) * 3, 0.1, 5)


def vitals(rows):
    """In units of ten, so that the scales lie above their floors."""
    return np.repeat(10 * np.array(rows, np.float32)[..., None], 5, axis=2)


def vitals_detector(**settings):
    rows = np.random.default_rng(0).normal(size=(2000, 3))
    return fitted("robust", vitals(rows), layout=VITALS, **settings)


def test_fitting_neither_copies_nor_keeps_the_signals():
    detector, features, served = Robust(VITALS), torch.randn(40, 3), []

    def batches():
        for part in features.split(10):
            assert all(signal() is None for signal in served[:-1])
            served.append(weakref.ref(sample := torch.zeros(1)))
            signal = sample.expand(10, 3, 2**50)  # no machine could hold a copy
            yield Batch(signal, torch.arange(10), torch.empty(10, 0), part)

    detector.fit(Batches(batches(), detector, 40))
    np.testing.assert_allclose(detector.memory["centre"], np.median(features, axis=0), atol=1e-6)


def test_a_sample_without_signals_has_the_same_windows():
    signal = torch.randn(40, 3, 5)
    batch = Batch(signal, torch.arange(40), torch.randn(40, 1), torch.randn(40, 3), signal > 0)
    training = Batches([batch.select(slice(25)), batch.select(slice(25, 40))], Robust(VITALS), 40)
    full, light = training.sample(9), training.sample(9, signals=False)
    assert light.signal.shape == (9, 3, 0) and light.mask is None
    torch.testing.assert_close(light[1:4], full[1:4])


@pytest.fixture(scope="module")
def ecg():
    """Fitted on strips of which a fifth are abnormal, with the scores of new normal strips."""
    faults = [{"pr_s": 0.28}, {"qrs_s": 0.025}, {"st_mv": 0.3}, {"early": True}]
    training = [strip(seed, **(faults[seed % 4] if seed < 12 else {})) for seed in range(60)]
    detector = fitted("robust", np.stack(training), layout=STRIP)
    return detector, scores_of(detector, np.stack([strip(seed) for seed in range(60, 80)])).score


@pytest.mark.parametrize(
    ("fault", "names"),
    [
        ({"pr_s": 0.28}, ("ecg pr_interval",)),
        ({"qrs_s": 0.025}, ("ecg qrs_duration", "I qrs", "II qrs", "V1 qrs")),
        ({"st_mv": 0.3}, ("V1 st_level", "V1 qrs at 120 ms", "V1 t_wave at 60%")),
        ({"early": True}, ("ecg prematurity",)),
        ({"pr_s": None, "jitter": 0.25}, ("ecg irregularity", "ecg p_", "I p_", "II p_", "V1 p_")),
    ],
)
def test_a_simulated_finding_is_caught_and_named_despite_contamination(ecg, fault, names):
    detector, normal = ecg
    scores = scores_of(detector, strip(100, **fault)[None])
    assert scores.score[0] > normal.max()
    assert detector.contribution_names()[scores.contributions[0].abs().argmax()].startswith(names)


def test_a_dead_sensor_is_not_normal(ecg):
    detector, normal = ecg
    assert scores_of(detector, np.zeros((1, 3, 1000))).score[0] > normal.max()


def test_mild_rises_add_up_calm_scores_low_and_a_gross_fall_still_alarms():
    rows = [[-1, -1, -1], [0, 0, 0], [2, 0, 0], [1, 1, 1], [-9, 0, 0]]
    scores = scores_of(vitals_detector(), vitals(rows))
    assert scores.score.argsort().tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(scores.contributions[1:], rows[1:], rtol=0.06, atol=0.1)
    np.testing.assert_allclose(scores.variants["hr_alone"], [1, 2, 4, 3, 7], rtol=0.1)


def test_a_contrary_change_that_training_has_seen_is_calm():
    rows = np.random.default_rng(0).normal(size=(2000, 3))
    rows[:200, 1] -= 8  # skin conductance that settles after the baseline
    scores = scores_of(
        fitted("robust", vitals(rows), layout=VITALS), vitals([[0, -8, 0], [0, 0, 0]])
    )
    assert scores.score[0] < scores.score[1]
    assert scores.contributions[0, 1] == 0


def test_directions_can_be_changed_and_the_most_specific_wins():
    detector = vitals_detector(directions={"level": "ignore", "hr_level": "down"})
    scores = scores_of(detector, vitals([[0, 0, 0], [0, 50, 50], [-1, 0, 0], [1, 0, 0]])).score
    assert scores[3] < scores[0] == scores[1] < scores[2]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"directions": {"pulse": "up"}}, "'pulse'.*'hr'"),
        ({"directions": {"hr": "higher"}}, "directions.hr"),
        ({"directions": "up"}, "directions"),
        ({"directions": {"level": "ignore"}}, "every descriptor"),
        ({"kept_share": 0.2}, "kept_share"),
        ({"features": None}, "features"),
        ({"version": 3}, "version"),
    ],
)
def test_a_wrong_setting_is_named(settings, words):
    with pytest.raises(ConfigError, match=words):
        Robust(VITALS, **settings)


def test_a_simulated_focal_eeg_rhythm_is_caught():
    random = np.random.default_rng(0)
    signals = random.normal(size=(300, 8, 400)).cumsum(axis=2) * random.lognormal(
        0, 0.3, (300, 1, 1)
    )
    focal = np.arange(300) % 5 == 0
    signals[focal, 3] += 6 * np.sin(2 * np.pi * 5 * np.arange(400) / 100)
    detector = fitted("robust", signals[:200], layout=layout_of(signals, 100, ["eeg"] * 8))
    scores = scores_of(detector, signals[200:])
    assert roc_auc_score(focal[200:], scores.score) > 0.95
    leader = scores.contributions[focal[200:]].abs().mean(dim=0).argmax()
    assert detector.contribution_names()[leader].startswith("channel3")


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_few_identical_training_windows_still_give_finite_scores(count):
    detector = fitted("robust", np.stack([strip()] * count), layout=STRIP)
    same, other = scores_of(detector, np.stack([strip(), strip(1)])).score
    assert same < other < np.inf


def test_scales_match_scipy_and_survive_ties_and_gaps():
    values = np.random.default_rng(0).normal(size=(101, 4))
    values[:80, 1], values[:, 2], values[:, 3] = 0, 7, np.nan
    _, scale = centre_and_scale(values)
    assert scale[0] == pytest.approx(median_abs_deviation(values[:, 0], scale="normal"))
    assert (scale[1:3] > 0).all()
    assert np.isnan(scale[3])


def test_a_cluster_of_outliers_does_not_hide_in_the_covariance():
    random = np.random.default_rng(0)
    rows = random.normal(size=(500, 1)) + 0.2 * random.normal(size=(500, 6))
    rows[:100] += [1.5, -1.5, 0, 0, 0, 0]
    labels = np.arange(500) < 100
    assert roc_auc_score(labels, concentrated_whitening(rows, 0.75)[2]) > 0.99
    assert roc_auc_score(labels, concentrated_whitening(rows, 1.0)[2]) < 0.97


def test_training_distances_are_those_of_a_fit_without_the_row():
    rows = np.random.default_rng(0).normal(size=(30, 10))
    distances = concentrated_whitening(rows, 1.0, shrinkage=0.5)[2]
    for index, row in enumerate(rows):
        rest = np.delete(rows, index, axis=0)
        covariance = 0.5 * np.cov(rest.T, ddof=0) * 29 / 30 + 0.5 * np.eye(10)
        apart = row - rest.mean(axis=0)
        assert distances[index] ** 2 == pytest.approx(apart @ np.linalg.solve(covariance, apart))
