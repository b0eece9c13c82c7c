import numpy as np
import pytest
from scipy import stats

from onboard_sim.flying.sums import Sums


@pytest.fixture
def points():
    """Skewed and correlated, with a mean ten million sigmas from zero."""
    rng = np.random.default_rng(0)
    return 1e7 + rng.exponential(size=(3000, 3)) @ rng.standard_normal((3, 3))


def assert_moments_of(sums, points):
    np.testing.assert_allclose(sums.mean, points.mean(0), rtol=1e-14)
    np.testing.assert_allclose(sums.covariance, np.cov(points.T), rtol=1e-7)
    for order in range(3, 9):
        expected = stats.moment(points, order) / points.std(0) ** order
        np.testing.assert_allclose(sums.standardised(order), expected, rtol=1e-6)


def test_parts_of_any_size_add_up_to_the_whole(points):
    parts = [Sums.of(part, 8) for part in np.split(points, [0, 1, 1, 700, 2999])]
    assert_moments_of(sum(parts[1:], parts[0]), points)


def test_a_part_can_be_taken_out_again(points):
    assert_moments_of(Sums.of(points, 8) - Sums.of(points[:500], 8), points[500:])


def test_stacked_sums_keep_apart(points):
    stacked = Sums.stack([Sums.of(points, 8), Sums.of(-2 * points[:100], 8)])
    assert_moments_of(stacked[1], -2 * points[:100])
    np.testing.assert_allclose(stacked.standardised(3)[0], stats.skew(points), rtol=1e-6)


def test_a_constant_has_no_spread_and_no_shape():
    points = np.tile([0.1, 0.0, 7e5 / 3], (1001, 1))
    sums = Sums.of(points, 4) + Sums.of(points[:333], 4)
    assert (np.sqrt(np.diag(sums.covariance)) <= 1e-14 * points[0]).all()
    assert not sums.standardised(4).any()
