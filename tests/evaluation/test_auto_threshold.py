import numpy as np
import pytest
from scipy import stats

from physioad.errors import ConfigError
from physioad.evaluation.thresholds.auto import Auto
from physioad.evaluation.thresholds.base import Calibration
from physioad.evaluation.thresholds.null import fit_null

NULLS = {
    "normal": stats.norm(10),
    "signed": stats.norm(),
    "chi": stats.chi(3),
    "exponential": stats.expon(),
    "log-normal": stats.lognorm(0.6),
    "heavy": stats.t(3, 50),
}


def boundary(scores, subjects=None, **settings):
    subjects = np.arange(len(scores)) if subjects is None else subjects
    return Auto(**settings).fit(Calibration(np.asarray(scores), subjects))


def mixture(null, share, seed, count=2000):
    """Anomalies lie from the null's 99.9th percentile upwards."""
    random, anomalous = np.random.default_rng(seed), round(share * count)
    edge = null.ppf(0.999)
    above = edge + (edge - null.median()) * random.random(anomalous)
    return null.rvs(count - anomalous, random_state=random), above


@pytest.mark.parametrize("name", NULLS)
def test_clean_scores_get_few_flags(name):
    found = [boundary(mixture(NULLS[name], 0, seed)[0]) for seed in range(10)]
    assert np.mean([NULLS[name].sf(item.upper) for item in found]) <= 0.05
    assert np.mean([item.anomalous_share for item in found]) < 0.03


@pytest.mark.parametrize("share", [0.1, 0.2, 0.4])
@pytest.mark.parametrize("name", NULLS)
def test_anomalies_are_flagged_and_counted_however_many_they_are(name, share):
    normal, anomalous = mixture(NULLS[name], share, seed=0)
    found = boundary(np.concatenate([normal, anomalous]))
    assert found.flags(anomalous).mean() > 0.8
    assert found.flags(normal).mean() < 0.12
    assert found.anomalous_share == pytest.approx(share, abs=0.08)


def test_an_excess_in_one_of_few_subjects_is_not_believed():
    scores = np.concatenate(mixture(NULLS["chi"], 0.2, seed=0))
    one, all_five = np.arange(2000) // 400, np.arange(2000) % 5
    assert boundary(scores, one).flags(scores).mean() < 0.08
    assert boundary(scores, all_five).flags(scores).mean() > 0.18


def test_few_clean_scores_are_seldom_taken_for_a_mixture():
    found = [boundary(mixture(NULLS["chi"], 0, seed, 50)[0]) for seed in range(40)]
    assert np.mean([item.anomalous_share > 0.1 for item in found]) <= 0.1


def test_the_scale_of_the_scores_does_not_matter():
    scores = np.concatenate(mixture(NULLS["chi"], 0.2, seed=1))
    for factor in (1e-9, 1e9):
        assert boundary(factor * scores).upper == pytest.approx(factor * boundary(scores).upper)


def test_the_null_finds_the_power_that_makes_scores_normal():
    null = fit_null(np.random.default_rng(0).normal(3, 0.7, 200_000).clip(0) ** 2)
    np.testing.assert_allclose(null, (0.5, 3, 0.7), rtol=0.15)


def test_tied_scores_flag_only_what_differs():
    assert not boundary(np.full(100, 0.3)).flags(np.full(100, 0.3)).any()
    scores = np.r_[np.zeros(90), np.ones(10)]
    assert boundary(scores).flags(scores).tolist() == (scores > 0).tolist()


def test_too_few_scores_give_a_warning_and_a_wrong_setting_an_error():
    found = boundary([1.0, 2.0, 9.0])
    assert found.upper == np.inf and "has 3" in found.warnings[0]
    with pytest.raises(ConfigError, match="clean_share"):
        Auto(clean_share=0.9)
