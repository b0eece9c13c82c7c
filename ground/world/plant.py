"""The dynamics, the noise and the times of a mission's nodes."""

from dataclasses import dataclass

from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics
from ground.world.noise import Noise


@dataclass(frozen=True)
class Plant:
    dynamics: Dynamics
    noise: Noise
    times: FloatArray  # (nodes,), increasing from zero
