import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from ground.world.noise import Gates
from tests.ground.kit import GM, NOISE, jacobian, mission, skewed_cloud


def at_rest(plant):
    nodes = len(plant.times)
    return plant.along(np.zeros((nodes, 6)), np.zeros((nodes - 1, 3)))


def added_covariance(plant):
    """Exact for linear motion: the sum of the squares of what each draw does."""
    count = plant.draws
    ends = plant.advance(0, np.zeros((count, 6)), np.zeros((count, 3)), np.eye(count))
    return ends.T @ ends


def white_noise_error(duration):
    """Against Van Loan's exact discretisation, as a share of the sigmas."""
    n, density = (GM / 7000**3) ** 0.5, np.array([1e-6, 2e-6, 3e-6])
    a = np.eye(6, k=3)
    a[3, 0], a[3, 4], a[4, 3], a[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    blocks = expm(np.block([[-a, np.diag(np.r_[0, 0, 0, density**2])], [0 * a, a.T]]) * duration)
    exact = blocks[6:, 6:].T @ blocks[:6, 6:]
    disturbance = {"acceleration": ["1 mm/s^1.5", 2e-6, "3e-3 m/s^2/sqrt(Hz)"]}
    plant = mission(disturbance=disturbance, schedule={"times": [0, duration]}).plant
    plant = at_rest(plant)
    sigma = np.sqrt(np.diag(exact))
    return np.abs((added_covariance(plant) - exact) / np.outer(sigma, sigma)).max()


@pytest.mark.parametrize("orbits", [1e-4, 0.05, 0.5, 1, 3, 20.3])
def test_white_noise_has_van_loans_covariance_over_any_segment(orbits):
    assert white_noise_error(orbits * 2 * np.pi * (7000**3 / GM) ** 0.5) < 1e-3


def test_a_disturbance_covariance_is_added_once_a_segment():
    covariance = skewed_cloud(rank=3).covariance
    plant = mission(disturbance={"covariance": covariance}).plant
    assert_allclose(added_covariance(plant), covariance, atol=1e-10)


def test_a_bare_density_of_three_bodies_is_nondimensional():
    length, time = 389703.264829278, 382981.289129055
    bare, given = (
        mission("cr3bp", disturbance={"acceleration": value}).plant.noise.white
        for value in (1e-6, f"{1e-6 * length / time**1.5} km/s^1.5")
    )
    assert_allclose(bare, given)


def test_navigation_error_has_its_sigmas_and_its_own_draws():
    plant = at_rest(mission(**NOISE).plant)
    normals, states = np.eye(plant.draws), np.zeros((plant.draws, 6))
    errors = plant.estimate(states, normals)
    assert_allclose(errors.T @ errors, np.diag(np.repeat([1e-3, 1e-6], 3) ** 2), atol=1e-20)
    commands = np.full((plant.draws, 3), 1e-3)
    effects = (errors, plant.deliver(commands, normals) - commands)
    effects += (plant.advance(0, states, 0 * commands, normals),)
    assert (sum(effect.any(axis=1) for effect in effects) == 1).all()


@pytest.mark.parametrize("smooth", [False, True])
def test_gates_variances(smooth):
    direction, size = np.array([2, -1, 2]) / 3, 5e-4
    plant = mission(execution=NOISE["execution"]).plant
    commands = np.tile(size * direction, (3, 1))
    errors = plant.deliver(commands, np.eye(3), smooth) - commands
    along, across = 2e-6**2 + (0.02 * size) ** 2, 1e-6**2 + (np.radians(2) * size) ** 2
    outer = np.outer(direction, direction)
    expected = along * outer + across * (np.eye(3) - outer)
    assert_allclose(errors.T @ errors, expected, rtol=1e-3 if smooth else 1e-9)


def test_a_small_burn_is_not_fired():
    commands = np.array([[0, 0, 0], [0, 1, 0], [0, 1.001, 0]], float)
    burns = Gates(0.1, 0, 0.1, 0, minimum_burn=1).deliver(commands, np.ones((3, 3)))
    assert burns.any(axis=1).tolist() == [False, False, True]


@pytest.mark.parametrize("size", [0, 5e-6, 1e-3])
def test_the_jacobian_of_delivery(size):
    plant = mission(execution=NOISE["execution"] | {"minimum_burn": size and "5 mm/s"}).plant
    command, normals = size * np.array([0.3, -0.8, 0.5]), np.array([[0.7, -1.1, 0.4]])
    expected = jacobian(lambda u: plant.deliver(u[None], normals, smooth=True)[0], command, 1e-12)
    assert_allclose(plant.delivery_jacobian(command[None], normals)[0], expected, atol=1e-5)
