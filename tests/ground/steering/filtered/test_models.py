"""Each kind of measurement in each model, against batch least squares on finite differences."""

import erfa
import numpy as np
import pytest
import sympy

from ground.problem.scenario import Scenario, mission_of
from ground.steering.filtered.knowledge import forecast_knowledge
from ground.world.dynamics.custom import equations
from tests.ground.kit import MASS_RATIO, jacobian, tables
from tests.tracking_kit import coast, coasting_path, relative_error

x, y, z, vx, vy, vz = sympy.symbols("x y z vx vy vz")
STEPS = 6  # of the cadence, in the mission
MEASURED = {
    "range": lambda offset: [np.linalg.norm(offset[:3])],
    "range_rate": lambda offset: [offset[:3] @ offset[3:] / np.linalg.norm(offset[:3])],
    "angles": lambda offset: [
        np.arctan(offset[1] / offset[0]),
        np.arcsin(offset[2] / np.linalg.norm(offset[:3])),
    ],
    "position": lambda offset: offset[:3],
    "expression": lambda offset: [offset[0] * offset[4]],
}


def least_squares(mission, measure):
    """The final covariance of the state and the constants, the latter in their own sigmas.

    `measure(step, state, bias)` gives the measurements of one time, each divided by its sigma. The
    unknowns are the initial state, the constants and one bias, all whitened by their priors.
    """
    dynamics, times = mission.dynamics, np.linspace(0, mission.times[-1], STEPS + 1)
    means, sigmas = np.reshape([(c.mean, c.sigma) for c in dynamics.constants], (-1, 2)).T

    def state_at(time, unknowns):
        start = mission.initial.mean + np.sqrt(np.diag(mission.initial.covariance)) * unknowns[:6]
        constants = means + sigmas * unknowns[6:-1]
        return dynamics.propagate(start[None], 0, time, constants=constants[None])[0]

    def data(unknowns):
        states = [state_at(time, unknowns) for time in times]
        return np.concatenate([measure(*each, unknowns[-1]) for each in enumerate(states)])

    zero = np.zeros(7 + len(means))
    design = jacobian(data, zero, 0.1)
    final = jacobian(lambda each: np.r_[state_at(times[-1], each), each[6:-1]], zero, 0.1)
    return final @ np.linalg.solve(np.eye(len(zero)) + design.T @ design, final.T)


def assert_knowledge_is(mission, right):
    assert relative_error(forecast_knowledge(coasting_path(mission)).errors[-1], right) < 1e-3
    assert relative_error(coast(mission, 512)[1].covariance, right[:6, :6]) < 0.02


def model_tables(model):
    """A scenario's tables, a `to` that it takes, and the position of that end."""
    if model == "own":
        rates = {x: vx, y: vy, z: vz, vx: -1e-6 * x**3, vy: -1e-3 * vy, vz: 1e-6 * sympy.sin(y)}
        units = dict.fromkeys([x, y, z], "km") | dict.fromkeys([vx, vy, vz], "km/s")
        own = equations(rates, position=[x, y, z], velocity=[vx, vy, vz], units=units)
        return tables(nodes=3, dynamics=own), [4, 5, 6], [4, 5, 6]
    ends = {
        "cr3bp": ("Moon", [(1 - MASS_RATIO) * 389703.264829278, 0, 0]),
        "clohessy_wiltshire": (["-5 km", "2 km", 0], [-5, 2, 0]),
    }
    return tables(model, nodes=3), *ends.get(model, ("centre", [0, 0, 0]))


@pytest.mark.parametrize("kind", MEASURED)
@pytest.mark.parametrize("model", ["two_body", "cr3bp", "clohessy_wiltshire", "small_body", "own"])
def test_a_biased_measurement_within_a_window(model, kind):
    written, to, place = model_tables(model)
    written["initial"] |= {"position_3sigma": "3 m", "velocity_3sigma": "3 mm/s"}
    step = written["schedule"]["duration"] / STEPS
    keys = {"kind": kind, "every": step, "windows": [[0.5 * step, 4.5 * step]]}
    plain = mission_of(Scenario(**written))
    if kind == "expression":
        keys["value"] = x * vy
    if kind in ("position", "expression"):
        place = [0, 0, 0]
    else:
        keys["to"] = to

    def value(state):
        return np.array(MEASURED[kind](state - np.r_[place, 0, 0, 0]))

    # As exact as the prior, so that both count.
    slope = jacobian(value, plain.initial.mean, np.repeat([1e-3, 1e-6], 3))[0]
    sigma = float(np.sqrt(slope @ plain.initial.covariance @ slope))
    unit = {"range": "km", "position": "km", "range_rate": "km/s"}.get(kind)
    keys["sigma"] = f"{sigma} {unit}" if unit else sigma
    keys["bias_sigma"] = [keys["sigma"]] + [0] * (len(value(plain.initial.mean)) - 1)
    mission = mission_of(Scenario(**written, filter={"measurements": [keys]}))

    def measure(step, state, bias):
        values = value(state) / sigma
        values[0] += bias
        return values if 1 <= step <= 4 else []

    assert_knowledge_is(mission, least_squares(mission, measure))


def test_a_masked_station_and_an_uncertain_drag_in_the_ephemeris():
    """The station is turned by ERFA, without the pole's motion or UT1 − UTC, which are small."""
    latitude, longitude, mask, step = np.radians(5), np.radians(-158), np.radians(10), 100
    station = {"latitude": "5 deg", "longitude": "-158 deg", "elevation_mask": "10 deg"}
    drag = {"cd_area_to_mass": "2 m^2/kg", "cd_area_to_mass_3sigma": "1 m^2/kg"}
    written = tables(
        dynamics={"model": "ephemeris", "centre": "Earth", "drag": drag},
        schedule={"duration": STEPS * step, "nodes": 3},
        filter={"measurements": [{"kind": "range", "to": station, "sigma": 1e-3, "every": step}]},
    )
    written["initial"] |= {"epoch": "2026-03-01T00:00:00 UTC", "state": [6778, 0, 0, 0, 7, 3.1]}
    mission, seen = mission_of(Scenario(**written)), set()

    def measure(index, state, bias):
        day, seconds = sum(erfa.cal2jd(2026, 3, 1)), index * step
        to_icrf = erfa.c2t06a(day, (seconds + 69.184) / 86400, day, seconds / 86400, 0, 0).T
        sight = state[:3] - to_icrf @ erfa.gd2gc(1, longitude, latitude, 0) / 1e3
        if sight @ to_icrf @ erfa.s2c(longitude, latitude) < np.sin(mask) * np.linalg.norm(sight):
            return []
        seen.add(index)
        return [np.linalg.norm(sight) / 1e-3]

    right = least_squares(mission, measure)
    assert 2 < len(seen) < STEPS  # the pass ends on the way
    assert_knowledge_is(mission, right)


def test_a_measurement_may_have_a_kink():
    def knowledge(value):
        keys = {"kind": "expression", "value": value, "sigma": 0.01, "every": 200}
        return coast(mission_of(Scenario(**tables(nodes=2, filter={"measurements": [keys]}))))[1]

    # y stays negative.
    assert relative_error(knowledge(abs(y)).covariance, knowledge(-y).covariance) < 1e-9
