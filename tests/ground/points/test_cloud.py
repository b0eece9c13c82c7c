import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from ground.points.cloud import Cloud, covariance_root
from tests.ground.kit import jacobian, skewed_cloud


def test_weights_count_as_repeated_points():
    rng = np.random.default_rng(1)
    points, repeats = rng.gamma(2, size=(30, 3)), rng.integers(1, 5, 30)
    cloud, sample = Cloud(points, repeats / repeats.sum()), np.repeat(points, repeats, axis=0)
    assert_allclose(cloud.mean, sample.mean(axis=0))
    assert_allclose(cloud.covariance, np.cov(sample.T, bias=True))
    assert_allclose(cloud.root, np.linalg.cholesky(np.cov(sample.T, bias=True)), atol=1e-12)
    assert_allclose(cloud.standardised(3), stats.skew(sample))
    assert_allclose(cloud.standardised(4), stats.kurtosis(sample, fisher=False))
    assert_allclose(cloud.standardised(7), stats.moment(sample, 7) / sample.std(axis=0) ** 7)


@pytest.mark.parametrize(("count", "rank"), [(40, 6), (40, 2), (4, 6), (1, 6)])
def test_the_root_and_basis_exist_at_any_rank(count, rank):
    cloud = skewed_cloud(count, 6, rank)
    assert_allclose(cloud.root @ cloud.root.T, cloud.covariance, atol=1e-11)
    assert_allclose(cloud.basis @ cloud.root.T, cloud.deviations, atol=1e-11)
    assert_allclose(cloud.weights @ cloud.basis, 0, atol=1e-12)
    assert_allclose(cloud.basis.T @ cloud.projector, np.diag(np.arange(6) < count - 1), atol=1e-12)


def test_an_axis_without_spread_has_no_shape():
    cloud = skewed_cloud(n=2)
    flat = Cloud(np.c_[cloud.points[:, 0], np.full(40, 7000.1)], cloud.weights)
    assert flat.standardised(3)[1] == flat.standardised(4)[1] == 0
    assert not flat.standardised_jacobian(3)[1].any()


@pytest.mark.parametrize("rank", [3, 1])
def test_jacobians(rank):
    cloud = skewed_cloud(12, 3, rank)

    def numeric(statistic):
        return jacobian(lambda points: statistic(Cloud(points, cloud.weights)), cloud.points)

    half = np.einsum("acin,bc->abin", cloud.root_jacobian(), cloud.root)
    assert_allclose(half + half.swapaxes(0, 1), numeric(lambda c: c.covariance), atol=1e-7)
    for order in range(3, 9):
        expected = numeric(lambda c, order=order: c.standardised(order))
        error = cloud.standardised_jacobian(order) - expected
        assert np.abs(error).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("rank", [4, 2])
def test_matching_gives_the_asked_moments(rank):
    wanted = skewed_cloud(n=4, rank=rank, seed=3)
    matched = skewed_cloud(n=4).matched(wanted.mean, wanted.covariance)
    assert_allclose(matched.mean, wanted.mean)
    assert_allclose(matched.covariance, wanted.covariance, atol=1e-9)


def test_a_covariance_root_keeps_thin_and_empty_axes():
    sigma = np.array([1e4, 1e-9, 0])
    covariance = linalg.block_diag([[1, 0.9], [0.9, 1]], 1) * np.outer(sigma, sigma)
    root = covariance_root(covariance)
    assert_allclose(root @ root.T, covariance, rtol=1e-12)
    assert_allclose(covariance_root(np.diag(sigma**2)), np.diag(sigma))
    assert not covariance_root(np.zeros((2, 2))).any()
