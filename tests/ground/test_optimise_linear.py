"""On linear Gaussian problems the optimum is known, from one convex program or a recursion."""

import cvxpy as cp
import numpy as np
import pytest
import sympy
from scipy.linalg import block_diag
from scipy.stats import norm

from ground.optimise import optimise
from ground.problem.scenario import Scenario
from ground.world.dynamics.custom import equations

# The cone corridor after Okamoto and Tsiotras: a planar double integrator with process noise.
STEP, SEGMENTS, RISK, NOISE = 0.2, 20, 0.005, 0.01
START = np.array([-10.0, 1, 0, 0])
FIRST, LAST = np.diag([0.1, 0.1, 0.01, 0.01]), np.diag([0.05, 0.05, 0.005, 0.005])
Q = np.array([0.01, 0.01, 0.001, 0.001])
A = np.eye(4) + STEP * np.eye(4, k=2)
B = np.kron([[STEP**2 / 2], [STEP]], np.eye(2))
WALLS = [[0.2, 1], [0.2, -1]]


def corridor(**method):
    x, y, vx, vy, ax, ay = sympy.symbols("x y vx vy ax ay")
    rates = {x: vx, y: vy, vx: ax, vy: ay}
    walls = [
        {"kind": "half_space", "normal": n, "max": 0.2, "at": "all", "risk": RISK} for n in WALLS
    ]
    return Scenario(
        name="corridor",
        dynamics=equations(rates, controls=[ax, ay], position=[x, y], velocity=[vx, vy]),
        initial={"state": START, "covariance": FIRST},
        target={"state": [0, 0, 0, 0]},
        schedule={"duration": STEP * SEGMENTS, "nodes": SEGMENTS + 1},
        disturbance={"covariance": NOISE**2 * np.eye(4)},
        constraints=[*walls, {"kind": "covariance", "of": "state", "at": "final", "max": LAST}],
        method={"objective": "effort", "state_weights": Q, **method},
    )


def covariance_steering_optimum():
    """Burns affine in all past disturbances, which no state feedback can beat."""
    sources = block_diag(np.sqrt(FIRST), NOISE * np.eye(4 * SEGMENTS))
    mean, root, cost, constraints = START, sources[:4], 0, []
    for k in range(1, SEGMENTS + 1):
        burn, response = cp.Variable(2), cp.Variable((2, 4 * k))
        cost += cp.sum_squares(burn) + cp.sum_squares(response)
        cost += Q @ cp.square(mean) + cp.sum_squares(np.diag(Q**0.5) @ root)
        mean = A @ mean + B @ burn
        next_root = cp.Variable((4, 4 * k + 4))
        constraints.append(
            next_root == cp.hstack([A @ root[:, : 4 * k] + B @ response, NOISE * np.eye(4)])
        )
        root = next_root
        for wall in np.array(WALLS):
            constraints.append(wall @ mean[:2] + norm.isf(RISK) * cp.norm(wall @ root[:2]) <= 0.2)
    constraints += [mean == 0, cp.sigma_max(np.linalg.inv(np.sqrt(LAST)) @ root) <= 1]
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)


def exact_cost(design):
    """The design's policy through the exact linear moments, with its limits checked on the way."""
    mean, covariance, cost = START, FIRST, 0
    for centre, feedforward, gain in zip(
        design.mean, design.feedforward, design.gain, strict=False
    ):
        burn = feedforward + gain @ (mean - centre)
        cost += burn @ burn + np.trace(gain @ covariance @ gain.T)
        cost += Q @ (mean**2 + np.diag(covariance))
        closed = A + B @ gain
        mean, covariance = (
            A @ mean + B @ burn,
            closed @ covariance @ closed.T + NOISE**2 * np.eye(4),
        )
        for wall in np.array(WALLS):
            assert norm.sf(0.2, wall @ mean[:2], (wall @ covariance[:2, :2] @ wall) ** 0.5) <= RISK
    assert np.linalg.eigvalsh(LAST - covariance)[0] >= 0
    assert (np.abs(mean) <= 0.01 * np.sqrt(np.diag(covariance))).all()
    return cost


def test_cone_corridor_is_within_one_percent_of_the_convex_optimum():
    design, optimum = optimise(corridor()), covariance_steering_optimum()
    cost = exact_cost(design)
    assert design.cost == pytest.approx(cost, rel=1e-6)
    assert optimum <= cost <= 1.01 * optimum
