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

    def of(self, matrices: FloatArray) -> "Expansion":
        """As functions of x, where y is each one's matrix times x."""
        curvature = matrices.mT[:, None] @ self.curvature @ matrices[:, None]
        return Expansion(self.value, self.slope @ matrices, curvature)


@cache
def stencil(size: int) -> FloatArray:
    """The steps of central differences: none, each axis and each pair, then their opposites."""
    axes, (first, second) = np.eye(size), np.triu_indices(size, 1)
    steps = np.vstack([axes, axes[first] + axes[second]])
    return np.vstack([np.zeros(size), steps, -steps])


def expand(values: FloatArray, offsets: FloatArray) -> Expansion:
    """From `values` (count, stencil, p) at `offsets` (count, stencil, m) from the centre.

    The offsets may be any smooth image of the stencil; the chain rule takes that map out again.
    """
    count, _, size = offsets.shape
    outer, inner = _differences(values, size), _differences(offsets, size)
    inverse = np.linalg.inv(inner.slope).astype(float)
    bent = outer.slope @ inverse @ inner.curvature.reshape(count, size, size**2)
    curvature = outer.curvature - bent.reshape(outer.curvature.shape)
    return Expansion(outer.value, outer.slope, curvature).of(inverse)


def _differences(values: FloatArray, size: int) -> Expansion:
    """In the stencil's own units."""
    centre = values[:, 0]
    ahead, behind = np.split((values[:, 1:] - centre[:, None]).mT, 2, axis=2)
    even, (first, second) = ahead + behind, np.triu_indices(size, 1)
    curvature = np.zeros((*centre.shape, size, size))
    curvature[..., first, second] = (even[..., size:] - even[..., first] - even[..., second]) / 2
    curvature += curvature.mT
    curvature[..., range(size), range(size)] = even[..., :size]
    return Expansion(centre, (ahead - behind)[..., :size] / 2, curvature)
