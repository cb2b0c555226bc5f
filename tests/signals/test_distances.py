import numpy as np
import pytest
from dtaidistance import dtw as library
from scipy.linalg import subspace_angles
from scipy.spatial import distance

from physioad.errors import ConfigError
from physioad.signals.distances import MEASURES, Measure, dtw, lcss, pca


def pairs(count=37, length=24, seed=0):
    return np.random.default_rng(seed).random((2, count, length))


def slow_warp(first, second, allowed):
    cost = np.full((len(first) + 1,) * 2, np.inf)
    cost[0, 0] = 0
    for i, j in np.ndindex(len(first), len(second)):
        if allowed(i, j):
            best = min(cost[i, j], cost[i, j + 1], cost[i + 1, j])
            cost[i + 1, j + 1] = (first[i] - second[j]) ** 2 + best
    return np.sqrt(cost[-1, -1])


def slow_common_length(first, second, tolerance, band):
    common = np.zeros((len(first) + 1,) * 2)
    for i, j in np.ndindex(len(first), len(second)):
        equal = abs(first[i] - second[j]) < tolerance and abs(i - j) < band
        skipped = max(common[i, j + 1], common[i + 1, j])
        common[i + 1, j + 1] = common[i, j] + 1 if equal else skipped
    return common[-1, -1]


@pytest.mark.parametrize("band", [None, 1, 2, 10, 500])
def test_dtw_equals_dtaidistance(band):
    first, second = pairs()
    expected = [library.distance(a, b, window=band) for a, b in zip(first, second, strict=True)]
    np.testing.assert_allclose(dtw(first, second, band), expected, rtol=1e-12)


@pytest.mark.parametrize("length", [1, 2, 9, 24])
def test_itakura_keeps_to_slopes_between_a_half_and_two(length):
    def allowed(i, j):
        k, m = length - 1 - i, length - 1 - j
        return i <= 2 * j and j <= 2 * i and k <= 2 * m and m <= 2 * k

    first, second = pairs(5, length)
    expected = [slow_warp(a, b, allowed) for a, b in zip(first, second, strict=True)]
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(dtw(first, second, itakura=True), expected, rtol=1e-12)


@pytest.mark.parametrize("band", [1, 3, 24])
def test_lcss_is_the_share_left_unmatched(band):
    first, second = pairs()
    common = [slow_common_length(a, b, 0.1, band) for a, b in zip(first, second, strict=True)]
    np.testing.assert_allclose(lcss(first, second, 0.1, band), (48 - 2 * np.array(common)) / 48)
    assert (lcss(first, first + 5, 0.1, band) == 1).all()


@pytest.mark.parametrize(
    ("name", "oracle"),
    [
        ("euclidean", distance.euclidean),
        ("manhattan", distance.cityblock),
        ("maximum", distance.chebyshev),
        ("minkowski", lambda a, b: distance.minkowski(a, b, 3)),
    ],
)
def test_norms_equal_scipy(name, oracle):
    first, second = pairs(2)
    expected = [[oracle(a, b) for a, b in zip(first, second, strict=True)]]
    np.testing.assert_allclose(Measure(name)(first[None], second[None]), expected)


def test_frobenius_joins_the_channels():
    first, second = pairs(2)
    expected = np.sqrt(np.trace((first - second).T @ (first - second)))
    np.testing.assert_allclose(Measure("frobenius")(first[None], second[None]), [[expected] * 2])


def test_pca_factor_is_the_mean_squared_cosine_between_subspaces():
    first, second = pairs(4, 50)
    axes = [np.linalg.svd(x - x.mean(1, keepdims=True))[0][:, :2] for x in (first, second)]
    expected = 1 - np.mean(np.cos(subspace_angles(*axes)) ** 2)
    assert pca(first[None], second[None], delays=1)[0] == pytest.approx(expected)


@pytest.mark.parametrize("name", MEASURES)
def test_measures_are_symmetric_zero_on_equals_and_blind_to_other_pairs(name):
    first, second = pairs(80, 32).reshape(2, 40, 2, 32)
    measure = Measure(name)
    values = measure(first, second)
    assert (values > 0).all()
    np.testing.assert_allclose(measure(second, first), values)
    np.testing.assert_allclose(measure(first, first), 0, atol=1e-9)
    np.testing.assert_allclose(measure(first[35:36], second[35:36]), values[35:36])
    assert np.isfinite(measure(first * 0, second)).all()


def test_an_unknown_measure_lists_the_known():
    with pytest.raises(ConfigError, match="dtw_itakura"):
        Measure("cosine")
