"""The covariance that white noise adds along a path: ∫ Φ(t, s) q Φ(t, s)ᵀ ds."""

from itertools import pairwise

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics

TURN = 0.25  # radians of motion between samples, at which Boole's rule errs by about 1e-4
FIRST_STEP = 1 / 61  # of the first span: short, and no divisor of a whole number of periods
SHORTEST = 1e-6  # of a span, so that a singularity ends the search for a step
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90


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
    nx, step, added = dynamics.nx, FIRST_STEP * (times[1] - times[0]), []
    for node, state in enumerate(departures):
        control = None if held is None else held[node][None]
        (now, end), total, state = times[node : node + 2], np.zeros((nx, nx)), state[None]
        shortest = SHORTEST * (end - now)
        while now < end:
            until = min(now + step, end)
            samples, after, flows = np.linspace(now, until, 5), state, []
            for start, stop in pairwise(samples):
                after, matrices = dynamics.linearise(after, start, stop, control)
                flows.append(matrices[0, :, :nx])
            if not np.isfinite(flows).all():
                total[:] = np.nan
                break
            turn = np.abs(np.log(np.linalg.eigvals(flows).astype(complex))).max()
            span = until - now
            step = max(min(2 * step, span * TURN / max(turn, 1e-9)), shortest)
            if turn > 2 * TURN and span > 2 * shortest:
                continue
            total = total + _BOOLE[0] * span * density
            for flow, weight in zip(flows, _BOOLE[1:], strict=True):
                total = flow @ total @ flow.T + weight * span * density
            now, state = until, after
        added.append(total)
    return np.array(added)
