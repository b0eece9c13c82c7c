from concurrent.futures import CancelledError
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy.integrate import DOP853

from codegen.equations import tableau
from codegen.equations.accuracy import FINEST, axis_sizes
from ground.problem.scenario import Scenario, mission_of
from ground.world.dynamics.custom import equations
from onboard_sim.flying.accuracy import loosenings
from onboard_sim.flying.compiled.flow import Legs
from onboard_sim.flying.compiled.inputs import Inputs
from onboard_sim.flying.compiled.regions import Region
from onboard_sim.flying.compiled.source import flow_of
from tests.simulation_kit import regulator

EXAMPLES = Path(__file__).parents[3] / "examples"
ONE_REVOLUTION = {"schedule.nodes": 10, "schedule.duration": 3.27}


def example(name):
    return mission_of(Scenario.load(EXAMPLES / f"{name}.toml"))


def carried(dynamics, allowed, points, start, end):
    points = np.array(points, float)
    flow_of(dynamics, np.array([start, end], float), allowed).carry(points, Legs.calm(start, end))
    return points


def test_the_coefficients_are_scipys():
    def dense(weights):
        return [weights.get(stage, 0) for stage in range(tableau.STAGES)]

    np.testing.assert_array_equal([dense(mix) for mix in tableau.MIXES], DOP853.A)
    np.testing.assert_array_equal(tableau.TIMES, DOP853.C)
    ours = map(dense, (tableau.WEIGHTS, tableau.FIFTH, tableau.THIRD))
    np.testing.assert_array_equal([*ours], [DOP853.B, DOP853.E5[:-1], DOP853.E3[:-1]])


def test_an_eccentric_orbit_closes_after_keplers_period():
    dynamics, allowed = example("two_body").dynamics, np.repeat([1e-8, 1e-11], 3)
    for speed in np.linspace(6, 9.5, 5):
        state = np.array([[8000, 0, 0, 0, 0.6 * speed, 0.8 * speed]])
        axis = 1 / (2 / 8000 - speed**2 / 398600)
        end = carried(dynamics, allowed, state, 0, 2 * np.pi * np.sqrt(axis**3 / 398600))
        np.testing.assert_allclose(end, state, atol=1e-4)


def test_the_chosen_tolerances_leave_an_error_far_below_the_spread_all_round_the_halo():
    design = regulator(Scenario.load(EXAMPLES / "halo_navigation.toml").changed(ONE_REVOLUTION))
    mission, times = mission_of(design.scenario), design.times
    flow = flow_of(mission.dynamics, times, FINEST * axis_sizes(design.mean, design.covariance))
    chosen = loosenings(design, mission, flow, times)
    assert np.median(chosen) > 1e3
    normals = np.random.default_rng(0).standard_normal((100, 6))
    flown = right = mission.initial.sample(normals)
    for node, gain in enumerate(design.gain):
        flown, right = (
            x + np.pad((x - design.mean[node]) @ gain.T, [(0, 0), (3, 0)]) for x in (flown, right)
        )
        flow.carry(flown, Legs.calm(*times[node : node + 2], chosen[node + 1]))
        right = mission.dynamics.propagate(right, *times[node : node + 2])
        assert np.abs((flown - right) / np.diag(design.covariance[node + 1]) ** 0.5).max() < 2e-3


def test_a_flight_that_fails_is_nan_and_spoils_no_other():
    mission = example("two_body")
    states = np.tile(mission.initial.mean, (40, 1))
    states[0, 0], states[5], states[17, 3:] = np.nan, 0, 0  # the last falls straight in
    ends = carried(mission.dynamics, np.repeat([1e-7, 1e-10], 3), states, 0, 3000)
    assert np.flatnonzero(np.isnan(ends).all(axis=1)).tolist() == [0, 5, 17]
    sound = mission.dynamics.propagate(states[1:2], 0, 3000)
    np.testing.assert_allclose(np.delete(ends, [0, 5, 17], 0), sound.repeat(37, 0), atol=1e-5)


def test_time_held_controls_and_every_kind_of_term_match_their_closed_forms():
    a, b, c, d, u, t = sympy.symbols("a b c d u t")
    rates = {
        a: u * sympy.cos(t),
        b: -(b**3) / 2,
        c: 2**t + sympy.atan2(t, 1) + t ** sympy.Rational(1, 3),
        d: sympy.sqrt(d) + 0 * a,
    }
    model = equations(rates, controls=[u], time=t).build()
    ends = carried(model, np.full(4, 1e-13), [[0, -1, 0, 4, 5]], 1, 3)

    def integral(t):
        return 2**t / np.log(2) + t * np.arctan(t) - np.log(1 + t * t) / 2 + 0.75 * t ** (4 / 3)

    expected = [5 * (np.sin(3) - np.sin(1)), -(3**-0.5), integral(3) - integral(1), 9, 5]
    np.testing.assert_allclose(ends[0], expected, rtol=1e-11)


def test_no_step_passes_over_a_pulse_in_time_or_a_thin_wall_in_space():
    x, a, b, t = sympy.symbols("x a b t")
    wall = sympy.tanh((x - 6) / 1e-3) - sympy.tanh((x - 6.02) / 1e-3)
    rates = {x: 1, a: sympy.exp(-(((t - 1.5) / 0.002) ** 2)), b: wall}
    model, starts = equations(rates, impulse=[x], time=t).build(), np.zeros((9, 3))
    starts[:, 0] = np.linspace(-2, 2, 9)
    ends = carried(model, np.full(3, 1e-10), starts, 0, 10)
    np.testing.assert_allclose(ends[:, 1:], [[0.002 * np.pi**0.5, 0.04]] * 9, rtol=1e-6)


def test_a_graze_of_a_moving_sphere_is_seen_however_long_the_steps():
    """Straight flights need one step, and the sphere is a thousandth of their length."""
    x, y, t = sympy.symbols("x y t")
    section = equations({x: 1, y: 0}, impulse=[x], time=t)
    out = {"kind": "keep_out", "of": ["gap", "y"], "centre": [0, 0], "radius": 1, "risk": 0.1}
    scenario = Scenario(
        name="graze",
        dynamics=section,
        initial={"state": [0, 0]},
        schedule={"times": [0, 1000]},
        outputs={"gap": {"kind": "expression", "value": x - 700 + t, "unit": ""}},
        constraints=[out | {"at": "always"}],
    )
    model, ball = section.build(), Region(mission_of(scenario).limits[0], 0, 0.0, 0.0)
    flow = flow_of(model, np.array([0, 1000.0]), np.full(2, 1e-8), [ball])
    points = np.random.default_rng(0).uniform([-100, 0.99], [100, 1.01], (501, 2))
    entered = np.zeros((1, len(points)), bool)
    flow.carry(points, Legs.calm(0, 1000), entered=entered)
    np.testing.assert_array_equal(entered[0], points[:, 1] < 1)
    flow.halt()
    with pytest.raises(CancelledError):
        flow.carry(points, Legs.calm(0, 1000))


def test_a_path_is_fitted_to_its_accuracy_even_across_a_jump():
    def path(times):
        return np.c_[np.sin(times), np.cos(3 * times) + (times > 7.3), np.full(len(times), 2)]

    inputs = Inputs(np.array([0, 5, 40.0]))
    assert inputs.add(path) == inputs.add(path) == ["u0", "u1", 2]
    pieces = inputs.fitted()
    for time in np.random.default_rng(0).uniform(0, 40, 200):
        piece = pieces.over(time, time)
        within = np.interp(time, piece.edges, [-1, 1])
        found = np.polyval(piece.coefficients[0], within)
        np.testing.assert_allclose(found, path(np.array([time]))[0, :2], atol=1e-9)


def test_an_axis_that_the_forecast_leaves_at_zero_still_has_a_size():
    mean, covariances = np.array([[7000, 0.0], [6000, 0]]), np.array([np.diag([1, 0.0])] * 2)
    assert (axis_sizes(mean, covariances) > 0).all()
    assert (axis_sizes(0 * mean, 0 * covariances) > 0).all()
