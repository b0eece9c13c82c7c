"""Surfaces and body-fixed axes, against SPICE's geometry and closed forms."""

import erfa
import numpy as np
import pytest
import spiceypy

from ground.errors import InputError
from ground.problem.scenario import Scenario, mission_of
from tests.ephemeris_kit import EARTH_GM, EPOCH, dynamics_of, ellipse, write_spk

TWO_BODY = {"model": "two_body", "gm": EARTH_GM}
PAIR = {"model": "cr3bp", "mass_ratio": 2.5e-5, "length_unit": 671100, "time_unit": 48832}
DATE = {"epoch": "2025-03-01T00:00:00 TDB"}


def mission(dynamics, **initial):
    initial = {"state": [7000, 0, 0, 0, 7.5, 0]} | initial
    scenario = Scenario(name="a", dynamics=dynamics, initial=initial, schedule={"times": [0, 1]})
    return mission_of(scenario, partial=True)


def test_heights_above_saturn_are_those_of_spice_about_its_own_pole():
    (saturn,) = dynamics_of((9e4, 0, 0, 0, 20, 0), centre="Saturn").surfaces
    pole = spiceypy.radrec(1, *np.radians([40.589 - 0.036 / 4, 83.537 - 0.004 / 4]))
    turn = spiceypy.twovec(pole, 3, [1, 0, 0], 1)
    places = [(latitude, height) for latitude in (0, 0.4, -0.8, 1.5) for height in (-300, 300)]
    points = [spiceypy.georec(1, *place, 60268, 1 - 54364 / 60268) @ turn for place in places]
    heights = saturn.height(np.reshape(points, (4, 2, 3)), [0, 50])
    assert heights == pytest.approx(np.tile([-300, 300], (4, 1)), rel=0.01)
    assert saturn.height(np.zeros(3), 0) < -54000


@pytest.mark.parametrize(
    ("dynamics", "right"),
    [
        (TWO_BODY, {"Earth": (6378.1366, 6356.7519)}),
        (TWO_BODY | {"radii": {"EARTH": "6500 km"}}, {"Earth": (6500, 6500)}),
        (TWO_BODY | {"gm": 60, "radii": {"centre": [487, "446 km"]}}, {"centre": (487, 446)}),
        (PAIR | {"radii": {"secondary": 0.002}}, {"secondary": (1342.2, 1342.2)}),
        (TWO_BODY | {"radii": {"Earth": 0}}, {}),
    ],
)
def test_the_user_may_give_any_radii(dynamics, right):
    found = {s.name: (s.radius, s.polar_radius) for s in mission(dynamics).dynamics.surfaces}
    assert found == {name: pytest.approx(radii) for name, radii in right.items()}


@pytest.mark.parametrize(
    ("dynamics", "words"),
    [
        (TWO_BODY | {"radii": {"Erth": 1}}, "did you mean earth"),
        (TWO_BODY | {"radii": {"Earth": 1, "centre": 1}}, "twice"),
        (TWO_BODY | {"radii": {"Earth": [1, 2]}}, "no ellipsoid"),
        (TWO_BODY | {"radii": {"Earth": []}}, "no ellipsoid"),
        (TWO_BODY | {"radii": {"Earth": "1 s"}}, r"radii\.earth is"),
        (PAIR | {"radii": {"primary": [2, 1]}}, "no pole is known"),
    ],
)
def test_wrong_radii(dynamics, words):
    with pytest.raises(InputError, match=words):
        mission(dynamics)


def test_a_moon_has_a_surface_and_a_shadow_or_a_note(tmp_path):
    times = np.arange(-2e5, 2e5, 2e3)
    path = ellipse(times, 671100, 0, 1.267e8)
    spk = write_spk(tmp_path / "a.bsp", *((code, 5, "J2000", times, path) for code in (502, 506)))

    def about(name, **keys):
        model = {"model": "ephemeris", "centre": name, "spk": spk, "gm": {name: 3202.7}}
        return mission(model | keys, **DATE)

    light = {"radiation_pressure": {"cr_area_to_mass": 1}}
    lit, dark = about("Europa", **light).dynamics, about("Europa").dynamics
    assert lit.surfaces[0].radius == pytest.approx(1561, abs=2)
    sun = lit.body_states("Sun", 0)
    for side, pushed in ((1, True), (-1, False)):
        state = side * 3000 * sun / np.linalg.norm(sun)
        assert (abs(lit.rates(state, 0) - dark.rates(state, 0)).max() > 1e-11) == pushed
    assert any("surface of Himalia is not known" in note for note in about("Himalia").notes)
    assert not any("surface" in note for note in about("Himalia", radii={"himalia": 85}).notes)
    assert sum("surface of the" in note for note in mission(PAIR).notes) == 2


def test_the_earths_axes_from_each_inertial_model():
    date = 2451545.0, EPOCH / 86400
    right = erfa.c2t06a(*date, date[0], date[1] - 69.14 / 86400, 0, 0)
    assert dynamics_of().body_axes(0)[0] == pytest.approx(right, abs=1e-5)
    of_date = mission(TWO_BODY, frame="TOD", **DATE).dynamics.body_axes(0)[0]
    assert of_date == pytest.approx(right @ erfa.pnm06a(*date).T, abs=1e-5)
    for dynamics, words in ((TWO_BODY, "give initial.epoch"), (PAIR, "axes fixed to the")):
        with pytest.raises(InputError, match=f"^needs .*{words}"):
            mission(dynamics).dynamics.body_axes(0)
