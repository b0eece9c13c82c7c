"""The flow linearised about a path. Steering points in it is linear covariance steering."""

import numpy as np

from ground.points.arrays import FloatArray
from ground.steering.flying.fitted_flow import Leg
from ground.steering.nominal import Nominal
from ground.steering.paths.carry import departure, spans_of, transition_matrices


class LinearFlow:
    """For legs from one node to the next."""

    def __init__(self, nominal: Nominal) -> None:
        mission, spans = nominal.mission, spans_of(nominal.mission.times)
        starts = departure(mission, nominal.states[:-1], nominal.burns)
        parts = zip(starts, *transition_matrices(mission.dynamics, starts, spans), strict=True)
        self._legs = dict(zip(map(tuple, spans.tolist()), parts, strict=True))

    def carry(self, points: FloatArray, leg: Leg, thinnest: float = 0.0) -> FloatArray:
        start, end, matrix = self._legs[leg]
        return end[:, None] + matrix @ (points - start[:, None])

    def jacobians(self, points: FloatArray, leg: Leg) -> FloatArray:
        return np.repeat(self._legs[leg][2][..., None], points.shape[1], axis=2)
