"""A pendulum flown by an integrator of the tests' own, and problems as the engines get them."""

import numpy as np
import sympy

from ground.convex.conic import Clarabel
from ground.points.cloud import Cloud
from ground.problem.scenario import Scenario, mission_of, tables_of
from ground.solving.problem import pose
from ground.solving.progress import Progress
from ground.steering.flying.fitted_flow import FittedFlow
from ground.steering.flying.plant import PointPlant
from ground.steering.nominal import Nominal
from ground.world.dynamics.custom import equations

ANGLE, RATE = sympy.symbols("angle rate")
SPREAD = {"kind": "spread", "of": "angle", "at": "final", "max_3sigma": 0.15}
SIGMAS = {"state": [1, 0], "state_3sigma": [0.3, 0.3]}


def pendulum(*constraints, **tables):
    defaults = {
        "name": "pendulum",
        "dynamics": equations({ANGLE: RATE, RATE: -sympy.sin(ANGLE)}, impulse=[RATE]),
        "initial": SIGMAS,
        "target": {"state": [-0.5, 0]},
        "schedule": {"duration": 3, "nodes": 7},
        "constraints": list(constraints),
    }
    return Scenario(**defaults | tables)


def fly(design, count=200_000, navigation=0.0):
    """States (nodes, count, 2) and burns (nodes - 1, count), by Runge-Kutta."""
    rng, initial = np.random.default_rng(1), mission_of(design.scenario).initial
    states, burns = [initial.sample(rng.standard_normal((count, initial.draws)))], []

    def rates(state):
        return np.c_[state[:, 1], -np.sin(state[:, 0])]

    for node, step in enumerate(np.diff(design.times) / 5):
        seen = states[-1] + navigation * rng.standard_normal((count, 2))
        burns.append(design.feedforward[node] + (seen - design.mean[node]) @ design.gain[node, 0])
        state = states[-1] + np.outer(burns[-1], [0, 1])
        for _ in range(5):
            a = rates(state)
            b = rates(state + step / 2 * a)
            c = rates(state + step / 2 * b)
            state = state + step / 6 * (a + 2 * b + 2 * c + rates(state + step * c))
        states.append(state)
    return np.array(states), np.array(burns)


def plant_along(mission, states):
    """The optimiser's plant about a path without burns; its points' errors are given by hand."""
    start = Cloud(states[:1], np.ones(1))
    nominal = Nominal(mission, start, states, np.zeros((len(states) - 1, mission.dynamics.nu)))
    flow, passed = FittedFlow(mission.dynamics), np.zeros(len(states), bool)
    return PointPlant(nominal.disturbance, flow, start, np.zeros((1, 0)), None, passed, True)


def posed(scenario):
    with np.errstate(all="ignore"):
        return pose(tables_of(scenario), mission_of(scenario), Clarabel(), Progress(), None)
