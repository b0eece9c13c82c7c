"""The analysis and the points' filters against Gaussian conditioning, done in one batch."""

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

from ground.points.cloud import Cloud
from ground.steering.filtered.knowledge import forecast_knowledge
from tests.ground.kit import GM, mission
from tests.tracking_kit import coasting_path, fly_filtered, paired_start, relative_error

NODES, SEGMENT, EVERY = 5, 600, 200
DENSITY, FIX, RATE, BIAS = 2e-6, 0.02, 3e-5, 4e-5
PRIOR = np.repeat([0.03, 2e-5], 3)
JUMP = np.repeat([0.004, 0], 3)
BURN_ERROR = {"impulsive": 1e-5, "held": 2e-8}
GAIN = {
    "impulsive": -np.hstack([np.eye(3) / 900, 0.7 * np.eye(3)]),
    "held": -np.hstack([np.eye(3) / 900, 0.9 * np.eye(3)]) / SEGMENT,
}


def tracked(control, cutoff):
    vx, vy = sympy.symbols("vx vy")
    rate = {"kind": "expression", "value": vx - 2 * vy, "sigma": RATE, "bias_sigma": BIAS}
    error = BURN_ERROR[control]
    return mission(
        control=control,
        nodes=NODES,
        execution={"fixed_magnitude": error, "fixed_pointing": error},
        disturbance={"acceleration": DENSITY, "covariance": np.diag(JUMP**2)},
        filter={
            "cutoff": cutoff,
            "measurements": [
                {"kind": "position", "sigma": FIX, "every": 2 * EVERY},
                rate | {"every": EVERY},
            ],
        },
    )


def closed_form(control, cutoff):
    """The states and estimates at each node, as matrices on one long vector of unit normals."""
    n = (GM / 7000**3) ** 0.5
    a = np.eye(9, k=3)
    a[3:6, :6] = [[3 * n**2, 0, 0, 0, 2 * n, 0], [0, 0, 0, -2 * n, 0, 0], [0, 0, -(n**2), 0, 0, 0]]
    step = expm(a * EVERY)
    density = np.diag(np.repeat([0, DENSITY**2], 3))
    van_loan = expm(np.block([[-a[:6, :6], density], [0 * density, a[:6, :6].T]]) * EVERY)
    white = np.linalg.cholesky(van_loan[6:, 6:].T @ van_loan[:6, 6:])
    sources = iter(np.eye(200))

    def draw(count):
        return np.array([next(sources) for _ in range(count)])

    state, held, bias = PRIOR[:, None] * draw(6), np.zeros((3, 200)), BIAS * draw(1)
    data, states, estimates = [], [], []
    for time in range(0, (NODES - 1) * SEGMENT + 1, EVERY):
        if time:
            state = step[:6] @ np.vstack([state, held]) + white @ draw(6)
            state += JUMP[:, None] * draw(6) if time % SEGMENT == 0 else 0
        if time % (2 * EVERY) == 0:
            data += [(time, row) for row in state[:3] / FIX + draw(3)]
        data += [(time, row) for row in (state[3] - 2 * state[4] + bias) / RATE + draw(1)]
        if time % SEGMENT == 0:
            known = np.reshape([row for taken, row in data if taken <= time - cutoff], (-1, 200))
            states.append(state)
            estimates.append(state @ np.linalg.pinv(known) @ known)
            burn = GAIN[control] @ estimates[-1] + BURN_ERROR[control] * draw(3)
            if control == "held":
                held = burn
            else:
                state = state + np.vstack([0 * burn, burn])
    return np.array(states), np.array(estimates), np.linalg.matrix_power(step, SEGMENT // EVERY)


def squares(roots):
    return roots @ roots.swapaxes(-1, -2)


def path_of(flown):
    return coasting_path(flown, np.tile(flown.initial.mean, (NODES, 1)))


CASES = pytest.mark.parametrize(
    ("control", "cutoff"),
    [("impulsive", 0), ("impulsive", 200), ("impulsive", 1300), ("held", 250), ("held", 700)],
)


@CASES
def test_the_analysis_gives_the_conditional_covariances(control, cutoff):
    states, estimates, flow = closed_form(control, cutoff)
    knowledge = forecast_knowledge(path_of(tracked(control, cutoff)))
    assert relative_error(knowledge.errors, squares(estimates - states)) < 1e-4
    closed_loop = flow[:6, :6] + flow[:6, 6:] @ GAIN[control]
    if control == "impulsive":
        closed_loop = flow[:6, :6] + flow[:6, 3:6] @ GAIN[control]
    news = np.concatenate([estimates[:1], estimates[1:] - closed_loop @ estimates[:-1]])
    assert relative_error(knowledge.learned, squares(news), squares(states)) < 1e-4
    assert knowledge.notes == ()


@CASES
def test_the_points_have_the_covariances_of_the_closed_loop(control, cutoff):
    states, estimates, _ = closed_form(control, cutoff)
    flown = tracked(control, cutoff)
    start = paired_start(flown, 512)
    # A feedforward keeps each burn fired where the gain has nothing to act on.
    law = np.full(3, BURN_ERROR[control]), GAIN[control]
    flights = fly_filtered(path_of(flown), start, lambda node, told: law, 0)

    def covariances(points):
        return np.array([Cloud(each, start.weights).covariance for each in points])

    errors = flights.estimates - flights.states
    assert relative_error(covariances(errors), squares(estimates - states)) < 1e-4
    assert relative_error(covariances(flights.states), squares(states)) < 1e-4
    assert np.abs(start.weights @ errors / PRIOR).max() < 1e-6
