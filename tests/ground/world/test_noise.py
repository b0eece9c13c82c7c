import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from ground.steering.flying.plant import errors_of
from ground.steering.flying.rules import draw_counts
from ground.world.noise import Gates
from tests.ground.kit import GM, NOISE, mission, skewed_cloud
from tests.ground.solving_kit import plant_along


def at_rest(given):
    return plant_along(given, np.zeros((len(given.times), 6)))


def unit_errors(plant):
    """What each of a node's draws does."""
    return errors_of(plant.disturbance, 0, np.eye(sum(draw_counts(plant.mission).values())))


def added_covariance(plant):
    late = unit_errors(plant).late
    return late.T @ late


def white_noise_error(duration):
    """Against Van Loan's exact discretisation, as a share of the sigmas."""
    n, density = (GM / 7000**3) ** 0.5, np.array([1e-6, 2e-6, 3e-6])
    a = np.eye(6, k=3)
    a[3, 0], a[3, 4], a[4, 3], a[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    blocks = expm(np.block([[-a, np.diag(np.r_[0, 0, 0, density**2])], [0 * a, a.T]]) * duration)
    exact = blocks[6:, 6:].T @ blocks[:6, 6:]
    disturbance = {"acceleration": ["1 mm/s^1.5", 2e-6, "3e-3 m/s^2/sqrt(Hz)"]}
    plant = at_rest(mission(disturbance=disturbance, schedule={"times": [0, duration]}))
    sigma = np.sqrt(np.diag(exact))
    return np.abs((added_covariance(plant) - exact) / np.outer(sigma, sigma)).max()


@pytest.mark.parametrize("orbits", [1e-4, 0.05, 0.5, 1, 3, 20.3])
def test_white_noise_has_van_loans_covariance_over_any_segment(orbits):
    assert white_noise_error(orbits * 2 * np.pi * (7000**3 / GM) ** 0.5) < 1e-3


def test_a_disturbance_covariance_is_added_once_a_segment():
    covariance = skewed_cloud(rank=3).covariance
    plant = at_rest(mission(disturbance={"covariance": covariance}))
    assert_allclose(added_covariance(plant), covariance, atol=1e-10)


def test_a_bare_density_of_three_bodies_is_nondimensional():
    length, time = 389703.264829278, 382981.289129055
    bare, given = (
        mission("cr3bp", disturbance={"acceleration": value}).plant.noise.white
        for value in (1e-6, f"{1e-6 * length / time**1.5} km/s^1.5")
    )
    assert_allclose(bare, given)


def test_navigation_error_has_its_sigmas_and_its_own_draws():
    errors = unit_errors(at_rest(mission(**NOISE)))
    variances = np.diag(np.repeat([1e-3, 1e-6], 3) ** 2)
    assert_allclose(errors.navigation.T @ errors.navigation, variances, atol=1e-20)
    effects = errors.navigation, errors.execution, errors.late
    assert (sum(effect.any(axis=1) for effect in effects) == 1).all()


@pytest.mark.parametrize("smooth", [False, True])
def test_gates_variances(smooth):
    direction, size = np.array([2, -1, 2]) / 3, 5e-4
    gates = mission(execution=NOISE["execution"]).actuator.gates
    commands = np.tile(size * direction, (3, 1))
    errors = (gates.deliver_smoothly if smooth else gates.deliver)(commands, np.eye(3)) - commands
    along, across = 2e-6**2 + (0.02 * size) ** 2, 1e-6**2 + (np.radians(2) * size) ** 2
    outer = np.outer(direction, direction)
    expected = along * outer + across * (np.eye(3) - outer)
    assert_allclose(errors.T @ errors, expected, rtol=1e-3 if smooth else 1e-9)


def test_a_small_burn_is_not_fired():
    commands = np.array([[0, 0, 0], [0, 1, 0], [0, 1.001, 0]], float)
    burns = Gates(0.1, 0, 0.1, 0, minimum_burn=1).deliver(commands, np.ones((3, 3)))
    assert burns.any(axis=1).tolist() == [False, False, True]
