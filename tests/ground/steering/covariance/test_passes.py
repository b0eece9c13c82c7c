"""The Riccati passes against closed forms, a convex program and random flights."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from ground.convex.conic import Clarabel
from ground.problem.scenario import Scenario
from ground.solving.problem import pose
from ground.steering.covariance.model import local_model
from ground.steering.covariance.passes import first_pass
from ground.steering.covariance.search import Search
from tests.ground.hill_kit import A, B, exact_moments, holding, spread, widest
from tests.ground.kit import NOISE, tables

SEARCH = Search(lambda _: None)


def steered(scenario, objective, thrift=0.0):
    problem = pose(scenario, Clarabel())
    first = first_pass(local_model(problem.nominal, problem.plant), objective, problem.bounds)
    return SEARCH.settled(SEARCH.annealed(replace(first, thrift=thrift)), least=4)


@pytest.mark.parametrize("objective", ["dv99", "expected_dv", "cvar", "effort"])
def test_the_covariances_are_the_closed_forms_and_ride_the_limit(objective):
    noise = {"navigation": NOISE["navigation"], "disturbance": {"acceleration": "0.02 mm/s^1.5"}}
    scenario = holding(spread("25 m"), **noise)
    steering = steered(scenario, objective, thrift=0.1)
    unit, (means, exact) = (
        steering.model.nominal.scales.state,
        exact_moments(scenario, steering.policy),
    )
    assert_allclose(
        steering.covariance[:, :6, :6], exact / np.outer(unit, unit), rtol=1e-3, atol=1e-3
    )
    assert widest(exact[-1]) == pytest.approx(0.025, rel=3e-3)
    assert_allclose((means[-1] - [0, -0.2, 0, 0, 0, 0]) / unit, 0, atol=1e-6)


def test_the_bound_is_that_of_the_convex_program():
    """Without noise, each burn may be any linear function of the first error."""
    scenario = holding(spread("20 m"))
    root, flow = np.diag([10.0] * 3 + [0.05] * 3) / 3, expm(A * 900)  # in metres
    responses = [cp.Variable((3, 6)) for _ in range(5)]
    for response in responses:
        root = flow @ (root + B @ response / 1e3)
    cost = cp.Minimize(sum(map(cp.sigma_max, responses)))
    least = cp.Problem(cost, [3 * cp.sigma_max(root[:3]) <= 20]).solve(cp.CLARABEL)
    steering = steered(scenario, "dv99", thrift=0.02)
    sigmas = 1e6 * steering.model.nominal.scales.burn * steering.burns.sigma
    assert sigmas.sum() == pytest.approx(least, rel=0.01)


def test_the_drift_and_residual_are_what_random_points_show():
    wide = {"state": [7000, 0, 0, 0, 7.546, 0], "state_3sigma": [30] * 3 + [0.03] * 3}
    keys = tables("two_body", nodes=2, initial=wide, constraints=[spread("1e4 km")], target={})
    problem = pose(Scenario(**keys), Clarabel())
    model, unit = local_model(problem.nominal, problem.plant), problem.nominal.scales.state
    covariance = np.zeros((2, 9, 9))
    covariance[0, :6, :6] = model.covariance
    drift, residual, _ = replace(model, coherence=np.ones(1)).nonlinear(covariance)

    errors = np.random.default_rng(0).multivariate_normal(np.zeros(6), model.covariance, 40_000)
    start = problem.nominal.states[0] + unit * np.vstack([np.zeros(6), errors])
    ends = problem.mission.dynamics.propagate(start, 0, 900) / unit
    beyond = ends[1:] - ends[0] - errors @ model.flow[0, :, :6].T
    size = beyond.std(axis=0)
    assert_allclose(drift[0] / size, beyond.mean(axis=0) / size, atol=0.02)
    assert_allclose(np.diag(residual[0]) ** 0.5, size, rtol=0.03)
