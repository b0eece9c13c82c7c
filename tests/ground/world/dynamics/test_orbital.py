"""The built-in models against published orbits, closed forms and integrals of motion."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.ground.kit import GM, MODELS, mission

# From JPL's catalogue of Earth-Moon periodic orbits: x, z, vy, the period and the stability index.
ORBITS = {
    "L2 halo": (
        *(1.1599142517039056, -0.12493104137908298, -0.208777592433793),
        *(3.2683796978298347, 179.622498488223),
    ),
    "L1 Lyapunov": (0.64478921493848507, 0, 0.76442636614522541, 6.5521377850897169, 53.6813320057),
}


def assert_periodic(state, period, stability):
    dynamics = mission("cr3bp").dynamics
    unit = dynamics.scales[:6]
    end, monodromy = dynamics.linearise(state[None] * unit, 0, period * dynamics.time.bare)
    assert_allclose(end[0] / unit, state, atol=1e-6)
    if stability:
        largest = np.abs(np.linalg.eigvals(monodromy[0])).max()
        assert (largest + 1 / largest) / 2 == pytest.approx(stability, rel=1e-4)


@pytest.mark.parametrize("name", ORBITS)
def test_published_orbits_close(name):
    x, z, vy, period, stability = ORBITS[name]
    assert_periodic(np.array([x, 0, z, 0, vy, 0]), period, stability)


def test_the_catalogue_closes(shared):
    with (shared / "data" / "jpl_periodic_orbits.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 20
    for row in rows:
        state = np.array([float(row[axis]) for axis in ("x", "y", "z", "vx", "vy", "vz")])
        assert_periodic(state, float(row["period"]), float(row["stability"] or 0))


def test_an_ellipse_reaches_apoapsis_in_half_a_period():
    a, e = 24000, 0.7
    fast, slow = np.sqrt(GM / a * np.array([(1 + e) / (1 - e), (1 - e) / (1 + e)]))
    start, half = np.array([[a * (1 - e), 0, 0, 0, 0, fast]]), np.pi * np.sqrt(a**3 / GM)
    end = mission("two_body").dynamics.propagate(start, 0, half)
    assert_allclose(end[0], [-a * (1 + e), 0, 0, 0, 0, -slow], atol=1e-5)


@pytest.mark.parametrize("degrees", [50, 98])
def test_j2_turns_the_node(degrees):
    a, inclination = 7000, np.radians(degrees)
    n = np.sqrt(GM / a**3)
    start = np.array([[a, 0, 0, 0, n * a * np.cos(inclination), n * a * np.sin(inclination)]])
    duration = 30 * 2 * np.pi / n
    end = mission("j2").dynamics.propagate(start, 0, duration)[0]
    momentum = np.cross(end[:3], end[3:])
    rate = -1.5 * n * 1.08263e-3 * (6378.137 / a) ** 2 * np.cos(inclination)
    assert np.arctan2(momentum[0], -momentum[1]) == pytest.approx(rate * duration, rel=0.01)


def test_clohessy_wiltshire_in_closed_form():
    n, t = np.sqrt(GM / 7000**3), 2000
    s, c = np.sin(n * t), np.cos(n * t)
    expected = [
        [4 - 3 * c, 0, 0, s / n, 2 * (1 - c) / n, 0],
        [6 * (s - n * t), 1, 0, 2 * (c - 1) / n, 4 * s / n - 3 * t, 0],
        [0, 0, c, 0, 0, s / n],
        [3 * n * s, 0, 0, c, 2 * s, 0],
        [6 * n * (c - 1), 0, 0, -2 * s, 4 * c - 3, 0],
        [0, 0, -n * s, 0, 0, c],
    ]
    assert_allclose(mission().dynamics.linearise(np.ones((1, 6)), 0, t)[1][0], expected, atol=1e-8)
    # Out of the plane, a held thrust moves the centre of the oscillation.
    held = mission(control="held").dynamics.propagate(np.zeros((1, 6)), 0, t, np.eye(3)[2:] * 1e-6)
    assert_allclose(held[0], np.array([0, 0, (1 - c) / n**2, 0, 0, s / n]) * 1e-6, atol=1e-10)


def test_the_small_body_keeps_its_jacobi_integral():
    body, given = MODELS["small_body"], mission("small_body")

    def jacobi(state):
        x, y, z = state[:3]
        r = np.linalg.norm(state[:3])
        latitude, longitude = np.arcsin(z / r), np.arctan2(y, x)
        shape = body["c20"] * (1.5 * np.sin(latitude) ** 2 - 0.5)
        shape += 3 * body["c22"] * np.cos(latitude) ** 2 * np.cos(2 * longitude)
        potential = body["gm"] / r * (1 + (body["radius"] / r) ** 2 * shape)
        return state[3:] @ state[3:] / 2 - body["spin_rate"] ** 2 * (x**2 + y**2) / 2 - potential

    start = given.initial.mean
    for duration in (3e3, 2e4, 1e5):
        end = given.dynamics.propagate(start[None], 0, duration)[0]
        assert jacobi(end) == pytest.approx(jacobi(start), rel=1e-9)


def test_the_small_body_spins_anticlockwise():
    """The Jacobi integral is blind to the Coriolis term, but an inertial circle is not."""
    body, r, t = MODELS["small_body"] | {"c20": 0, "c22": 0}, 35, 5000
    rate = np.sqrt(body["gm"] / r**3) - body["spin_rate"]
    start = np.array([[r, 0, 0, 0, r * rate, 0]])
    end = mission("small_body", dynamics=body).dynamics.propagate(start, 0, t)
    assert_allclose(end[0, :2], [r * np.cos(rate * t), r * np.sin(rate * t)], rtol=1e-9)
