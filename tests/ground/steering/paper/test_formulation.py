"""The paper's formulation on a mass on a spring, whose dispersions have a closed form."""

import numpy as np
import pytest
import sympy
from scipy import stats
from scipy.linalg import expm

from ground.optimise import optimise
from ground.problem.scenario import Scenario
from ground.world.dynamics.custom import equations

X, V = sympy.symbols("x v")
MOTION, SIGMA, STEPS = np.array([[0, 1.0], [-1, 0]]), 0.1, 100


def design(limit, **tables):
    usual = {
        "name": "spring",
        "dynamics": equations({X: V, V: -X}, position=[X], velocity=[V]),
        "initial": {"state": [1, 0], "state_3sigma": 3 * SIGMA},
        "target": {"state": [-0.5, 0]},
        "schedule": {"duration": 4, "nodes": 4},
        "constraints": [limit],
        "method": {"formulation": "paper"},
        "solver": {"acceptance": "original", "radius": 1, "max_radius": 2},
    }
    return optimise(Scenario(**usual | tables))


def positions(found, density=0.0):
    """The mean and the sigma of x at short steps, with white noise of that density."""
    mean, covariance, path = np.array([1.0, 0]), SIGMA**2 * np.eye(2), []
    for node, step in enumerate(np.diff(found.times) / STEPS):
        gain, flow = np.outer([0, 1], found.gain[node]), expm(MOTION * step)
        mean = mean + np.r_[0, found.feedforward[node]] + gain @ (mean - found.mean[node])
        covariance = (np.eye(2) + gain) @ covariance @ (np.eye(2) + gain).T
        kick = np.diag([0, density**2 * step / 2])
        for _ in range(STEPS):
            mean, covariance = flow @ mean, flow @ (covariance + kick) @ flow.T + kick
            path.append((mean[0], covariance[0, 0] ** 0.5))
    return np.transpose(path)


def test_a_wall_binds_between_the_nodes():
    wall = {"kind": "half_space", "normal": [-1], "max": 0.65, "at": "always", "risk": 0.01}
    means, sigmas = positions(
        design(wall, schedule={"duration": 5.1, "nodes": 4}, target={"state": [-0.2, 0.6]})
    )
    reach = stats.norm.isf(wall["risk"]) * sigmas - means
    assert 0.63 < reach.max() < 0.65
    assert reach[STEPS - 1 :: STEPS].max() < reach.max() - 0.002


def test_a_spread_binds_under_white_noise():
    spread = {"kind": "spread", "of": "position", "at": "final", "max_3sigma": 0.15}
    tables = {
        "disturbance": {"acceleration": 0.03},
        "method": {"formulation": "paper", "points": 64},
    }
    means, sigmas = positions(design(spread, **tables), 0.03)
    assert means[-1] == pytest.approx(-0.5, abs=1e-3)
    assert 0.14 < 3 * sigmas[-1] < 0.15
