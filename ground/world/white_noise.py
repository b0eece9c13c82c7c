"""The covariance that white noise adds along a path: ∫ Φ(t, s) q Φ(t, s)ᵀ ds."""

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.short_steps import short_steps

_BOOLE = np.array([7, 32, 12, 32, 7]) / 90  # Boole's rule, which errs by about 1e-4 on such steps


def white_covariances(
    dynamics: Dynamics,
    density: FloatArray,
    times: FloatArray,
    departures: FloatArray,
    held: FloatArray | None,
) -> FloatArray:
    """(segments, nx, nx) for the spectral density (nx, nx), along each segment's own arc.

    `departures` are the states just after each node's impulse, and `held` the held controls.
    """
    nx = dynamics.nx
    added = np.zeros((len(departures), nx, nx))
    for node, samples, _, flows in short_steps(dynamics, times, departures, held):
        weights = _BOOLE * (samples[-1] - samples[0])
        total = added[node] + weights[0] * density
        for flow, weight in zip(flows[..., :nx], weights[1:], strict=True):
            total = flow @ total @ flow.T + weight * density
        added[node] = total
    return added
