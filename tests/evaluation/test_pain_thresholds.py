import importlib
from functools import partial

import numpy as np
import pytest
from sklearn.metrics import fbeta_score, roc_curve

from physioad.errors import ConfigError, DataError
from physioad.evaluation.thresholds.base import Calibration
from physioad.evaluation.thresholds.curves import FBeta, Youden
from physioad.evaluation.thresholds.iqr import Iqr
from physioad.evaluation.thresholds.kmeans import KMeans
from physioad.evaluation.thresholds.pythresh import METHODS, PyThresh

LABELS = np.random.default_rng(0).permutation(np.arange(80) < 20).astype(int)
SCORES = 100 + 10 * (np.random.default_rng(1).normal(size=80) + 1.5 * LABELS).round(1)


def fitted(rule, scores=SCORES):
    labels = LABELS if rule.uses_labels else None
    return rule.fit(Calibration(np.array(scores, float), np.zeros(len(scores)), labels))


def test_iqr_is_tukeys_fence():
    assert fitted(Iqr(), [0, 1, 2, 3, 100]).upper == 6


def test_youden_is_the_best_point_of_the_roc_curve():
    false_rates, true_rates, _ = roc_curve(LABELS, SCORES)
    flags = fitted(Youden()).flags(SCORES)
    index = flags[LABELS == 1].mean() - flags[LABELS == 0].mean()
    assert index == pytest.approx((true_rates - false_rates).max())


@pytest.mark.parametrize("beta", [0.3, 3])
def test_f_beta_is_the_best_of_all_cuts(beta):
    best = max(fbeta_score(LABELS, cut <= SCORES, beta=beta) for cut in np.unique(SCORES))
    flags = fitted(FBeta(beta=beta)).flags(SCORES)
    assert fbeta_score(LABELS, flags, beta=beta) == pytest.approx(best)


@pytest.mark.parametrize("top", [[20, 21, 22], [20, 20, 20], [20, 30, 30, 30, 30, 31]])
def test_kmeans_takes_the_best_cut_of_the_top_cluster(top):
    scores = np.array([-20, -21, -22] * 9 + [0, 1, 2] * 3 + top, float)
    goodness = {
        cut: scores.std() / scores[scores < cut].std() / np.sum(scores >= cut) for cut in top
    }
    flags = fitted(KMeans(), scores).flags(scores)
    assert (flags == (scores >= max(goodness, key=goodness.get))).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_pythresh_flags_new_scores_as_the_library_does(method, monkeypatch):
    module = importlib.import_module(f"pythresh.thresholds.{method}")
    if method == "mixmod":  # its 36 mixtures take many seconds to converge
        monkeypatch.setattr(module, "MIXMOD", partial(module.MIXMOD, max_iter=2, tol=10))
    np.random.seed(7)
    boundary = fitted(PyThresh(method=method))
    assert np.random.random() == np.random.RandomState(7).random()
    rule = getattr(module, method.upper())
    new = np.random.default_rng(2).uniform(SCORES.min(), SCORES.max(), 500)
    assert 0 < boundary.flags(new).mean() < 1
    assert (boundary.flags(new) == rule().fit(SCORES).predict(new)).all()


def test_karch_copes_with_many_scores():
    scores = np.random.default_rng(0).normal(size=200_000)
    assert fitted(PyThresh(method="karch"), scores).upper == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("rule", [KMeans(), *(PyThresh(method=method) for method in METHODS)])
def test_equal_scores_flag_nothing_and_warn(rule):
    boundary = fitted(rule, [2.0] * 9)
    assert (boundary.upper, len(boundary.warnings)) == (2, 1)


def test_failures_name_the_mend():
    with pytest.raises(DataError, match=r"FILTER finds no threshold.*fit_on=both"):
        fitted(PyThresh(method="filter"), [0, 1])
    with pytest.raises(ConfigError, match=r"threshold\.method"):
        PyThresh(method="other")
    with pytest.raises(ConfigError, match=r"threshold\.beta"):
        FBeta(beta=0)
