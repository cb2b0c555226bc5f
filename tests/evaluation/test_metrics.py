import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as oracle

from physioad.evaluation.metrics import figures, point_adjust
from physioad.evaluation.summary import figures_by, overall, pooled_resamples, subject_weights
from physioad.evaluation.thresholds.base import Calibration
from physioad.evaluation.thresholds.labelled import BestF1
from physioad.evaluation.thresholds.percentile import Percentile


def table_of(seed, count=120):
    random = np.random.default_rng(seed)
    labels = (random.random(count) < 0.3).astype(int)
    scores = (random.normal(size=count) + labels).round(seed % 3)  # with many, some and few ties
    subjects = random.integers(0, 6, count)
    return pd.DataFrame(
        {"label": labels, "score": scores, "flagged": scores > 0.5, "subject": subjects}
    )


def of(table):
    return figures(table.label.to_numpy(), table.score.to_numpy(), table.flagged.to_numpy())


@pytest.mark.parametrize("seed", range(6))
def test_figures_equal_scikit_learns(seed):
    table = table_of(seed)
    labels, scores, flagged = table.label, table.score, table.flagged
    assert of(table) == pytest.approx(
        {
            "auroc": oracle.roc_auc_score(labels, scores),
            "average_precision": oracle.average_precision_score(labels, scores),
            "f1": oracle.f1_score(labels, flagged),
            "precision": oracle.precision_score(labels, flagged),
            "recall": oracle.recall_score(labels, flagged),
            "accuracy": oracle.accuracy_score(labels, flagged),
            "false_positive_rate": flagged[labels == 0].mean(),
            "false_negative_rate": 1 - flagged[labels == 1].mean(),
        }
    )


def test_weighting_subjects_equals_repeating_them():
    table, draws = table_of(1), subject_weights(6, 5)
    fast = pooled_resamples(table, table.subject.to_numpy(), draws)
    for index, weights in enumerate(draws):
        repeated = table.loc[table.index.repeat(weights[table.subject].astype(int))]
        assert {name: values[index] for name, values in fast.items()} == pytest.approx(of(repeated))


def test_the_mean_over_subjects_is_that_of_their_own_figures():
    table = table_of(2).assign(label=lambda rows: rows.label * (rows.subject > 0))
    own = pd.DataFrame(figures_by(table, "subject")).T
    assert np.isnan(own.auroc[0]) and np.isnan(own.f1[0]) and np.isfinite(own.accuracy[0])
    means = overall(table)["subject_mean"]
    assert means == pytest.approx({name: own[name].mean() for name in means})


def test_point_adjustment_stays_inside_an_episode():
    labels, flagged = np.array([0, 1, 1, 1, 1, 0, 1]), np.array([1, 0, 1, 0, 0, 0, 0], bool)
    adjusted = point_adjust(labels, flagged, np.array([0, 0, 0, 0, 1, 1, 1]))
    assert adjusted.tolist() == [1, 1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("seed", range(6))
def test_best_f1_equals_trying_every_cut(seed):
    table = table_of(seed, 40)
    labels, scores = table.label.to_numpy(), table.score.to_numpy()
    boundary = BestF1().fit(Calibration(scores, table.subject.to_numpy(), labels))
    best = max(oracle.f1_score(labels, scores >= cut) for cut in set(scores))
    assert oracle.f1_score(labels, boundary.flags(scores)) == pytest.approx(best)


def test_percentiles_flag_their_share():
    scores = np.arange(100.0)
    calibration = Calibration(scores, np.zeros(100))
    assert Percentile(percentile=90).fit(calibration).flags(scores).sum() == 10
    both = Percentile(percentile=97, lower_percentile=3).fit(calibration)
    assert np.flatnonzero(both.flags(scores)).tolist() == [0, 1, 2, 97, 98, 99]
