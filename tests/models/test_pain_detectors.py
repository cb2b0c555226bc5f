import numpy as np
import pytest
import torch
from sklearn.ensemble import IsolationForest, RandomForestClassifier

from physioad.data.batch import Batch
from physioad.errors import ConfigError, DataError
from physioad.models import matrix_profile
from physioad.models.factory import build_detector
from physioad.models.isolation_forest import IsolationTrees
from physioad.signals.matrix_profile import join
from support.detectors import fitted, layout_of, model_settings, scores_of

TIME = np.linspace(0, 1, 100)


def waves(count, seed=0, channels=1):
    random = np.random.default_rng(seed)
    phase = random.uniform(0, 7, (count, channels, 1))
    return (np.sin(30 * TIME + phase) + random.normal(0, 0.1, (count, channels, 100))).astype("f4")


def test_the_matrix_profile_score_is_the_70th_percentile_against_the_k_most_normal():
    training, test = waves(6), waves(3, seed=1)
    training[2] = np.random.default_rng(0).normal(size=100)
    detector = fitted("matrix_profile", training, subsequence_s=20, references=5)
    scores = scores_of(detector, test)
    for name, references in (("k=5", np.delete(training, 2, axis=0)), ("k=6", training)):
        profiles = [join(window[0], references[:, 0], 20).min(axis=0) for window in test]
        assert scores.variants[name].numpy() == pytest.approx(np.percentile(profiles, 70, axis=1))
    assert torch.equal(scores.score, scores.variants["k=5"])
    assert scores_of(detector, training).variants["k=6"].min() > 0.3  # not joined with itself
    assert scores_of(detector, training).score.argmax() == 2


def test_the_sweep_over_k_joins_each_reference_once(monkeypatch):
    detector, joined = fitted("matrix_profile", waves(6), subsequence_s=20), []

    def counted(series, references, *settings):
        joined.append(len(references))
        return join(series, references, *settings)

    monkeypatch.setattr(matrix_profile, "join", counted)
    assert len(scores_of(detector, waves(1, seed=1)).variants) == 6
    assert joined == [6]


def test_signals_have_their_own_length_and_are_combined():
    training, test = waves(8, channels=2), waves(4, seed=1, channels=2)
    layout = layout_of(training, rate_hz=32, types=["eda", "ecg"])
    detector = fitted("matrix_profile", training, layout=layout)
    assert detector.lengths == [12, 25]
    test[1, 0, 50:] = test[2, 1, 50:] = np.random.default_rng(0).normal(size=50)
    test[3, 1] = 1
    scores = scores_of(detector, test)
    assert scores.score[1:3].min() > scores.score[0] + 3
    assert scores.map[2, 1, 70:].min() > 2 * scores.map[2, :, :20].max()
    assert scores.score[3].isnan()  # a dead sensor


def test_the_matrix_profile_names_what_it_lacks():
    with pytest.raises(DataError, match="2 different training windows"):
        fitted("matrix_profile", np.ones((4, 1, 100)))
    with pytest.raises(ConfigError, match=r"model\.subsequence_s asks for 101"):
        fitted("matrix_profile", waves(4), subsequence_s=101)


def test_argmax_is_the_position_of_the_eda_maximum():
    eda = np.array([-TIME, TIME, -np.abs(TIME - TIME[33]), 0 * TIME])
    signals = np.stack([waves(4)[:, 0], eda], axis=1)
    detector = fitted("argmax", signals, layout=layout_of(signals, types=["ecg", "eda"]))
    assert scores_of(detector, signals).score == pytest.approx([0, 1, 1 / 3, np.nan], nan_ok=True)


def test_polyfit_learns_the_drift_from_the_first_value():
    resting = np.linspace(2, 8, 16)[:, None, None] - 0.4 * TIME**2
    detector = fitted("polyfit", resting, epochs=12, batch_size=2, normalisation="none")
    scores = scores_of(detector, np.array([[20 - 0.4 * TIME**2], [5 + 0 * TIME], [5 + TIME]])).score
    assert scores[0] < 0.1 * scores[1] < 0.1 * scores[2]
    assert detector.notes() == {"parameters": "3"}


@pytest.mark.parametrize(
    ("preset", "shape", "code", "parameters"),
    [
        ("eda", (1, 88), (1, 1), "5,026"),
        ("ecg", (1, 1152), (64, 18), "637,121"),
        ("emg", (1, 704), (2, 11), "246,211"),
        ("multi", (3, 1152), (8, 36), "157,259"),
    ],
)
def test_the_autoencoders_have_the_sizes_of_table_5_2(preset, shape, code, parameters):
    signal = torch.zeros(2, *shape)
    detector = build_detector(model_settings(f"conv_ae_{preset}"), layout_of(signal))
    assert detector.notes()["parameters"] == parameters
    assert detector.network.encoder(signal).shape[1:] == code
    assert detector.network(signal).shape == signal.shape


def test_noise_reaches_only_the_ecg_and_only_in_training():
    signal = torch.zeros(200, 2, 400)
    layout = layout_of(signal, types=["eda", "ecg"])
    detector, seen = build_detector(model_settings("conv_ae_eda"), layout), []
    detector.network.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].std(dim=2)))
    for training in (True, False):
        detector.train(training).loss(Batch(signal, torch.zeros(200), torch.zeros(200, 0)))
    assert seen[0][:, 0].max() == seen[1].max() == 0
    assert np.percentile(seen[0][:, 1], [0, 50, 100]) == pytest.approx([0, 0.05, 0.1], abs=0.02)


def test_isolation_trees_equal_scikit_learn_with_shares_of_rows_and_features():
    values = np.random.default_rng(0).normal(size=(60, 10)).astype("f4")
    trees = IsolationTrees()
    trees.grow(values, 10, 0.5, 0, feature_share=0.7)
    oracle = IsolationForest(n_estimators=10, max_samples=0.5, max_features=0.7, random_state=0)
    expected = -oracle.fit(values).score_samples(values)
    assert trees(torch.from_numpy(values)).numpy() == pytest.approx(expected, abs=1e-6)


def test_the_random_forest_equals_scikit_learn():
    signals, labels, test = waves(40), np.arange(40) % 2, waves(9, seed=1)
    oracle = RandomForestClassifier(10, max_depth=5, min_samples_leaf=2, random_state=0)
    expected = oracle.fit(signals[:, 0], labels).predict_proba(test[:, 0])[:, 1]
    detector = fitted("random_forest", signals, labels, trees=10, features=None)
    assert scores_of(detector, test).score.numpy() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("model", ["isolation_forest_pain_within", "random_forest_ranked"])
def test_ranking_finds_the_one_feature_that_tells(model):
    # Sorting a window changes its order alone: the zero crossings and the regularity.
    labels = np.arange(60) % 2
    signals = np.random.default_rng(0).normal(size=(60, 1, 100))
    signals[labels == 1] = np.sort(signals[labels == 1])
    layout = layout_of(signals, types=["emg"])
    detector = fitted(model, signals[:40], labels[:40], layout, trees=10)
    ranking = detector.notes()["features by importance"].replace("channel0_", "").split(", ")
    assert set(ranking[:3]) == {"ZC", "ApEn", "StDStD"}
    scores = scores_of(detector, signals[40:])
    assert list(scores.variants) == [f"features={count}" for count in range(1, 10)]
    assert torch.equal(
        scores.score, scores.variants[f"features={detector.notes()['features used']}"]
    )
    assert scores.score[1::2].median() > scores.score[::2].quantile(0.75)
    assert detector.uses_labels
