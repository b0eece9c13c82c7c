"""The mean path about which a design begins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ground.convex.terms import Scales
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.problem.mission import Mission
from ground.steering.regulator import dispersion_scales


@dataclass(frozen=True)
class Nominal:
    """A trajectory without dispersions. It need not obey the dynamics."""

    mission: Mission
    start: Cloud  # the points at node 0
    states: FloatArray  # (nodes, nx)
    burns: FloatArray  # (nodes - 1, nu)
    ballistic: bool = False  # if so, there is no transfer to find

    @cached_property
    def linearised(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each segment's end, A and B."""
        plant, calm = self.mission.plant.calm(), np.zeros((1, 0))
        segments = [
            plant.linearise(node, self.states[node][None], burn[None], calm)
            for node, burn in enumerate(self.burns)
        ]
        ends, states, burns = (np.concatenate(part) for part in zip(*segments, strict=True))
        return ends, states, burns

    @cached_property
    def scales(self) -> Scales:
        return dispersion_scales(self.mission, self.start.covariance, *self.linearised[1:])
