"""The simulator's own random numbers, and its own Gates model of execution error."""

from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.noise import Gates

_STREAM = int.from_bytes(b"fly!", "big")  # keeps these draws apart from any that a design used


class Source(IntEnum):
    """What a random number is for."""

    INITIAL = auto()
    CONSTANTS = auto()
    NAVIGATION = auto()
    EXECUTION = auto()
    WHITE = auto()
    JUMP = auto()
    BIAS = auto()
    MEASUREMENT = auto()
    KICK = auto()
    TIMING = auto()


@dataclass(frozen=True)
class Draws:
    """The standard normal numbers of a chunk of flights.

    Each source and place has a stream of its own, with a row for each flight. So a flight's numbers
    do not depend on how many flights follow it, or on which other errors there are.
    """

    seed: int
    first: int  # how many flights come before the chunk
    count: int

    def normals(self, source: Source, place: int, columns: int) -> FloatArray:
        """(count, columns)"""
        if not columns:
            return np.empty((self.count, 0))
        key = np.random.SeedSequence(self.seed, spawn_key=(_STREAM, self.first, source, place))
        return np.random.Generator(np.random.SFC64(key)).standard_normal((self.count, columns))

    def scattered(
        self, points: FloatArray, root: FloatArray, source: Source, place: int
    ) -> FloatArray:
        """`points` (count, n) with Gaussian errors, of which `root` is the covariance's root."""
        if not root.size:
            return points
        return points + self.normals(source, place, root.shape[1]) @ root.T


def sizes(vectors: FloatArray) -> FloatArray:
    """The length of each row."""
    return np.sqrt(np.square(vectors) @ np.ones(vectors.shape[1]))


def fired(gates: Gates, commands: FloatArray) -> FloatArray:
    """The commands (count, nu), with zero for those too small to fire, and none too large."""
    size = sizes(commands)
    share = (size > gates.minimum_burn).astype(float)
    np.divide(gates.max_burn, size, out=share, where=size > gates.max_burn)
    return commands * share[:, None]


def execution_errors(gates: Gates, burns: FloatArray, normals: FloatArray) -> FloatArray:
    """The errors (count, nu) of the burns that are fired; none where a burn is zero.

    An error has the pointing sigma on every axis, stretched along the burn to the magnitude's.
    """
    size = sizes(burns)
    firing = size > 0
    along = np.sqrt(gates.fixed_magnitude**2 + (gates.proportional_magnitude * size) ** 2)
    across = np.sqrt(gates.fixed_pointing**2 + (gates.proportional_pointing * size) ** 2) * firing
    direction = burns / np.where(firing, size, 1)[:, None]
    stretch = (along - across) * ((direction * normals) @ np.ones(burns.shape[1]))
    return across[:, None] * normals + stretch[:, None] * direction
