import numpy as np
import pytest
from scipy import stats

from ground.points.quantiles import quantiles


def quantile(values, weights, risk):
    return quantiles(values, weights, risk)[0]


def spaced(distribution, count=2000):
    values = distribution.ppf((np.arange(count) + 0.5) / count)
    return np.random.default_rng(0).permutation(values), np.full(count, 1 / count)


@pytest.mark.parametrize("distribution", [stats.norm(5, 2), stats.expon(), stats.uniform()])
@pytest.mark.parametrize("risk", [0.4, 0.05, 0.01])
def test_a_quantile_among_the_points(distribution, risk):
    assert quantile(*spaced(distribution), risk) == pytest.approx(distribution.isf(risk), rel=1e-3)


@pytest.mark.parametrize(
    ("distribution", "error"), [(stats.norm(5, 2), 1e-3), (stats.maxwell(), 0.03)]
)
@pytest.mark.parametrize("risk", [1e-3, 1e-6])
def test_a_quantile_beyond_the_points(distribution, error, risk):
    assert quantile(*spaced(distribution), risk) == pytest.approx(distribution.isf(risk), rel=error)


def test_weights_turn_one_distribution_into_another():
    values, _ = spaced(stats.norm(0, 2))
    weights = stats.norm.pdf(values) / stats.norm(0, 2).pdf(values)
    for risk in (0.1, 1e-4):
        found = quantile(values, weights / weights.sum(), risk)
        assert found == pytest.approx(stats.norm.isf(risk), rel=2e-3)
