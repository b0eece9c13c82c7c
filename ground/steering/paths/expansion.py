"""First and second derivatives of any function of a path, from a bundle of paths beside it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ground.points.arrays import FloatArray


@dataclass(frozen=True)
class Expansion:
    """value + slope · y + ½ curvature[y, y], for each of several functions."""

    value: FloatArray  # (count, p)
    slope: FloatArray  # (count, p, m)
    curvature: FloatArray  # (count, p, m, m)


@cache
def stencil(size: int) -> FloatArray:
    """The steps of central differences: none, each axis and each pair, then their opposites."""
    axes, (first, second) = np.eye(size), np.triu_indices(size, 1)
    steps = np.vstack([axes, axes[first] + axes[second]])
    return np.vstack([np.zeros(size), steps, -steps])


def expand(values: FloatArray, steps: FloatArray) -> Expansion:
    """From `values` (count, stencil, p). `steps` (count, size, m) takes y to stencil units."""
    size, centre = steps.shape[1], values[:, 0]
    ahead, behind = np.split((values[:, 1:] - centre[:, None]).mT, 2, axis=2)
    even, (first, second) = ahead + behind, np.triu_indices(size, 1)
    curvature = np.zeros((*centre.shape, size, size))
    curvature[..., first, second] = (even[..., size:] - even[..., first] - even[..., second]) / 2
    curvature += curvature.mT
    curvature[..., range(size), range(size)] = even[..., :size]
    slope = (ahead - behind)[..., :size] / 2
    return Expansion(centre, slope @ steps, steps.mT[:, None] @ curvature @ steps[:, None])
