import numpy as np
import pytest
from numpy.testing import assert_allclose

from ground.steering.guess import kepler
from tests.ground.kit import GM
from tests.ground.steering.guess.kit import orbit, period, speed, turned

PERIAPSIS = 7500.0


def arc(eccentricity, before, after):
    """A path by SciPy between two times from periapsis, in periods of the circle there."""
    fast = speed(PERIAPSIS, PERIAPSIS) * np.sqrt(1 + eccentricity)
    start = orbit(turned([PERIAPSIS, 0, 0, 0, fast, 0], 3), before * period(PERIAPSIS))[-1]
    duration = (after - before) * period(PERIAPSIS)
    return orbit(start, duration), np.array(duration)


@pytest.mark.parametrize("eccentricity", [0, 0.6, 0.999, 1, 1.001, 3])
@pytest.mark.parametrize("after", [-2.2, 0.1, 4.3])
def test_a_coast_on_any_conic_is_the_integrated_one(eccentricity, after):
    path, duration = arc(eccentricity, -0.4, after)
    assert_allclose(kepler.coast(GM, path[0], duration), path[-1], rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("eccentricity", [0.3, 1.5])
@pytest.mark.parametrize("span", [(-0.3, 0.2), (0.1, 0.6), (-0.6, -0.1), (0.2, 1.3), (0.3, 1.8)])
def test_the_least_radius_is_that_of_the_integrated_path(eccentricity, span):
    path, duration = arc(eccentricity, *span)
    least = np.linalg.norm(path[:, :3], axis=1).min()
    assert kepler.least_radius(GM, path[0], path[-1], duration) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(
    ("eccentricity", "span", "revolutions"),
    [(0, (0.1, 0.6), 0), (0.3, (0.2, 1.5), 0), (0.3, (-0.2, 4.0), 2), (2, (-0.3, 0.5), 0)],
    ids=["half a turn", "the long way", "two turns", "a hyperbola"],
)
def test_one_of_lamberts_arcs_is_the_integrated_one(eccentricity, span, revolutions):
    path, duration = arc(eccentricity, *span)
    normal = kepler.direction(np.cross(path[0, :3], path[0, 3:]))
    twice = (np.array([each] * 2) for each in (*path[[0, -1], :3], normal, duration, revolutions))
    found = np.hstack(kepler.lambert(GM, *twice, np.array([False, True])))
    assert np.nanmin(np.abs(found - path[[0, -1], 3:].ravel()).max(axis=1)) < 1e-6
