"""One description of every region, for the optimiser, the dense check and the simulator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ground.points.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Faces:
    """The depth of values v beyond a face is normal·v − offset + side·|radial v − centre|."""

    normal: FloatArray  # (faces, p)
    offset: FloatArray  # (faces,)
    radial: FloatArray  # (faces, q, p); q = 0 for flat faces
    centre: FloatArray  # (faces, q)
    side: float  # 1 where the region that is allowed is convex, and −1 where its complement is

    @classmethod
    def flat(cls, normal: ArrayLike, offset: ArrayLike) -> "Faces":
        """normal·v ≤ offset, for each row."""
        normal = np.array(normal, float, ndmin=2)
        count, p = normal.shape
        offset = np.array(offset, float, ndmin=1)
        return cls(normal, offset, np.zeros((count, 0, p)), np.zeros((count, 0)), 1.0)

    @classmethod
    def sphere(cls, centre: FloatArray, radius: float, side: float) -> "Faces":
        """The inside is allowed if `side` is 1, and the outside if it is −1."""
        p = len(centre)
        return cls(np.zeros((1, p)), np.array([side * radius]), np.eye(p)[None], centre[None], side)

    @classmethod
    def cone(cls, axis: FloatArray, half_angle: float) -> "Faces":
        """With its apex at zero. Near the cone, the depth is the distance from it."""
        axis = axis / np.linalg.norm(axis)
        across, cosine = np.linalg.svd(axis[None])[2][1:], np.cos(half_angle)
        normal, centre = -np.sin(half_angle) * axis[None], np.zeros((1, len(across)))
        return cls(normal, np.zeros(1), abs(cosine) * across[None], centre, float(np.sign(cosine)))

    def depths(self, values: FloatArray) -> FloatArray:
        """(..., faces) from `values` (..., p). The depth is infinite where a value is NaN."""
        # With the points along the last axis, NumPy's loops are long, and so several times faster.
        (count, q, p), columns = self.radial.shape, values.reshape(-1, values.shape[-1]).T
        with np.errstate(invalid="ignore", over="ignore"):
            depths = self.normal @ columns
            depths -= self.offset[:, None]
            if q:
                offsets = self.radial.reshape(-1, p) @ columns
                offsets -= self.centre.reshape(-1, 1)
                offsets *= offsets
                depths += self.side * np.sqrt(offsets.reshape(count, q, -1).sum(axis=1))
        np.fmin(depths, np.inf, out=depths)  # which replaces NaN alone
        return depths.T.reshape(*values.shape[:-1], count)
