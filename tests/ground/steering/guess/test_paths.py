import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ground.steering.guess.elements import element_paths
from ground.steering.guess.periodic import count_revolutions, periodic_path
from tests.ground.kit import GM, mission

# An L2 halo of JPL's catalogue: its state and its period.
HALO = np.array([1.1599142517039056, 0, -0.12493104137908298, 0, -0.208777592433793, 0])
PERIOD = 3.2683796978298347


def test_a_rounded_halo_is_corrected_to_the_published_one():
    dynamics = mission("cr3bp").dynamics
    unit, period = dynamics.scales[:6], PERIOD * dynamics.time.bare
    rounded, times = HALO.round(3) * unit, np.linspace(0, 2 * period, 13)
    assert count_revolutions(dynamics, rounded, times[-1]) == 2
    path = periodic_path(dynamics, rounded, times, period)
    # The phase is free, and the published state is the one where y is zero.
    crossings = dynamics.propagate(path[::6], 0, -path[0, 1] / path[0, 4])
    assert_allclose(crossings / unit, [HALO] * 3, atol=1e-7)
    assert_allclose(dynamics.propagate(path[:-1], 0, times[1]) / unit, path[1:] / unit, atol=1e-8)


def test_no_orbit_is_invented():
    dynamics = mission("cr3bp").dynamics
    state, period = HALO * dynamics.scales[:6], 0.3 * PERIOD * dynamics.time.bare
    assert count_revolutions(dynamics, state, period) == 0
    assert periodic_path(dynamics, state, np.array([0, period]), period) is None


def periapsis(a, e, *degrees):
    flat = [[a * (1 - e), 0, 0], [0, np.sqrt(GM / a * (1 + e) / (1 - e)), 0]]
    return Rotation.from_euler("ZXZ", degrees, degrees=True).apply(flat).ravel()


@pytest.mark.parametrize(("e", "inclination"), [(0, 0), (0.1, 90), (0.7, 63), (0.3, 180)])
def test_elements_follow_an_orbit_to_itself(e, inclination):
    dynamics, start = mission("two_body").dynamics, periapsis(24000, e, 40, inclination, 70)
    times = np.linspace(0, 2.3 * 2 * np.pi * np.sqrt(24000**3 / GM), 8)
    flown = np.vstack([dynamics.propagate(start[None], 0, time) for time in times])
    (path,) = element_paths(GM, start, flown[-1], times, None)
    assert_allclose(path, flown, atol=1e-4)


def test_elements_join_two_orbits_in_the_asked_revolutions():
    start, end = periapsis(8000, 0, 0, 30, 0), periapsis(9000, 0, 0, 60, 0)
    asked, natural = element_paths(GM, start, end, np.linspace(0, 7800, 61), 3)
    for path, revolutions in ((asked, 3), (natural, 1)):
        assert_allclose(path[[0, -1]], [start, end], atol=1e-8)
        assert_allclose(np.linalg.norm(path[:, :3], axis=1), np.linspace(8000, 9000, 61))
        longitude = np.unwrap(np.arctan2(path[:, 1], path[:, 0]))
        assert longitude[-1] == pytest.approx(2 * np.pi * revolutions)


@pytest.mark.parametrize("velocity", [[0, 12, 0], [0, -7.5, 0], [1, 0, 0]])
def test_no_elements_for_a_hyperbola_an_opposed_orbit_or_a_fall(velocity):
    start, end = np.array([[7000, 0, 0, 0, 7.5, 0], [7000, 0, 0, *velocity]])
    assert element_paths(GM, start, end, np.array([0, 1000.0]), None) == []
