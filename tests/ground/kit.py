"""Small scenarios, and finite differences."""

from pathlib import Path

import numpy as np

from ground.convex.terms import Snapshot
from ground.points.cloud import Cloud
from ground.problem.scenario import Scenario, mission_of

EXAMPLES = Path(__file__).parents[2] / "examples"
GM, MASS_RATIO = 398600.4418, 0.01215058560962404
MODELS = {
    "two_body": {"model": "two_body", "gm": GM},
    "j2": {"model": "two_body", "gm": GM, "j2": 1.08263e-3, "radius": 6378.137},
    "cr3bp": {
        "model": "cr3bp",
        "mass_ratio": MASS_RATIO,
        "length_unit": "389703.264829278 km",
        "time_unit": "382981.289129055 s",
    },
    "clohessy_wiltshire": {"model": "clohessy_wiltshire", "gm": GM, "chief_radius": 7000},
    "small_body": {
        "model": "small_body",
        "gm": 4.4628e-4,
        "radius": 16,
        "c20": -0.1174,
        "c22": 0.0533,
        "spin_rate": 3.3118e-4,
    },
}
# A state and a segment's duration for each, as bare numbers.
ARCS = {
    "two_body": ([7000, 100, -300, 0.2, 6.5, 3.9], 900),
    "j2": ([7000, 100, -300, 0.2, 6.5, 3.9], 900),
    "cr3bp": ([1.16, 0, -0.1247, 0, -0.2087, 0], 0.4),
    "clohessy_wiltshire": ([0.1, -1, 0.2, 1e-4, -2e-4, 3e-4], 600),
    "small_body": ([35, 1, 4, 1e-3, -0.01526, 1e-3], 3600),
}
NOISE = {
    "navigation": {"position_3sigma": "3 m", "velocity_3sigma": "3 mm/s"},
    "execution": {
        "fixed_magnitude": "2 mm/s",
        "proportional_magnitude": 0.02,
        "fixed_pointing": "1 mm/s",
        "proportional_pointing": "2 deg",
        "minimum_burn": "5 mm/s",
    },
    "disturbance": {"acceleration": "0.1 mm/s^1.5"},
}


def tables(model="clohessy_wiltshire", control="impulsive", nodes=4, **changes):
    state, segment = ARCS[model]
    return {
        "name": "small",
        "dynamics": MODELS[model] | {"control": control},
        "initial": {"state": state, "position_3sigma": "90 m", "velocity_3sigma": "6 cm/s"},
        "target": {"state": state},
        "schedule": {"duration": segment * (nodes - 1), "nodes": nodes},
    } | changes


def mission(*arguments, **changes):
    return mission_of(Scenario(**tables(*arguments, **changes)))


def skewed_cloud(count=40, n=6, rank=None, seed=0):
    """Unequal weights on correlated, skewed points that span `rank` dimensions."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.5, 2, count)
    points = rng.gamma(3, size=(count, rank or n)) @ rng.standard_normal((rank or n, n))
    return Cloud(points + rng.standard_normal(n), weights / weights.sum())


def snapshot(node, points, weights, feedforward, gain):
    states = Cloud(points, weights)
    return Snapshot(node, states, states, Cloud(feedforward + states.deviations @ gain.T, weights))


def slope(function, step=1e-6):
    """The derivative at zero of a function of one number, by central differences."""
    return (np.asarray(function(step)) - np.asarray(function(-step))) / (2 * step)


def jacobian(function, at, steps=1e-6):
    """Shaped as the function's value followed by `at`."""
    moves = (np.eye(at.size) * np.broadcast_to(steps, at.shape).ravel()).reshape(-1, *at.shape)
    columns = [(function(at + move) - function(at - move)) / (2 * move.sum()) for move in moves]
    return np.stack(columns, axis=-1).reshape(np.shape(columns[0]) + at.shape)
