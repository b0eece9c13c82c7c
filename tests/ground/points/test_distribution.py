"""Each initial distribution, from its scenario table to its points and samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ground.errors import InputError
from ground.points.cloud import Cloud
from ground.steering.flying.rules import sampled_rule
from tests.ground.kit import mission, skewed_cloud

MEAN, SIGMA = np.array([1.0, -2, 3, 0.1, 0.2, 0.3]), np.array([1, 2, 3, 0.01, 0.02, 0.03])
SINGULAR = skewed_cloud(rank=2).covariance
ROWS = skewed_cloud(300).points
# Three parts of N(0, 1) and one of N(4, 1): variance 4, third moment 6 and fourth 42.
LOBES = [
    {"weight": weight, "state": MEAN + shift * SIGMA * np.eye(6)[0], "state_3sigma": 3 * SIGMA}
    for weight, shift in ((0.75, -1), (0.25, 3))
]
# The table; the mean and covariance; and the skewness and kurtosis of x.
CASES = {
    "gaussian": ({"state": MEAN, "state_3sigma": 3 * SIGMA}, MEAN, np.diag(SIGMA**2), 0, 3),
    "singular": ({"state": MEAN, "covariance": SINGULAR}, MEAN, SINGULAR, 0, 3),
    "uniform": (
        {"distribution": "Uniform", "state": MEAN, "state_half_width": SIGMA},
        *(MEAN, np.diag(SIGMA**2 / 3), 0, 1.8),
    ),
    "mixture": ({"mixture": LOBES}, MEAN, np.diag(SIGMA**2 * [4, 1, 1, 1, 1, 1]), 6 / 8, 42 / 16),
    "samples": (
        {"samples": ROWS},
        *(ROWS.mean(axis=0), np.cov(ROWS.T, bias=True)),
        *(stats.skew(ROWS[:, 0]), stats.kurtosis(ROWS[:, 0], fisher=False)),
    ),
}


def assert_moments(cloud, mean, covariance, tolerance):
    sigma = np.sqrt(np.diag(covariance))
    assert_allclose((cloud.mean - mean) / sigma, 0, atol=tolerance)
    assert_allclose((cloud.covariance - covariance) / np.outer(sigma, sigma), 0, atol=tolerance)


@pytest.mark.parametrize("name", CASES)
def test_points_and_samples_have_the_moments(name):
    table, mean, covariance, *shape = CASES[name]
    given = mission(initial=table)
    initial, count = given.initial, 200_000
    assert_moments(initial, mean, covariance, 1e-12)
    assert_moments(sampled_rule(given, 512).start, mean, covariance, 1e-9)
    normals = np.random.default_rng(0).standard_normal((count, initial.draws))
    drawn = Cloud(initial.sample(normals), np.full(count, 1 / count))
    for cloud, tolerance in ((initial.sigma_points(4), 1e-9), (drawn, 0.015)):
        assert_moments(cloud, mean, covariance, tolerance)
        assert_allclose([cloud.standardised(k)[0] for k in (3, 4)], shape, atol=4 * tolerance)


def test_samples_stay_on_the_support():
    normals = 3 * np.random.default_rng(0).standard_normal((2000, 6))
    flat = mission(initial=CASES["singular"][0]).initial.sample(normals) - MEAN
    assert np.linalg.matrix_rank(flat, tol=1e-8) == 2
    box = mission(initial=CASES["uniform"][0]).initial.sample(normals) - MEAN
    assert (np.abs(box) <= SIGMA * (1 + 1e-12)).all()
    ends = mission(initial={"samples": ROWS}).initial.sample(np.array([[-40.0], [40.0]]))
    assert all((row == ROWS).all(axis=1).any() for row in ends)


def test_bare_numbers_of_three_bodies_are_nondimensional_but_files_are_not(tmp_path):
    length, speed = 389703.264829278, 389703.264829278 / 382981.289129055
    unit = np.repeat([length, speed], 3)
    rows = [1.16, 0, -0.12, 0, -0.2, 0] + 1e-5 * ROWS
    table = {"state": rows[0], "covariance": 1e-10 * SINGULAR}
    initial = mission("cr3bp", initial=table).initial
    assert_moments(initial, rows[0] * unit, 1e-10 * SINGULAR * np.outer(unit, unit), 1e-9)

    path = tmp_path / "states.csv"
    np.savetxt(path, rows * unit, delimiter=",")
    for samples in (rows, path):
        initial = mission("cr3bp", initial={"samples": samples}).initial
        assert_allclose(initial.mean, rows.mean(axis=0) * unit)
    np.savetxt(path, rows, delimiter=",")
    with pytest.raises(InputError, match=r"states\.csv seems nondimensional"):
        mission("cr3bp", initial={"samples": path})
