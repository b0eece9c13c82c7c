"""The least error that an integrator is asked for."""

import numpy as np

from ground.points.arrays import FloatArray

FINEST = 1e-13  # of each axis's size, for the integrator's own estimate of its error in a step


def axis_sizes(mean: FloatArray, covariances: FloatArray) -> FloatArray:
    """The largest value (nx,) of each axis in a forecast, which is by node."""
    size = (np.abs(mean) + np.sqrt(np.abs(np.einsum("kaa->ka", covariances)))).max(axis=0)
    moving = size > 0
    # An axis that the forecast leaves at zero has no size of its own.
    return np.where(moving, np.maximum(size, 1e-9 * size.max()), size[moving].min(initial=1))
