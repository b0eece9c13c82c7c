"""Bodies that come between the spacecraft and the other end of a measurement."""

from collections.abc import Sequence

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from ground.world.dynamics.surfaces import Surface

GRAZING = 1e-9  # of a radius: a line that goes no deeper only touches the surface


class Obstacles:
    """The bodies' ellipsoids as they are seen from an end at each of some times, as plain data.

    Each is taken in axes that make it a unit sphere. For an end that lies below its surface, a body
    is shrunk until the end lies on it. So a beacon has a horizon, and no body hides its own centre.
    """

    def __init__(self, surfaces: Sequence[Surface], times: FloatArray, ends: FloatArray) -> None:
        """`ends` is (times, 3)."""
        distinct, places = np.unique(times, return_inverse=True)
        offsets, self._bulges = np.zeros((2, len(times), len(surfaces), 3))
        for index, surface in enumerate(surfaces):
            offsets[:, index] = ends - surface.centre(distinct)[places]
            bulge = (surface.polar_radius**-2 - surface.radius**-2) ** 0.5
            self._bulges[:, index] = bulge * surface.pole(distinct)[places]
        # In those axes a vector v has the squared length scale · |v|² + (bulge · v)².
        self._ends = ends
        self._scales = np.array([each.radius**-2 for each in surfaces])[:, None]
        along = np.vecdot(self._bulges, offsets)[..., None]
        self._inwards = -(self._scales * offsets + along * self._bulges)
        squares = -np.vecdot(self._inwards, offsets)[..., None]
        self._clearances = squares - np.minimum(squares, 1) + GRAZING

    def hide(self, index: int, positions: FloatArray) -> BoolArray:
        """Whether the line from an end to each of `positions` (3, count) passes through a body."""
        if not len(self._scales):
            return np.zeros(positions.shape[1], bool)
        lines = positions - self._ends[index, :, None]
        inward, bulged = self._inwards[index] @ lines, self._bulges[index] @ lines
        lengths = self._scales * (lines * lines).sum(axis=0) + bulged * bulged
        # A line is nearest to the centre at the share inward / lengths of its way, and its squared
        # distance is there less than the end's by inward² / lengths.
        deep = inward * np.abs(inward) > self._clearances[index] * lengths
        return (deep & (inward < lengths)).any(axis=0)
