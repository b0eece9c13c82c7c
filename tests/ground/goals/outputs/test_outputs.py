"""Each output against SPICE or a closed form, and the tables that name outputs."""

import json

import erfa
import numpy as np
import pytest
import spiceypy
import sympy
from numpy.testing import assert_allclose

from ground.errors import InputError
from ground.goals.outputs.built_in import KINDS
from ground.problem.scenario import Scenario, from_dict, mission_of
from onboard_sim.flying.compiled.outputs import NodeOutputs
from tests.ephemeris_kit import EARTH, EARTH_GM, EPOCH, ellipse, segment, stamp, write_oem
from tests.ground.kit import MODELS, jacobian

TIME = 1234.5
ELLIPSE = np.array([5000.0, -4000, 3000, 3.1, 6.2, 2.4])
HYPERBOLA = np.array([-9e4, 4e4, 3e4, 4.1, -1.2, -1.9])
X, Y, VZ, T = sympy.symbols("x y vz t")


def scenario(of, limit=(), dynamics=EARTH, **tables):
    limit = {"kind": "skewness", "max": 1} if limit == () else limit
    return Scenario(
        name="probe",
        dynamics=dynamics,
        initial={"epoch": f"{stamp(0)} TDB", "state": ELLIPSE},
        schedule={"times": [0, 3000]},
        constraints=[{"of": of, "at": "final"} | limit],
        **tables,
    )


def outputs_of(*arguments, **tables):
    return mission_of(scenario(*arguments, **tables)).limits[0].outputs


def values(of, state, time=TIME, **tables):
    return outputs_of(of, **tables).values(state[None, None], np.array([time]))[0, 0]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return {"oem": write_oem(tmp_path_factory.mktemp("oem"), segment(np.arange(0, 3001, 60.0)))}


@pytest.mark.parametrize("state", [ELLIPSE, HYPERBOLA, ELLIPSE * [1, 1, 1, -1, -1, -1]])
def test_elements(state):
    rp, e, i, *_, anomaly, a, _ = spiceypy.oscltx(state, 0.0, EARTH_GM)
    climb = np.arctan(e * np.sin(anomaly) / (1 + e * np.cos(anomaly)))
    names = ["periapsis_radius", "eccentricity", "inclination", "semi_major_axis"]
    assert_allclose(values([*names, "flight_path_angle"], state), [rp, e, i, a, climb], rtol=1e-12)


def test_the_flight_path_angle_where_the_orbit_descends_through_a_radius():
    rp, *_ = spiceypy.oscltx(HYPERBOLA, 0.0, EARTH_GM)
    later = spiceypy.prop2b(EARTH_GM, HYPERBOLA, 15_000)
    radius, angle = np.linalg.norm(later[:3]), np.pi / 2 - spiceypy.vsep(later[:3], later[3:])
    tables = {"entry": radius, "low": 0.9 * rp}
    tables = {name: {"kind": "flight_path_angle", "radius": r} for name, r in tables.items()}
    assert angle < 0
    assert_allclose(values(["entry", "low"], HYPERBOLA, outputs=tables), [angle, np.nan], 1e-10)


def test_the_b_plane_is_where_the_far_path_points():
    b_dot_t, b_dot_r, wait = values(["b_dot_t", "b_dot_r", "time_to_periapsis"], HYPERBOLA)
    far = spiceypy.prop2b(EARTH_GM, HYPERBOLA, -1e10)
    s = spiceypy.vhat(far[3:])
    t, miss = spiceypy.ucrss(s, [0, 0, 1]), spiceypy.vperp(far[:3], s)
    assert_allclose([b_dot_t, b_dot_r], [miss @ t, miss @ np.cross(s, t)], rtol=2e-6)
    closest = spiceypy.prop2b(EARTH_GM, HYPERBOLA, wait)
    assert spiceypy.vsep(closest[:3], closest[3:]) == pytest.approx(np.pi / 2, abs=1e-10)


def test_rtn(reference):
    chief = ellipse(TIME)[0]
    turn = spiceypy.twovec(chief[:3], 1, chief[3:], 2)
    state = chief + np.r_[[1, -2, 3] @ turn, 0, 0, 0]
    assert_allclose(values("rtn", state, reference=reference), [1, -2, 3], atol=1e-6)


def test_longitude_latitude_and_altitude_on_mars():
    """The IAU's pole and meridian of 2009, which SPICE is given."""
    pool = {"POLE_RA": [317.68143, -0.1061], "POLE_DEC": [52.8865, -0.0609]}
    try:
        for key, numbers in (pool | {"PM": [176.63, 350.89198226]}).items():
            spiceypy.pdpool(f"BODY499_{key}", [*numbers, 0.0])
        fixed = spiceypy.pxform("J2000", "IAU_MARS", EPOCH + TIME) @ ELLIPSE[:3]
    finally:
        spiceypy.clpool()
    mars = {"model": "ephemeris", "centre": "Mars", "radii": {"Mars": [3396, 3100]}}
    longitude, latitude, altitude = values(
        ["longitude", "latitude", "altitude"], ELLIPSE, dynamics=mars
    )
    assert_allclose([longitude, latitude], spiceypy.reclat(fixed)[1:], rtol=0, atol=1e-9)
    assert altitude == pytest.approx(spiceypy.recgeo(fixed, 3396, 296 / 3396)[2], abs=1e-4)


def test_the_earths_longitude_follows_sidereal_time():
    days = (EPOCH + np.array([0, 4e4, 3e6])) / 86400  # UT1 is TT less 69.14 s, to within 0.02 s
    turns = erfa.c2t06a(2451545.0, days, 2451545.0, days - 69.14 / 86400, 0, 0)
    found = outputs_of(["longitude", "latitude"]).values(
        np.tile(ELLIPSE, (3, 1, 1)), 86400 * days - EPOCH
    )
    assert_allclose(found[:, 0].T, erfa.c2s(turns @ ELLIPSE[:3]), rtol=0, atol=4e-6)


def test_the_altitude_above_another_body():
    table = {"kind": "altitude", "body": "moon"}
    three_body = Scenario(
        name="halo",
        dynamics=MODELS["cr3bp"],
        initial={"state": [1.1, 0, 0, 0, 0, 0]},
        schedule={"times": [0, 1]},
        outputs={"height": table},
        constraints=[{"kind": "bounds", "of": "height", "min": 0.01, "at": "all", "risk": 0.1}],
    )
    mission = mission_of(three_body)
    [limit], moon = mission.limits, mission.dynamics.surfaces[1]
    state = np.r_[moon.centre([0.0])[0] + [0, 3000, 4000], 0, 0, 0]
    assert limit.depths(state[None], 0.0) == pytest.approx(3897.03264829 - 5000 + moon.radius)


def test_every_jacobian(reference):
    outputs, times = outputs_of(list(KINDS), reference=reference), np.array([TIME])
    right = jacobian(
        lambda x: outputs.values(x[None, None], times)[0, 0], HYPERBOLA, 1e-6 * HYPERBOLA
    )
    found = outputs.jacobians(HYPERBOLA[None, None], times)[0, 0]
    sizes = np.abs(right * HYPERBOLA).max(axis=1, keepdims=True)
    assert_allclose(found * HYPERBOLA / sizes, right * HYPERBOLA / sizes, atol=1e-7)
    state = HYPERBOLA[None]
    flown = NodeOutputs.of(outputs, (0,), times, state).values(0, state)  # the simulator's own
    assert_allclose(flown, outputs.values(state[None], times)[0], rtol=1e-9)


def test_an_equatorial_orbit_is_shown_a_way_to_tilt():
    state = np.array([7000, 0, 0, 0, 7.5, 0])
    [[[slope]]] = outputs_of("inclination").jacobians(state[None, None], [0])
    assert np.linalg.norm(slope * [7000, 7000, 7000, 7.5, 7.5, 7.5]) == pytest.approx(1)


def at_longitudes(*degrees):
    angles = np.radians(degrees)
    return np.c_[np.cos(angles), np.sin(angles), np.zeros((len(angles), 4))]


@pytest.mark.parametrize("east", ["181 deg", "-179 deg"])
def test_a_slot_at_180_degrees(east):
    slot = {"kind": "bounds", "min": "179 deg", "max": east, "risk": 0.1}
    [limit] = mission_of(scenario("longitude", slot, MODELS["small_body"])).limits
    depths = limit.depths(at_longitudes(178, 179.5, -179.5, -177, 10), 0.0).max(axis=1)
    assert_allclose(np.degrees(depths), [1, -0.5, -0.5, 2, 169])


def test_a_cloud_across_the_wrap_stays_together():
    outputs = outputs_of("longitude", dynamics=MODELS["small_body"])
    assert np.degrees(np.ptp(outputs.values(at_longitudes(179, -178)[None], [0]))) == pytest.approx(
        3
    )


def test_an_expression_is_stored_as_a_tree_and_may_use_other_outputs():
    angle = {"kind": "expression", "value": sympy.deg(sympy.atan2(Y, X)), "unit": "deg"}
    mixed = sympy.Abs(VZ) * T + sympy.Symbol("semi_major_axis") + sympy.Symbol("angle")
    tables = {"angle": angle, "mixed": {"kind": "expression", "value": mixed, "unit": "km"}}
    limit = {"kind": "mean", "target": ["6 rad", "1 m"]}
    stored = json.dumps(scenario(["angle", "mixed"], limit, outputs=tables).to_dict())
    [mean] = mission_of(from_dict(json.loads(stored))).limits
    right = np.degrees(np.arctan2(-4, 5))
    axis = spiceypy.oscltx(ELLIPSE, 0.0, EARTH_GM)[9]
    found = mean.outputs.values(ELLIPSE[None, None], [TIME])[0, 0]
    assert_allclose(found, [right + 360, 2.4 * TIME + axis + right])
    assert_allclose(mean.target, [np.degrees(6), 1e-3])


def test_outputs_that_build_on_each_other_are_each_written_once():
    """Written out in full, the last would have a million million terms."""
    names = [X, Y, *sympy.symbols("a:60")]
    tables = {
        name.name: {"kind": "expression", "value": names[k] + names[k + 1], "unit": "km"}
        for k, name in enumerate(names[2:])
    }
    right = 5000 * sympy.fibonacci(60) - 4000 * sympy.fibonacci(61)
    assert values("a59", ELLIPSE, outputs=tables) == pytest.approx(float(right))


def test_an_undefined_output_is_named_with_its_cause():
    outputs = outputs_of(["eccentricity", "b_dot_r"])
    outputs.require(np.array([HYPERBOLA, np.full(6, np.nan)]), [0, 5])
    with pytest.raises(InputError, match=r"b_dot_r is undefined .* time 60 .* no hyperbola"):
        outputs.require(np.array([HYPERBOLA, ELLIPSE]), [0, 60])


@pytest.mark.parametrize(
    ("of", "table", "dynamics", "words"),
    [
        ("longtitude", None, EARTH, "did you mean longitude"),
        (["rtn", "radial"], None, EARTH, "none twice"),
        ("rtn", None, EARTH, r"of names radial, which .* there is no \[reference\]"),
        ("b_dot_t", None, MODELS["clohessy_wiltshire"], "needs inertial states about one body"),
        ("latitude", None, MODELS["clohessy_wiltshire"], "needs axes fixed to the central body"),
        ("a", {"kind": "b_plane"}, EARTH, r"outputs\.a\.kind is .b_plane."),
        ("a", {"kind": "latitude", "radius": 5}, EARTH, "radius is no option of latitude"),
        ("a", {"kind": "altitude", "body": "Mars"}, EARTH, "Mars., which this model lacks"),
        ("a", {"kind": "expression", "value": X}, EARTH, "unit is missing"),
        ("a", {"kind": "expression", "value": "x + y", "unit": ""}, EARTH, "a SymPy expression"),
        ("a", {"kind": "expression", "value": ["exec", "x"], "unit": ""}, EARTH, "no formula"),
        ("a", {"kind": "expression", "value": sympy.Symbol("a"), "unit": ""}, EARTH, "lacks"),
        ("a", {"kind": "expression", "value": sympy.gamma(X), "unit": ""}, EARTH, "not supported"),
        ("vx", {"kind": "latitude"}, EARTH, "has the name of an axis"),
        ("a b", {"kind": "latitude"}, EARTH, "give up to 40 letters"),
    ],
)
def test_bad_outputs(of, table, dynamics, words):
    with pytest.raises(InputError, match=words):
        scenario(of, dynamics=dynamics, outputs={of: table} if table else {})
