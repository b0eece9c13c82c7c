"""The [filter] table: its schedule, its expressions and its refusals."""

import json
import pickle

import numpy as np
import pytest
import sympy

from ground.errors import InputError
from ground.problem.scenario import Scenario, from_dict, mission_of
from ground.world.dynamics.custom import equations
from ground.world.dynamics.surfaces import Surface
from ground.world.dynamics.system import TIME, variables
from ground.world.tracking.filter import PARAMETERS
from ground.world.tracking.hiding import Obstacles
from tests.ground.kit import MASS_RATIO, tables

RANGE = {"kind": "range", "to": [0, 0, 0], "sigma": "1 m", "every": "200 s"}
STATION = {"latitude": "35 deg", "longitude": "-117 deg", "elevation_mask": "10 deg"}
x, y, vx, vy, t = sympy.symbols("x y vx vy t")


def scenario(*measurements, model="clohessy_wiltshire", **keys):
    return Scenario(**tables(model, filter={"measurements": list(measurements), **keys}))


def tracking(*measurements, **keys):
    return mission_of(scenario(*measurements, **keys)).filter


def evaluate(built, entry, state, part="value"):
    values = dict(zip(variables(len(state)), state, strict=True))
    values |= dict(zip(PARAMETERS, built.parameters[entry], strict=True))
    expression = getattr(built.channels[built.channel[entry]], part)
    return float(expression.subs(values | {TIME: built.times[entry]}))


def test_measurements_are_in_order_of_time_and_then_as_listed():
    built = tracking(
        RANGE | {"every": 900}, RANGE | {"kind": "range_rate", "sigma": 1, "every": 600}
    )
    assert built.times.tolist() == [0, 0, 600, 900, 1200, 1800, 1800]
    assert built.channel.tolist() == [0, 1, 1, 0, 1, 0, 1]
    assert built.serves.tolist() == [0, 0, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("cutoff", "serves"),
    [
        ("200 s", [1, 1, 1, 2, 2, 2, 3, 3, 3]),
        ("201 s", [1, 1, 2, 2, 2, 3, 3, 3]),
        (1200, [2, 3, 3, 3]),
    ],
)
def test_a_measurement_serves_the_nodes_at_least_the_cutoff_later(cutoff, serves):
    assert tracking(RANGE, cutoff=cutoff).serves.tolist() == serves


def test_rounding_does_not_move_a_measurement_past_its_node():
    written = tables(filter={"measurements": [RANGE | {"every": 0.1}]})
    mission = mission_of(Scenario(**written | {"schedule": {"duration": 2.1, "nodes": 8}}))
    assert mission.filter.times[::3].tolist() == mission.times.tolist()
    assert mission.filter.serves[::3].tolist() == list(range(8))


def test_windows_keep_the_multiples_within_them_once():
    windows = [["250 s", "10 min"], [0, 0], [400, 800]]
    assert tracking(RANGE | {"windows": windows}).times.tolist() == [0, 400, 600, 800]
    passes = RANGE | {"every": 100, "windows": [[50, 200]], "windows_repeat": 800}
    assert tracking(passes).times.tolist() == [100, 200, 900, 1000, 1700, 1800]


def test_a_fast_cadence_is_counted_only_within_its_windows():
    assert len(tracking(RANGE | {"every": "1 ms", "windows": [[5, 5.1]]}).times) == 101


def test_each_kind_has_its_value():
    to = {"to": [1, 1, 1], "every": 1800, "sigma": 1}
    built = tracking(
        *(to | {"kind": kind} for kind in ("range", "range_rate", "angles")),
        {"kind": "position", "every": 1800, "sigma": ["1 m", "2 m", "3 m"]},
        {"kind": "expression", "every": 1800, "sigma": 1, "value": x * vy + t},
    )
    state = [4, 5, 13, 0.1, 0.2, 0.3]
    right = [13, 4.7 / 13, np.arctan2(-4, -3), -np.arcsin(12 / 13), 4, 5, 13, 1800.8]
    assert [evaluate(built, entry, state) for entry in range(8, 16)] == pytest.approx(right)
    assert [channel.wraps for channel in built.channels].index(True) == 2
    assert [channel.actual.sigma for channel in built.channels[4:7]] == [1e-3, 2e-3, 3e-3]


def test_a_body_and_a_bare_sigma_are_in_the_models_units():
    built = tracking(RANGE | {"to": "Moon", "sigma": 1e-6, "every": 0.4}, model="cr3bp")
    length = 389703.264829278
    assert evaluate(built, 0, [0] * 6) == pytest.approx((1 - MASS_RATIO) * length)
    assert built.channels[0].actual.sigma == pytest.approx(1e-6 * length)


def test_a_station_sees_what_is_above_its_mask():
    written = tables("two_body", filter={"measurements": [RANGE | {"to": STATION}]})
    written["initial"] |= {"epoch": "2027-01-01T00:00:00 UTC"}
    built = mission_of(Scenario(**written)).filter
    place, velocity, zenith = built.parameters[3].reshape(3, 3)
    assert np.degrees(np.arcsin(zenith[2])) == pytest.approx(35, abs=0.2)  # the pole has precessed
    east = velocity / np.linalg.norm(velocity)
    for degrees, seen in ((9.9, False), (10.1, True), (-30, False), (90, True)):
        sight = np.sin(np.radians(degrees)) * zenith + np.cos(np.radians(degrees)) * east
        state = [*(place + 900 * sight), 0, 0, 0]
        assert (evaluate(built, 3, state, "visible") >= 0) == seen
        assert evaluate(built, 3, state) == pytest.approx(900)


def planar(*measurements, **groups):
    model = equations({x: vx, y: vy, vx: -x, vy: -y}, impulse=[vx, vy], **groups)
    return Scenario(
        name="planar",
        dynamics=model,
        initial={"state": [1, 0, 0, 1], "state_3sigma": 0.1},
        target={"state": [0, 1, -1, 0]},
        schedule={"duration": 2, "nodes": 3},
        filter={"measurements": [{"sigma": 0.1, "every": 1} | each for each in measurements]},
    )


def test_a_users_planar_model_has_one_angle():
    built = mission_of(planar({"kind": "angles", "to": [0, 2]}, position=[x, y])).filter
    assert len(built.channels) == 1
    assert evaluate(built, 0, [2, 0, 0, 0]) == pytest.approx(0.75 * np.pi)
    with pytest.raises(InputError, match=r"measurements\[0\].kind needs a position"):
        planar({"kind": "range", "to": [0, 2]})


def test_an_expression_survives_json_and_pickling():
    first = planar({"kind": "expression", "value": sympy.exp(x) * vy**2})
    for copy in (
        from_dict(json.loads(json.dumps(first.to_dict()))),
        pickle.loads(pickle.dumps(first)),
    ):
        assert evaluate(mission_of(copy).filter, 0, [1, 0, 0, 3]) == pytest.approx(9 * np.e)


def test_notes():
    assert tracking(RANGE).notes == ()
    assert "early enough" in mission_of(scenario(RANGE, cutoff="21 min")).notes[0]
    assert "3,601 times" in tracking(RANGE | {"every": 0.5}).notes[0]


def expression(value):
    return {"kind": "expression", "value": value, "to": None, "sigma": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "rnage"}, "kind is .*did you mean range"),
        ({"sigma": "1 m/s"}, "sigma is .*a speed; give a length"),
        ({"sigma": 0}, "sigma is 0.0; give a positive"),
        ({"every": "1e-9 s"}, "every gives 1,800,000,000,00. measurements"),
        ({"to": None}, "to is missing"),
        ({"to": 3}, "to must be a body's name"),
        ({"to": [0, 0]}, "to has 2 values"),
        ({"to": "Mars"}, 'to names "Mars", a body that this model lacks'),
        ({"to": STATION}, "to is a ground station, which needs"),
        ({"to": STATION | {"latitude": 35}}, 'to.latitude has no unit; .*"35 deg"'),
        ({"to": STATION | {"latitude": "95 deg"}}, "to.latitude is 95°"),
        ({"to": STATION | {"height": 700}}, "to.height is 700 km"),
        ({"to": STATION | {"mask": 0}}, 'to has the unknown key "mask"'),
        ({"windows": [[10, 20]]}, "windows hold no multiple"),
        ({"windows": [[20, 10]]}, r"windows\[0\] ends before"),
        ({"windows": [[20]]}, r"windows\[0\] needs a start and an end"),
        ({"windows_repeat": 5}, "windows_repeat is given without"),
        ({"windows": [[0, 1]], "windows_repeat": 1e-9}, "windows_repeat gives over"),
        ({"bias": [1, 2]}, "bias has 2 values"),
        (expression("x**2"), "value has .*build it in Python"),
        (expression(sympy.Symbol("vxx")), "value has .*did you mean vx"),
        (expression(t), "value does not depend on the state"),
        (expression(sympy.gamma(x)), "value cannot be stored: .*gamma"),
        (expression(["eval", "x"]), "value"),
    ],
)
def test_a_wrong_measurement_is_named(change, message):
    with pytest.raises(InputError, match=r"^filter.measurements\[1\]." + message):
        scenario(RANGE, RANGE | change)


def test_too_many_times_in_all_are_refused():
    with pytest.raises(InputError, match="different times, more than the limit of 20,000"):
        scenario(RANGE | {"every": 0.1}, RANGE | {"every": 0.13})


def test_navigation_is_refused_beside_a_filter():
    with pytest.raises(InputError, match="filter and navigation are both given"):
        scenario(RANGE).changed({"navigation.position_3sigma": "1 m"})


def test_a_station_far_above_any_ground_is_doubted():
    def notes(height):
        ranging = RANGE | {"to": STATION | {"height": height}}
        written = tables("two_body", filter={"measurements": [ranging]})
        written["initial"] |= {"epoch": "2026-03-01T00:00:00 TDB"}
        return mission_of(Scenario(**written)).filter.notes

    assert "85 km, where the Earth has no ground" in notes(85)[0] and notes("85 m") == ()


def test_a_body_hides_what_is_behind_its_ellipsoid_and_gives_a_beacon_a_horizon():
    flat = Surface("Flat", 2, 1, lambda t: np.zeros((1, 3)), lambda t: np.eye(3)[2:])

    def hides(end, *positions):
        obstacles = Obstacles([flat], np.zeros(1), np.array([end], float))
        return obstacles.hide(0, np.transpose(positions)).tolist()

    assert hides([9, 0, 0.99], [-9, 0, 0.99], [3, 0, 0.99], [-9, 0, 1.2]) == [True, False, False]
    assert hides([9, 1.99, 0], [-9, 1.99, 0], [-9, 2.1, 0]) == [True, False]
    assert hides([1.9, 0, 0], [2, 9, 0], [1.8, 9, 0]) == [False, True]
    assert hides([0, 0, 0], [9, 0, 0], [-9, 0, 0]) == [False, False]
