"""What the tests of the filter share."""

import numpy as np

from ground.points.cloud import Cloud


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
