"""What the tests of the filter share."""

import numpy as np

from ground.points.cloud import Cloud
from ground.problem.coast import uncontrolled
from ground.steering.filtered.flight import fly_filtered
from ground.steering.filtered.knowledge import track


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


def coasting_path(mission):
    burns = np.zeros((len(mission.times) - 1, mission.dynamics.nu))
    return track(mission, uncontrolled(mission)[1], burns)


def coast(mission, count=256, stream=0):
    """Filtered flights with no burns, and the errors of their last estimates."""
    start, dynamics = paired_start(mission, count), mission.dynamics
    start = Cloud(mission.coasted(start.points), start.weights)
    still = np.zeros(dynamics.nu), np.zeros((dynamics.nu, dynamics.nx))
    flights = fly_filtered(coasting_path(mission), start, lambda node, told: still, stream)
    return flights, flights and Cloud(flights.estimates[-1] - flights.states[-1], start.weights)
