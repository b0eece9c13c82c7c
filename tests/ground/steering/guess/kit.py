"""Orbits in closed form, flown by SciPy, and the first guess of a scenario."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from ground.convex.conic import Clarabel
from ground.points.cloud import Cloud
from ground.problem.options import Guess
from ground.problem.scenario import Scenario, mission_of
from ground.steering.guess.initial import initial_guesses
from ground.steering.guess.transfer import cheapest_transfer
from tests.ground.kit import GM


def speed(radius, axis, gm=GM):
    return np.sqrt(gm * (2 / radius - 1 / axis))


def period(axis, gm=GM):
    return 2 * np.pi * np.sqrt(axis**3 / gm)


def circle(radius, angle=0.0, gm=GM):
    cos, sin = np.cos(angle), np.sin(angle)
    return np.r_[
        radius * np.array([cos, sin, 0]), speed(radius, radius, gm) * np.array([-sin, cos, 0])
    ]


def turned(state, seed):
    return Rotation.random(random_state=seed).apply(np.reshape(state, (-1, 3))).ravel()


def orbit(state, duration, gm=GM):
    """States (200, 6) at even times."""

    def rates(_, x):
        return np.r_[x[3:], -gm * x[:3] / (x[:3] @ x[:3]) ** 1.5]

    options = {"t_eval": np.linspace(0, duration, 200), "rtol": 1e-11, "atol": 1e-11}
    return solve_ivp(rates, (0, duration), state, "DOP853", **options).y.T


def flown(start, times, burns, gm=GM):
    """The whole path, densely."""
    arcs = [np.array([start])]
    for duration, burn in zip(np.diff(times), burns, strict=True):
        arcs.append(orbit(arcs[-1][-1] + np.r_[0, 0, 0, burn], duration, gm))
    return np.vstack(arcs)


def transfer(start, target, times, gm=GM, no_burn=(), **tables):
    """A target of three numbers is a position."""
    usual = {
        "name": "transfer",
        "dynamics": {"model": "two_body", "gm": gm},
        "initial": {"state": list(start), "position_3sigma": 0.5, "velocity_3sigma": "5 cm/s"},
        "target": {"position" if len(target) == 3 else "state": list(target)},
        "schedule": {"times": list(times), "no_burn": list(no_burn)},
    }
    return Scenario(**usual | tables)


def first_guess(scenario, objective="dv99", solver=None, mission=None):
    mission = mission or mission_of(scenario)
    draws = mission.initial.draws
    points = mission.initial.sample(np.sqrt(draws) * np.r_[np.eye(draws), -np.eye(draws)])
    start = Cloud(points, np.full(len(points), 1 / len(points)))
    with np.errstate(all="ignore"):
        paths = initial_guesses(mission, Guess(), start)
        return cheapest_transfer(paths, objective, solver or Clarabel(1e-6))


def sizes(burns):
    return np.linalg.norm(burns, axis=1)
