"""`Estimator`, as a user of scikit-learn or PyOD would use it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from physioad import Detector, Estimator, PhysioadError, Scores, detect

RATE_HZ, CHANNELS = 8, ["ecg", "ppg"]
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(100, 2, 16)).round(4)
LABELS = np.arange(40) % 2
MIXED = (RANDOM.normal(size=(40, 2, 16)) * (1 + 3 * LABELS)[:, None, None]).round(4)


def forest(**options):
    return Estimator("isolation_forest", **{"rate_hz": RATE_HZ, "channels": CHANNELS} | options)


def recording(windows):
    return pd.DataFrame(np.concatenate(windows, axis=1).T, columns=CHANNELS)


@pytest.fixture(scope="module")
def fitted():
    return forest(trees=20).fit(X)


@pytest.mark.parametrize(
    ("model", "settings"), [("conv_ae", {"epochs": 2}), ("isolation_forest", {})]
)
def test_it_finds_anomalies_and_detect_gives_the_same_scores(
    model, settings, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    estimator = Estimator(model, rate_hz=RATE_HZ, channels=CHANNELS, **settings).fit(X)
    assert not list(tmp_path.iterdir())
    scores, flags = estimator.decision_function(MIXED), estimator.predict(MIXED)
    np.testing.assert_array_equal(flags, scores > estimator.threshold_)
    assert flags[LABELS == 1].all() and flags[LABELS == 0].mean() <= 0.25
    estimator.save("model.ckpt")
    recording(MIXED)[CHANNELS[::-1]].to_csv("new.csv", index=False)
    detect.main(["model.ckpt", "new.csv", "--rate", str(RATE_HZ), "--output", "found"])
    found = pd.read_csv("found/scores.csv")
    np.testing.assert_allclose(found.score, scores, rtol=1e-5)
    np.testing.assert_array_equal(found.flagged, flags)


def test_parameters_clone_and_pickle(fitted, tmp_path):
    copy = clone(fitted)
    assert copy.get_params() == fitted.get_params() and copy.get_params()["trees"] == 20
    for call in (copy.predict, copy.decision_function, copy.save):
        with pytest.raises(NotFittedError):
            call(X)
    scores = fitted.decision_function(X)
    np.testing.assert_array_equal(copy.fit(X).decision_function(X), scores)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).decision_function(X), scores)
    assert copy.set_params(trees=3, seed=1).fit(X).detector_.trees == 3
    copy.trees = 4
    assert copy.fit(X).detector_.trees == 4
    assert fitted.get_params()["trees"] == 20 and "trees=20" in repr(fitted)


def test_it_serves_in_a_pipeline_and_a_grid_search():
    pipeline = make_pipeline(FunctionTransformer(np.abs), forest())
    grid = {"estimator__trees": np.array([1, 30])}
    search = GridSearchCV(pipeline, grid, scoring="roc_auc", cv=2, error_score="raise")
    assert search.fit(MIXED, LABELS).best_score_ > 0.9


def test_labels_reach_only_a_supervised_detector():
    scores = [forest().fit(MIXED, y).decision_function(X) for y in (None, LABELS)]
    np.testing.assert_array_equal(*scores)
    supervised = forest(features=None).set_params(model="random_forest")
    assert (supervised.fit(np.abs(MIXED), LABELS).predict(np.abs(MIXED)) >= LABELS).all()
    with pytest.raises(PhysioadError, match="learns from labels"):
        supervised.fit(MIXED)


def test_groups_are_held_out_together():
    class Seen(Detector):
        def fit(self, training):
            self.levels = set(training.sample().signal.flatten().tolist())

        def score(self, batch):
            return Scores(batch.signal.mean((1, 2)))

    groups = np.arange(100) // 20
    levels = np.ones_like(X) * groups[:, None, None]
    estimator = Estimator(Seen, rate_hz=RATE_HZ, channels=CHANNELS, normalisation="none")
    assert len(estimator.fit(levels).detector_.levels) == 5
    estimator.fit(levels, groups=groups)
    assert set(range(5)) - estimator.detector_.levels == {estimator.threshold_}


def test_every_form_of_input_gives_the_same_scores(fitted):
    expected, table = fitted.decision_function(X), recording(X)
    index = pd.MultiIndex.from_product([range(100, 0, -1), range(16)])
    for form in (X.tolist(), table.assign(note="a")[["note", "ppg", "ecg"]], table.set_axis(index)):
        np.testing.assert_array_equal(fitted.decision_function(form), expected)
    nested = pd.MultiIndex.from_product([list("ab"), range(50), range(16)])
    np.testing.assert_array_equal(
        fitted.decision_function(table.set_axis(nested)[::-1]), expected[::-1]
    )
    from_table = Estimator("isolation_forest", rate_hz=RATE_HZ, seconds=2, trees=20).fit(table)
    np.testing.assert_array_equal(from_table.decision_function(X), expected)
    single = forest(channels=["ecg"]).fit(X[:, :1])
    for form in (X[:, 0], pd.DataFrame(X[:, 0]), table):
        np.testing.assert_array_equal(
            single.decision_function(form), single.decision_function(X[:, :1])
        )


def test_a_gap_is_bridged_and_an_empty_window_gets_no_score(fitted):
    gappy = X[:3].copy()
    gappy[0, 0, 5], gappy[1, 1] = np.nan, np.nan
    assert np.isnan(fitted.decision_function(gappy)).tolist() == [False, True, False]
    assert fitted.predict(gappy)[1] == 0 and np.isnan(gappy[0, 0, 5])


@pytest.mark.parametrize(
    ("wrong", "mend"),
    [
        (X[0], r"\(windows, channels, time\)"),
        (X[:0], r"\(windows, channels, time\)"),
        (X.swapaxes(1, 2), r"X\.transpose\(0, 2, 1\)"),
        (X[:, :1], r"channels are \['ecg', 'ppg'\]"),
        (X[..., :8], "fitted on 16 at 8 Hz"),
        ([X[0], X[1, :, :5]], "one length"),
        (recording(X)[["ecg"]], "no column 'ppg'"),
        (recording(X)[:5], "a window needs 16"),
    ],
)
def test_a_wrong_shape_names_the_mend(fitted, wrong, mend):
    with pytest.raises(ValueError, match=mend) as caught:
        fitted.predict(wrong)
    assert isinstance(caught.value, PhysioadError)


@pytest.mark.parametrize(
    ("options", "arguments", "mend"),
    [
        ({"rate_hz": None}, [X], "rate_hz="),
        ({"channels": None}, [X], "Name the 2 channel"),
        ({"channels": None}, [recording(X).assign(time=np.arange(1600))], "'time' rises"),
        ({"overrides": ["view.seconds=1"]}, [X], "cut already"),
        ({"channels": ["EKG"]}, [recording(X)], "no column 'EKG'"),
        ({"colour": 1}, [X], "colour"),
        ({}, [X, LABELS], "each of 100 windows"),
        ({}, [MIXED, LABELS * 2], "0 for normal"),
    ],
)
def test_a_wrong_argument_names_the_mend(options, arguments, mend):
    with pytest.raises(PhysioadError, match=mend):
        forest(**options).fit(*arguments)
