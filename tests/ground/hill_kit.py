"""Relative motion near a circular orbit, where a policy's moments have a closed form."""

import numpy as np
from scipy.linalg import expm

from ground.problem.scenario import Scenario, mission_of
from tests.ground.kit import GM, MODELS

RATE = (GM / 7000**3) ** 0.5
A = np.eye(6, k=3)
A[3, 0], A[3, 4], A[4, 3], A[5, 2] = 3 * RATE**2, 2 * RATE, -2 * RATE, -(RATE**2)
B = np.eye(6, 3, k=-3)


def spread(limit, at="final"):
    return {"kind": "spread", "of": "position", "at": at, "max_3sigma": limit}


def closing(*constraints, **tables):
    """From 1.5 km behind the chief to 200 m behind it."""
    defaults = {
        "name": "closing",
        "dynamics": MODELS["clohessy_wiltshire"],
        "initial": {"state": [0, -1.5, 0, 0, 0, 0], "state_3sigma": [0.05] * 3 + [5e-5] * 3},
        "target": {"state": [0, -0.2, 0, 0, 0, 0]},
        "schedule": {"duration": 4500, "nodes": 6},
        "constraints": list(constraints),
    }
    return Scenario(**defaults | tables)


def holding(*constraints, **tables):
    """Staying 200 m behind the chief, so that all the fuel goes to the errors."""
    initial = {"state": [0, -0.2, 0, 0, 0, 0], "state_3sigma": [0.01] * 3 + [5e-5] * 3}
    return closing(*constraints, **{"initial": initial} | tables)


def exact_moments(scenario, policy):
    """The state's means and covariances at the nodes, with Van Loan's integral of white noise."""
    mission = mission_of(scenario)
    noise, means, covariances = mission.plant.noise, [], []
    mean, covariance = mission.initial.mean, mission.initial.covariance
    for node, duration in enumerate(np.diff(mission.times)):
        means.append(mean)
        covariances.append(covariance)
        both = expm(np.block([[-A, noise.white @ noise.white.T], [0 * A, A.T]]) * duration)
        flow, feedback = both[6:, 6:].T, B @ policy.gain[node]
        mean = flow @ (mean + B @ policy.feedforward[node] + feedback @ (mean - policy.mean[node]))
        loop, jitter = flow @ (np.eye(6) + feedback), flow @ feedback @ noise.navigation
        covariance = loop @ covariance @ loop.T + jitter @ jitter.T + flow @ both[:6, 6:]
    return np.array([*means, mean]), np.array([*covariances, covariance])


def widest(covariances):
    return 3 * np.linalg.eigvalsh(covariances[..., :3, :3])[..., -1] ** 0.5


def positions(design, count, steps):
    """Yields the positions (count, 3) of random flights, `steps` times in each segment."""
    initial = mission_of(design.scenario).initial
    states = np.random.default_rng(3).multivariate_normal(initial.mean, initial.covariance, count)
    for node, duration in enumerate(np.diff(design.times)):
        burns = design.feedforward[node] + (states - design.mean[node]) @ design.gain[node].T
        states, flow = states + burns @ B.T, expm(A * duration / steps)
        for _ in range(steps):
            states = states @ flow.T
            yield states[:, :3]
