"""The Riccati passes against closed forms, a convex program and random flights."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from ground.problem.scenario import Scenario
from ground.solving.reserve import first_bounds
from ground.steering.riccati import reweighting
from ground.steering.riccati.model import local_model
from ground.steering.riccati.passes import first_iterate
from ground.steering.riccati.search import Search
from tests.ground.hill_kit import A, B, exact_moments, holding, spread, widest
from tests.ground.kit import NOISE, tables
from tests.ground.solving_kit import posed

SEARCH = Search(lambda _: None)


def first(scenario, objective="dv99"):
    problem = posed(scenario.changed({"method.dense_check": False}))
    model = local_model(problem.nominal, problem.limits)
    return first_iterate(model, objective, first_bounds(problem, 1.0))


def steered(scenario, objective):
    return SEARCH.settled(SEARCH.annealed(first(scenario, objective)), moves=4)


@pytest.mark.parametrize("objective", ["dv99", "expected_dv", "cvar", "effort"])
def test_the_covariances_are_the_closed_forms_and_ride_the_limit(objective):
    noise = {"navigation": NOISE["navigation"], "disturbance": {"acceleration": "0.02 mm/s^1.5"}}
    scenario = holding(spread("25 m"), **noise)
    steering = steered(scenario, objective)
    unit, (means, exact) = (
        steering.model.nominal.scales.state,
        exact_moments(scenario, steering.policy),
    )
    assert_allclose(
        steering.moments.covariance[:, :6, :6], exact / np.outer(unit, unit), rtol=1e-3, atol=1e-3
    )
    assert widest(exact[-1]) == pytest.approx(0.025, rel=3e-3)
    assert_allclose((means[-1] - [0, -0.2, 0, 0, 0, 0]) / unit, 0, atol=1e-6)


def test_the_bound_is_that_of_the_convex_program(monkeypatch):
    """Without noise, each burn may be any linear function of the first error."""
    scenario = holding(spread("20 m"))
    root, flow = np.diag([10.0] * 3 + [0.05] * 3) / 3, expm(A * 900)  # in metres
    responses = [cp.Variable((3, 6)) for _ in range(5)]
    for response in responses:
        root = flow @ (root + B @ response / 1e3)
    cost = cp.Minimize(sum(map(cp.sigma_max, responses)))
    least = cp.Problem(cost, [3 * cp.sigma_max(root[:3]) <= 20]).solve(cp.CLARABEL)
    monkeypatch.setattr(reweighting, "MEAN_WEIGHT", 0)
    steering = steered(scenario, "dv99")
    sigmas = 1e6 * steering.model.nominal.scales.burn * steering.burns.sigma
    assert sigmas.sum() == pytest.approx(least, rel=0.01)


def test_the_second_order_moments_are_what_random_flights_under_the_gains_show():
    wide = {"state": [7000, 0, 0, 0, 7.546, 0], "state_3sigma": [9] * 3 + [0.009] * 3}
    keys = tables("two_body", nodes=5, initial=wide, constraints=[spread("1e4 km")], target={})
    moments = first(Scenario(**keys)).moments
    nominal = moments.model.nominal
    unit, dynamics = nominal.scales.state, nominal.mission.dynamics
    linear = np.random.default_rng(0).multivariate_normal(
        np.zeros(6), moments.model.noises.first, 40_000
    )
    flown = linear.copy()
    for node, gain in enumerate(moments.gains):
        start = nominal.states[node] + unit * flown
        start[:, 3:] += nominal.scales.burn * flown @ gain.T
        flown = (dynamics.propagate(start, 0, 900) - nominal.states[node + 1]) / unit
        linear = linear @ moments.loops[node].T
    beyond = flown - linear
    size = beyond.std(axis=0)
    assert_allclose(moments.drifted[-1, :6] / size, beyond.mean(axis=0) / size, atol=0.03)
    assert_allclose(np.diag(moments.second[-1]) ** 0.5, size, rtol=0.04)
