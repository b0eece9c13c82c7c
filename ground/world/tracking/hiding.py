"""Bodies that come between the spacecraft and the other end of a measurement."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from ground.world.dynamics.surfaces import Surface

GRAZING = 1e-9  # of a radius: a line that goes no deeper only touches the surface


@dataclass(frozen=True)
class Obstacle:
    """A body's ellipsoid at some times, as plain data."""

    radius: float
    stretch: float  # what lengthens the polar radius to the equatorial one, less 1
    centres: FloatArray  # (times, 3)
    poles: FloatArray  # (times, 3)

    @classmethod
    def of(cls, surface: Surface, times: FloatArray) -> "Obstacle":
        distinct, places = np.unique(times, return_inverse=True)
        paths = surface.centre(distinct)[places], surface.pole(distinct)[places]
        return cls(surface.radius, surface.radius / surface.polar_radius - 1, *paths)

    def hides(self, index: int, end: FloatArray, lines: FloatArray) -> BoolArray:
        """Whether each of the `lines` (3, count), which start from `end` (3,), passes through it.

        For an end that lies below the surface, the body is shrunk until it lies on it. So a beacon
        has a horizon, and a body never hides its own centre.
        """
        pole = self.poles[index]
        to_sphere = (np.eye(3) + self.stretch * np.outer(pole, pole)) / self.radius
        start = to_sphere @ (end - self.centres[index])
        inward = -start @ to_sphere @ lines
        if not (toward := inward > 0).any():
            return toward
        square, lengths = start @ start, np.einsum("ap,ap->p", *[to_sphere @ lines] * 2)
        # The point nearest to the centre has the squared distance square − inward² / lengths.
        clearance = square - min(square, 1.0) + GRAZING
        return toward & (inward < lengths) & (inward**2 > clearance * lengths)


def hidden(
    obstacles: Sequence[Obstacle], index: int, end: FloatArray, positions: FloatArray
) -> BoolArray:
    """Whether any of them hides each of `positions` (3, count) from `end`."""
    found = np.zeros(positions.shape[1], bool)
    if obstacles:
        lines = positions - end[:, None]
        for obstacle in obstacles:
            found |= obstacle.hides(index, end, lines)
    return found
