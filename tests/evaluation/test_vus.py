import numpy as np
import pytest

from physioad.benchmarks.slow_vus import slow_volumes
from physioad.evaluation.vus import volumes


@pytest.mark.parametrize(
    ("buffer", "expected"),
    [(0, (0.266441, 0.628420)), (20, (0.346584, 0.718485)), (100, (0.465724, 0.809638))],
)
def test_matches_the_values_of_tsb_ad(buffer, expected):
    index = np.arange(2000)
    labels = np.zeros(2000, dtype=int)
    for start, end in [(300, 340), (900, 905), (930, 1000), (1980, 2000)]:
        labels[start:end] = 1
    scores = np.sin(index**2 % 1009) + 0.00001 * index + 0.8 * np.roll(labels, 10)
    assert volumes(labels, scores, buffer) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_matches_the_definition_with_ties_and_crowded_events(seed):
    random = np.random.default_rng(seed)
    count = random.integers(5, 400)
    labels = (random.random(count) < random.choice([0.02, 0.1, 0.6])).astype(int)
    labels[[0, -1]] = (1, 0) if seed % 2 else (0, 1)
    scores = np.round(random.normal(size=count) + labels, seed % 3)
    buffer = int(random.integers(0, 12))
    assert volumes(labels, scores, buffer) == pytest.approx(slow_volumes(labels, scores, buffer))


def test_a_buffer_stops_at_a_break():
    labels = np.repeat([0, 1, 0], 20)
    scores = np.random.default_rng(0).random(60)
    unbuffered = volumes(labels, scores, 0)
    assert volumes(labels, scores, 10, np.repeat([0, 1, 2], 20)) == pytest.approx(unbuffered)
    assert volumes(labels, scores, 10).pr > unbuffered.pr


def test_a_missing_score_ranks_last_and_one_class_has_no_figure():
    labels = np.array([0, 1, 1, 0, 0])
    missing = volumes(labels, np.array([1, np.nan, 4, 2, 3]), 2)
    assert missing == volumes(labels, np.array([1, -9, 4, 2, 3]), 2)
    assert np.isnan(volumes(np.zeros(5), np.arange(5), 2)).all()
