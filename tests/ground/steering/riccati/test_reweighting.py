import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ground.steering.riccati.matrices import LEAST_SHARE, Shares
from ground.steering.riccati.reweighting import Burns, bound_size, mean_size
from tests.ground.kit import slope

ROOT = np.array([[2.0, 0, 0], [0.5, 1, 0], [-0.3, 0.2, 0.1]])


def burn(mean, covariance):
    return Burns.of(np.array([mean], float), np.array([covariance], float))


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
@pytest.mark.parametrize("axes", [1, 2, 3, 6])
def test_the_mean_size_of_a_round_burn_is_that_of_chi(axes, size):
    found = mean_size(burn(np.zeros(axes), size**2 * np.eye(axes)), 0).cost
    assert found == pytest.approx(size * stats.chi(axes).mean(), rel=2e-3)


@pytest.mark.parametrize("mean", [0.3, 2, 500])
def test_the_mean_size_along_one_axis_is_that_of_a_folded_normal(mean):
    found = mean_size(burn([mean, 0, 0], np.diag([1.0, 0, 0])), 1e-9).cost
    assert found == pytest.approx(stats.foldnorm(mean).mean(), rel=2e-3)


def test_the_weight_of_spread_is_the_gradient_of_the_mean_size():
    covariance, change = ROOT @ ROOT.T, ROOT + ROOT.T
    weight = mean_size(burn(np.zeros(3), covariance), 0.1).spread[0]
    found = slope(lambda h: mean_size(burn(np.zeros(3), covariance + h * change), 0.1).cost)
    assert found == pytest.approx(np.sum(weight * change), rel=5e-3)


def test_the_weight_of_the_bound_settles_on_the_widest_direction():
    burns, shares = burn(np.zeros(3), ROOT @ ROOT.T), Shares.even((1,), 3)
    for _ in range(50):
        tangent, shares = bound_size(burns, 1e-9, shares)
    direction, sigma = np.linalg.svd(ROOT)[0][:, 0], np.linalg.norm(ROOT, 2)
    factor = stats.chi(3).isf(0.01)
    assert tangent.cost == pytest.approx(factor * sigma)
    values, axes = np.linalg.eigh(tangent.spread[0])
    assert_allclose(np.abs(axes[:, -1] @ direction), 1, atol=1e-6)
    assert values[-2] < 1.1 * LEAST_SHARE * values[-1]  # which lets a direction come back
    assert 2 * np.sum(tangent.spread[0] * (ROOT @ ROOT.T)) == pytest.approx(factor * sigma, rel=0.1)
