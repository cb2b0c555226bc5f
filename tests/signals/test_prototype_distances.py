import numpy as np
import pytest
from scipy import stats
from scipy.spatial import distance
from sklearn.neighbors import KernelDensity

from physioad.signals import prototype_distances as ours

VECTORS, PROTOTYPES = np.split(np.random.default_rng(0).normal(size=(7, 30)), [5])


def pairwise(measure):
    return np.array([[measure(vector, other) for other in PROTOTYPES] for vector in VECTORS])


def test_elementwise_distances_follow_the_papers_equations():
    first, second = np.array([[1.0, 0, 5]]), np.array([[4.0, 0, 1]])
    found = [ours.elementwise(first, second, name).item() for name in ours.ELEMENTWISE]
    assert found == pytest.approx([5, 7, 4, 3 / 5 + 4 / 6, 7 / 11])
    assert ours.elementwise(0 * first, 0 * first, "braycurtis") == np.inf


def test_wasserstein_equals_scipy():
    assert ours.wasserstein(VECTORS, PROTOTYPES) == pytest.approx(
        pairwise(stats.wasserstein_distance)
    )


@pytest.mark.parametrize("bandwidth", [0.01, 0.1, 1, 100])
def test_jensen_shannon_equals_scipy_on_kernel_densities(bandwidth):
    def density(vector):
        column = vector[:, None]
        return np.exp(KernelDensity(bandwidth=bandwidth).fit(column).score_samples(column))

    expected = pairwise(lambda one, other: distance.jensenshannon(density(one), density(other)))
    assert ours.jensen_shannon(VECTORS, PROTOTYPES, bandwidth) == pytest.approx(expected, rel=1e-5)


def test_hausdorff_equals_its_definition_on_the_whole_set():
    members = np.random.default_rng(1).normal(size=(200, 30))
    each = distance.cdist(VECTORS, members, "chebyshev")
    expected = np.maximum(each.min(axis=1), each.max(axis=1))
    assert ours.hausdorff(VECTORS, members.min(0), members.max(0)) == pytest.approx(expected)
