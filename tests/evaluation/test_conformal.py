import numpy as np
import pytest

from physioad.errors import ConfigError
from physioad.evaluation.events import merge_windows
from physioad.evaluation.thresholds.base import Calibration
from physioad.evaluation.thresholds.conformal import Conformal


def calibration(scores, subjects=20, **facts):
    """Windows of 60 s every 10 s, with one recording for each subject."""
    owners = np.arange(len(scores)) * subjects // len(scores)
    start_s = 10.0 * (np.arange(len(scores)) - np.searchsorted(owners, owners))
    times = {"recordings": owners, "start_s": start_s, "end_s": start_s + 60}
    return Calibration(scores, owners, **({"contamination": 0.0} | times | facts))


def alarm_count(given, upper):
    own = [given.recordings == name for name in np.unique(given.recordings)]
    flagged = given.scores > upper
    return sum(len(merge_windows(given.start_s[i], given.end_s[i], flagged[i]).end_s) for i in own)


@pytest.mark.parametrize("count", [19, 30, 99])
def test_the_promise_holds_exactly_for_exchangeable_scores(count):
    pool = np.arange(count + 1.0)
    flags = [Conformal().fit(calibration(np.delete(pool, int(new)))).flags(new) for new in pool]
    assert sum(flags) == int(0.05 * (count + 1))


def test_subjects_who_differ_get_a_rate_nearer_the_promise_than_a_percentile_gives():
    random = np.random.default_rng(0)
    cohorts = 0.7 * random.normal(size=(400, 4, 1)) + random.normal(size=(400, 4, 200))
    plain = [np.mean(new > np.percentile(known, 95)) for *known, new in cohorts]
    achieved = [
        Conformal().fit(calibration(np.ravel(known), 3)).flags(new).mean()
        for *known, new in cohorts
    ]
    assert 0.03 < np.mean(achieved) < 0.07 < np.mean(plain)


@pytest.mark.parametrize("seed", range(4))
def test_an_hourly_budget_counts_merged_alarms(seed):
    random = np.random.default_rng(seed)
    scores = np.convolve(random.normal(size=1204), np.ones(5), "valid").round(seed)
    given, hours = calibration(scores, subjects=4), 4 * 3050 / 3600
    given = given._replace(subjects=np.zeros(1200))  # one person's four recordings
    upper = Conformal(alarms_per_hour=4).fit(given).upper
    higher = np.unique(scores[scores >= upper])
    assert max(alarm_count(given, value) for value in higher) + 1 <= 4 * hours
    assert alarm_count(given, scores[scores < upper].max()) + 1 > 4 * hours


@pytest.mark.parametrize(
    ("settings", "count", "facts", "words"),
    [
        ({"rate": 0.01}, 50, {}, "needs 99 windows"),
        ({"alarms_per_hour": 0.1}, 200, {}, "needs 10 hours"),
        ({"alarms_per_hour": 500}, 2000, {}, "No threshold gives 500"),
        ({}, 200, {"subjects": 3}, "3 subject"),
        ({}, 200, {"contamination": 0.2}, "is contaminated"),
        ({}, 200, {"contamination": None}, "may be contaminated"),
        ({}, 200, {"held_out": False}, "fitted on the calibration"),
    ],
)
def test_a_doubtful_promise_is_called_so(settings, count, facts, words):
    scores = np.random.default_rng(0).random(count)
    boundary = Conformal(**settings).fit(calibration(scores, **facts))
    assert [words in warning for warning in boundary.warnings] == [True]
    assert boundary.flags(scores).mean() < 0.5


def test_enough_clean_data_gives_no_warning():
    boundary = Conformal().fit(calibration(np.arange(200.0)))
    assert (boundary.promised_rate, boundary.warnings) == (0.05, ())


@pytest.mark.parametrize("settings", [{"rate": 5}, {"rate": "5%"}, {"alarms_per_hour": 0}])
def test_an_impossible_budget_is_refused(settings):
    with pytest.raises(ConfigError, match=f"threshold.{next(iter(settings))}"):
        Conformal(**settings)
