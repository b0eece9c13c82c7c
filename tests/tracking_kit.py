"""What the tests of the filter share."""

from types import SimpleNamespace

import numpy as np

from ground.points.cloud import Cloud
from ground.problem.coast import uncontrolled
from ground.steering.filtered.knowledge import track
from ground.steering.filtered.points import FilteredPoints
from ground.steering.flying.draws import Draws
from ground.steering.flying.fitted_flow import FittedFlow
from ground.steering.flying.flight import fly
from ground.steering.nominal import Nominal


def paired_start(mission, count):
    """Unequally weighted points in opposite pairs, with the initial mean and covariance."""
    rng = np.random.default_rng(0)
    half, weights = rng.standard_normal((count // 2, mission.dynamics.nx)), rng.random(count // 2)
    weights = np.tile(weights + 2, 2)
    cloud = Cloud(np.vstack([half, -half]), weights / weights.sum())
    return cloud.matched(mission.initial.mean, mission.initial.covariance)


def relative_error(found, right, scale=None):
    """The largest difference of covariances, in units of the sigmas of `scale`, or of `right`."""
    sigma = np.sqrt(np.einsum("...aa->...a", right if scale is None else scale))
    return np.abs((found - right) / sigma[..., None] / sigma[..., None, :]).max()


def coasting_path(mission, states=None):
    burns = np.zeros((len(mission.times) - 1, mission.dynamics.nu))
    states = uncontrolled(mission)[1] if states is None else states
    return track(Nominal(mission, paired_start(mission, 64), states, burns))


def fly_filtered(path, start, law, stream):
    """The states and the estimates, each (nodes, count, nx)."""
    mission, draws = path.layout.mission, Draws(start.weights, 1, stream)
    constants = draws.take(len(mission.dynamics.constants), [start.points.T]).T
    craft = FilteredPoints(path, FittedFlow(mission.dynamics), start, constants, draws)
    arrivals = list(fly(craft, law, len(path.burns)))
    return SimpleNamespace(
        states=np.array([each.states.points for each in arrivals]),
        estimates=np.array([each.estimates.points for each in arrivals]),
    )


def coast(mission, count=256, stream=0):
    """Filtered flights with no burns, and the errors of their last estimates."""
    start, dynamics = paired_start(mission, count), mission.dynamics
    start = Cloud(mission.coasted(start.points), start.weights)
    still = np.zeros(dynamics.nu), np.zeros((dynamics.nu, dynamics.nx))
    flights = fly_filtered(coasting_path(mission), start, lambda node, told: still, stream)
    return flights, Cloud(flights.estimates[-1] - flights.states[-1], start.weights)
