from pathlib import Path

import numpy as np
import pytest
import sympy

from ground.problem.scenario import Scenario, mission_of
from ground.world.dynamics.custom import equations
from onboard_sim.flying.flow import CompiledDynamics, allowed_error

EXAMPLES = Path(__file__).parents[3] / "examples"


def example(name):
    return mission_of(Scenario.load(EXAMPLES / f"{name}.toml"))


def test_an_eccentric_orbit_closes_after_keplers_period():
    dynamics = CompiledDynamics.of(example("two_body").dynamics, np.repeat([1e-8, 1e-11], 3))
    speeds = np.linspace(6, 9.5, 5)
    for speed in speeds:
        state = np.array([[8000, 0, 0, 0, 0.6 * speed, 0.8 * speed]])
        axis = 1 / (2 / 8000 - speed**2 / 398600)
        end = dynamics.propagate(state, 0, 2 * np.pi * np.sqrt(axis**3 / 398600))
        np.testing.assert_allclose(end, state, atol=1e-4)


@pytest.mark.parametrize("thinnest", [False, True])
def test_the_error_is_far_below_the_spread_all_round_the_halo(thinnest):
    mission, sigma = example("halo_cut4"), np.repeat([100, 1e-3], 3)
    mean = [mission.initial.mean]
    for _ in range(9):
        mean.append(mission.dynamics.propagate(mean[-1][None], 0, mission.times[1])[0])
    allowed = allowed_error(np.array(mean), np.tile(sigma, (10, 1)), thinnest)
    dynamics = CompiledDynamics.of(mission.dynamics, allowed)
    for centre in mean:
        states = centre + 3 * sigma * np.random.default_rng(0).standard_normal((37, 6))
        gap = dynamics.propagate(states, 0, mission.times[1]) - mission.dynamics.propagate(
            states, 0, mission.times[1]
        )
        assert np.abs(gap / sigma).max() < (1e-8 if thinnest else 1e-4)


def test_a_flight_that_fails_is_nan_and_spoils_no_other():
    mission = example("two_body")
    dynamics = CompiledDynamics.of(mission.dynamics, np.repeat([1e-7, 1e-10], 3))
    states = np.tile(mission.initial.mean, (40, 1))
    states[0, 0], states[5], states[17, 3:] = np.nan, 0, 0  # the last falls straight in
    ends = dynamics.propagate(states, 0, 3000)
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
    ends = CompiledDynamics.of(model, np.full(4, 1e-13)).propagate(
        np.array([[0.0, -1, 0, 4]]), 1, 3, np.array([[5.0]])
    )

    def integral(t):
        return 2**t / np.log(2) + t * np.arctan(t) - np.log(1 + t * t) / 2 + 0.75 * t ** (4 / 3)

    expected = [5 * (np.sin(3) - np.sin(1)), -(3**-0.5), integral(3) - integral(1), 9]
    np.testing.assert_allclose(ends[0], expected, rtol=1e-11)


def test_an_axis_that_the_forecast_leaves_at_zero_is_still_allowed_an_error():
    mean, sigma = np.array([[7000, 0.0], [6000, 0]]), np.array([[1, 0.0], [2, 0]])
    assert (allowed_error(mean, sigma) > 0).all()
    assert (allowed_error(0 * mean, 0 * sigma) > 0).all()
