"""The forces of the ephemeris model, against SciPy, SPICE, closed forms and flight data."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lpmv

from ground.errors import InputError
from ground.problem.coast import uncontrolled
from ground.problem.scenario import Scenario, mission_of
from ground.world.astro.frames import rotations
from ground.world.dynamics import runge_kutta
from tests.ephemeris_kit import (
    EARTH_GM,
    EPOCH,
    MOON_GM,
    SHARED,
    SUN_GM,
    distance,
    dynamics_of,
    needs_shared,
    spice,
)

HALO = np.array([-14020.0, 40247, -49967, 0.052, 0.0739, -0.1178])
LUNAR = {"centre": "Moon", "bodies": ["Earth", "Sun"], "state": HALO}
LOW = np.array([6778.0, 0, 0, 0, 7.6, 1.0])
AU, SUN_RADIUS, EARTH_RADIUS = 149597870.7, 695700, 6378.1366
SUNLIGHT = {"cr_area_to_mass": 0.03, "cr_area_to_mass_3sigma": 0.003}


def extra(keys, states, time=0.0, **common):
    """The acceleration that some keys add."""
    states = np.atleast_2d(states)
    times = np.full(len(states), time)
    with_keys, without = dynamics_of(**common, **keys), dynamics_of(**common)
    return (with_keys.rates(states, times) - without.rates(states, times))[:, 3:]


def coefficients(degree):
    rng = np.random.default_rng(1)
    return {
        (n, m): 1e-5 * rng.standard_normal(2) * [1, m > 0]
        for n in range(2, degree + 1)
        for m in range(n + 1)
    }


def write_field(folder, terms, form="pds", gm=MOON_GM):
    degree = max(terms)[0]
    if form == "pds":
        lines = [f"1.738E+03, {gm:.10E}, 0.0, {degree}, {degree}, 1, 0.0, 0.0"]
        lines += [f"{n:5},{m:5},{c:.15E},{s:.15E}, 0.0, 0.0" for (n, m), (c, s) in terms.items()]
    else:
        lines = [
            "A field.",
            "begin_of_head",
            f"earth_gravity_constant {gm * 1e9:.10E}",
            "radius 1738000.0",
        ]
        lines += [f"max_degree {degree}", "end_of_head ====", "gfc 0 0 1.0 0.0"]
        lines += [
            f"gfc {n} {m} {c:.15E} {s:.15E}".replace("E", "D") for (n, m), (c, s) in terms.items()
        ]
    (path := folder / "field.txt").write_text("\n".join(lines) + "\n")
    return path


def test_third_bodies_agree_with_scipy_and_spice_through_a_perilune():
    with spice() as states:

        def rates(time, state):
            pull = -MOON_GM * state[:3] / np.linalg.norm(state[:3]) ** 3
            for name, gm in (("EARTH", EARTH_GM), ("SUN", SUN_GM)):
                body = states(name, "MOON", time)[0, :3]
                pull += gm * ((body - state[:3]) / np.linalg.norm(body - state[:3]) ** 3)
                pull -= gm * body / np.linalg.norm(body) ** 3
            return np.r_[state[3:], pull]

        expected = solve_ivp(rates, (0, 5e5), HALO, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    dynamics = dynamics_of(**LUNAR)
    flown = dynamics.propagate(HALO[None], 0, 5e5)
    assert distance(flown, expected) < 1e-3
    assert distance(dynamics.propagate(flown, 5e5, 0), HALO) < 1e-4
    assert 1e-6 < distance(dynamics.propagate(HALO[None], 0, 5e5, tolerance=1e-7), flown) < 1
    assert (
        distance(
            replace(dynamics, stepper=runge_kutta.propagate).propagate(HALO[None], 0, 5e5), expected
        )
        < 0.01
    )


@pytest.mark.parametrize(("form", "order"), [("pds", 6), ("icgem", 3), ("pds", 0)])
def test_a_field_pulls_along_the_gradient_of_its_potential(tmp_path, form, order):
    terms, axes = coefficients(7), rotations("MOON_PA", EPOCH, 5e4)[0]

    def potential(position):
        x, y, z = axes @ position
        r, total, longitude = np.linalg.norm(position), 0, np.arctan2(y, x)
        for (n, m), (c, s) in terms.items():
            if n <= 6 and m <= order:
                scale = math.sqrt((2 - (m == 0)) * (2 * n + 1) / math.perm(n + m, 2 * m))
                wave = c * np.cos(m * longitude) + s * np.sin(m * longitude)
                total += (1738 / r) ** n * scale * (-1) ** m * lpmv(m, n, z / r) * wave
        return MOON_GM / r * total

    points = np.array([[1500.0, -900, 700], 1900 * axes[2]])  # the second is over the pole
    gravity = {"degree": 6, "order": order, "file": write_field(tmp_path, terms, form)}
    found = extra({"gravity": gravity}, np.hstack([points, 0 * points]), 5e4, centre="Moon")
    expected = [
        [(potential(p + h) - potential(p - h)) / 0.2 for h in 0.1 * np.eye(3)] for p in points
    ]
    assert found == pytest.approx(np.array(expected), rel=1e-5, abs=1e-13)


def test_the_earths_bulge_is_about_the_pole_of_the_date():
    pole = np.array([2004.19 / 206265 * 0.2516, 0, 1])  # precession in the 0.25 centuries gone
    over = 7000 * pole / np.linalg.norm(pole)
    found = extra({"gravity": {"degree": 2, "order": 0}}, np.r_[over, 0, 0, 0])[0]
    expected = 3 * 1.08263e-3 * EARTH_GM * EARTH_RADIUS**2 / 7000**5 * over
    # About ICRF's z, the part across the pole would be 0.0024 of the whole. Nutation is 5e-5.
    assert np.linalg.norm(found - expected) < 1.5e-4 * np.linalg.norm(expected)


def test_sunlight_fades_as_the_earth_covers_the_suns_disc():
    with spice() as states:
        sun = states("SUN", "EARTH", 0)[0, :3]
    away, aside = -sun / np.linalg.norm(sun), np.cross(sun, [0, 0, 1]) / np.hypot(*sun[:2])
    places = [(-7000, 0), (7000, 0), (1.5e6, 0), (1.5e6, 5000), (1.5e6, 1e4), (1.5e6, 2e4)]
    places += [(42000, side) for side in np.linspace(6100, 6650, 12)]
    points = np.array([behind * away + side * aside for behind, side in places])
    found = extra({"radiation_pressure": SUNLIGHT}, np.hstack([points, 0 * points]))
    grid = np.mgrid[-1:1:101j, -1:1:101j].reshape(2, -1)
    disc = sun + SUN_RADIUS * grid[:, np.hypot(*grid) <= 1].T @ [aside, np.cross(away, aside)]
    for point, push in zip(points, found, strict=True):
        rays = (disc - point) / np.linalg.norm(disc - point, axis=1, keepdims=True)
        hidden = (rays @ point < 0) & (np.linalg.norm(np.cross(rays, point), axis=1) < EARTH_RADIUS)
        full = 4.56e-9 * 0.03 * AU**2 * (point - sun) / np.linalg.norm(point - sun) ** 3
        error = 0.03 if point @ away < 1e6 else 0.1  # discs of a like size overlap otherwise
        assert np.linalg.norm(push - (1 - hidden.mean()) * full) < error * np.linalg.norm(full)


def test_no_eclipse_is_stepped_over():
    dynamics = dynamics_of(radiation_pressure=SUNLIGHT | {"cr_area_to_mass": 30})
    with spice() as states:
        sun = states("SUN", "EARTH", 0)[0, :3]
    away, aside = -sun / np.linalg.norm(sun), np.cross(sun, [0, 0, 1]) / np.hypot(*sun[:2])
    # These cross the shadow far out, where a step would be many times as long as the eclipse.
    offsets = [0, 6000, 6900, 9000]
    starts = np.array(
        [np.r_[2e5 * away - 3e4 * aside + z * np.cross(away, aside), 2 * aside] for z in offsets]
    )

    def rates(time, flat):
        return dynamics.rates(flat.reshape(-1, 6), np.full(len(starts), time)).ravel()

    expected = solve_ivp(
        rates, (0, 3e4), starts.ravel(), "RK45", rtol=1e-9, atol=1e-9, max_step=200
    )
    flown = dynamics.propagate(starts, 0, 3e4)
    assert distance(flown, expected.y[:, -1].reshape(-1, 6)) < 5e-3  # the eclipse makes it 13 km
    assert distance(dynamics.propagate(flown, 3e4, 0), starts) < 1e-4


def test_every_day_and_night_of_a_low_orbit_is_seen_with_the_moon_as_a_second_shade():
    dynamics = dynamics_of(
        radiation_pressure=SUNLIGHT | {"cr_area_to_mass": 3}, bodies=["Moon", "Sun"]
    )
    start, span = np.array([6800, 0, 0, 0, 7.2, 2.6]), (0, 12_000)
    options = {"rtol": 1e-12, "atol": 1e-12, "max_step": 60}
    right = solve_ivp(lambda t, x: dynamics.rates(x[None], t)[0], span, start, "DOP853", **options)
    assert distance(dynamics.propagate(start[None], *span), right.y[:, -1:].T) < 2e-5


@pytest.mark.parametrize(
    ("height", "density"), [(200, 2.541e-10), (400, 2.803e-12), (800, 1.136e-14)]
)
def test_drag_is_that_of_the_standard_atmosphere_turning_with_the_earth(height, density):
    axes, radius = rotations("ITRF", EPOCH, 0.0)[0], EARTH_RADIUS + height
    wind = 7.6 - 7.292115e-5 * radius
    state = np.r_[radius * axes[0], 7.6 * axes[1]]
    expected = -0.5 * density * 0.02 * (1e3 * wind) ** 2 / 1e3
    assert extra({"drag": {"cd_area_to_mass": 0.02}}, state)[0] @ axes[1] == pytest.approx(
        expected, rel=0.02
    )
    own = {"density": "1e-11 kg/m^3", "height": height - 50, "scale_height": "50 km"}
    found = extra({"drag": {"cd_area_to_mass": 0.02} | own}, state)[0] @ axes[1]
    assert found == pytest.approx(expected / density * 1e-11 / np.e, rel=1e-5)


def test_matrices_cover_held_controls_and_uncertain_coefficients():
    drag = {"cd_area_to_mass": 0.02, "cd_area_to_mass_3sigma": "0.006 m^2/kg"}
    dynamics = dynamics_of(
        control="held", gravity={"degree": 2}, drag=drag, radiation_pressure=SUNLIGHT
    )
    assert [(c.name[:2], c.mean, round(c.sigma, 9)) for c in dynamics.constants] == [
        ("cr", 0.03, 0.001),
        ("cd", 0.02, 0.002),
    ]
    point = np.r_[LOW, 1e-7, 0, -1e-7, 0.03, 0.02]
    steps = np.repeat([1e-2, 1e-5, 1e-9, 1e-2], [3, 3, 3, 2])
    _, (matrix,) = dynamics.flow_matrices(point[None], 0, 6000)
    ahead, behind = (dynamics.flow(point + sign * np.diag(steps), 0, 6000) for sign in (1, -1))
    assert matrix[:3] * steps == pytest.approx((ahead - behind).T[:3] / 2, abs=2e-7, rel=1e-5)
    assert np.abs(matrix[:3, -2:] * steps[-2:]).max(axis=0).min() > 1e-4
    # Each of these stops on the terminator, where the Sun's projected disc has no size.
    cloud = LOW + np.random.default_rng(0).standard_normal((100, 6)) * np.repeat([5, 5e-3], 3)
    assert np.isfinite(dynamics.linearise(cloud, 0, 6000)[1]).all()


def test_a_point_that_falls_into_the_centre_spoils_no_other():
    states = np.array([LOW, [7000, 0, 0, 0, 0, 0], LOW * np.nan, LOW])
    flown = dynamics_of().propagate(states, 0, 2000)
    assert np.isnan(flown[1:3]).all()
    assert (flown[[0, 3]] == dynamics_of().propagate(LOW[None], 0, 2000)).all()


def test_the_surfaces_move_with_their_bodies():
    surfaces = {surface.name: surface for surface in dynamics_of(**LUNAR).surfaces}
    assert {name: round(s.radius) for name, s in surfaces.items()} == {
        "Moon": 1737,
        "Earth": 6378,
        "Sun": 695700,
    }
    with spice() as states:
        assert distance(surfaces["Earth"].centre([9e4]), states("EARTH", "MOON", 9e4)[:, :3]) < 1e-5


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"centre": "Earht"}, 'dynamics.centre is "Earht".* did you mean earth'),
        ({"bodies": ["Moon", "earth"]}, "bodies names Earth, which is the centre"),
        ({"bodies": ["Moon", "MOON"]}, "bodies names Moon, twice"),
        ({"bodies": ["Titan"]}, "others need spk and an entry in gm"),
        ({"gm": {"Moon": 4900}}, 'gm names "MOON", which is not in bodies'),
        ({"gravity": {"degree": 4}}, "gravity.file is missing"),
        ({"gravity": {"degree": 2, "order": 3}}, "gravity.order is 3"),
        ({"gravity": {"degree": 360}}, "gravity.degree is 360; give a value of at most"),
        ({"centre": "Moon", "drag": {"cd_area_to_mass": 0.02}}, "drag is for the Earth"),
        ({"drag": {"cd_area_to_mass": 0.02, "height": 400}}, "drag.density, height and"),
        ({"drag": {"cd_area_to_mass": "3 m"}}, 'drag.cd_area_to_mass is "3 m", a length'),
        ({"radiation_pressure": SUNLIGHT | {"cr_area_to_mass_3sigma": 0.1}}, "negative"),
        ({"radiation_pressure": SUNLIGHT | {"shadow": ["Sun"]}}, 'shadow names "Sun"'),
        (
            {"state": [1900, 0, 0, 0, 1.6, 0]},
            "1900 km from the centre of Earth .* below its surface",
        ),
    ],
)
def test_a_wrong_key_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        dynamics_of(**keys)


def test_a_wrong_field_is_named(tmp_path):
    path = write_field(tmp_path, coefficients(4))
    with pytest.raises(InputError, match="that of Moon, but the centre is Earth"):
        dynamics_of(gravity={"degree": 4, "file": path})
    with pytest.raises(InputError, match=r"field\.txt: goes to degree 4"):
        dynamics_of(**LUNAR, gravity={"degree": 5, "file": path})
    text = path.read_text()
    for length in (len(text) - 20, len(text) - 50, text.index("    4,    2")):
        path.write_text(text[:length])
        with pytest.raises(InputError, match=r"field\.txt.*truncated"):
            dynamics_of(**LUNAR, gravity={"degree": 4, "file": path})


@needs_shared
@pytest.mark.parametrize(("name", "within"), [("artemis_coast", 7), ("capstone_week", 1)])
def test_real_flights_are_met(name, within):
    mission = mission_of(Scenario.load(SHARED / "scenarios" / f"{name}.toml"), partial=True)
    tracked = [-17070.940, 26003.290, -60216.272]
    flown = mission.reference.states(mission.times)[-1, :3] if mission.reference else tracked
    assert distance(uncontrolled(mission)[1][-1, :3], flown) < within
