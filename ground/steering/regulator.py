"""The scales of a problem, and the linear-quadratic regulator in those scales."""

from functools import reduce

import numpy as np

from ground.convex.terms import Scales
from ground.points.arrays import BoolArray, FloatArray
from ground.problem.mission import Mission

FINAL_WEIGHT = 100.0
SWOLLEN = 5.0  # times the usual growth of errors over a segment


def dispersion_scales(
    mission: Mission, covariance: FloatArray, states: FloatArray, burns: FloatArray
) -> Scales:
    """What the errors typically grow to in one time constant of the motion.

    `covariance` is that at node 0, and `states` and `burns` are the A and B of each segment.
    """
    segments, plant = len(states), mission.plant
    rates = np.abs(np.log(np.linalg.eigvals(states).astype(complex))).max(axis=1)
    span = int(np.clip(np.round(1 / max(np.median(rates), 1e-9)), 1, max(segments // 2, 1)))
    errors = covariance + plant.noise.navigation @ plant.noise.navigation.T
    white, jump = plant.noise.disturbance
    errors += span * (white @ white.T * np.diff(plant.times).mean() + jump @ jump.T)
    flows = [reduce(np.matmul, states[k : k + span][::-1]) for k in range(segments - span + 1)]
    variance = np.median([np.diag(flow @ errors @ flow.T) for flow in flows], axis=0)
    variance = np.maximum(variance, np.diag(errors))
    for axes in mission.dynamics.groups.values():
        variance[list(axes)] = variance[list(axes)].mean()
    # An axis that no error reaches takes the size of what the burns that steer the others do to it.
    reach = np.median(np.linalg.norm(burns, axis=2), axis=0)
    state, spread = np.sqrt(variance), variance > 1e-24 * variance.max()
    steered = spread & (reach > 0)
    burn = np.min(state[steered] / reach[steered]) if steered.any() else state.max()
    state = np.where(spread, state, np.where(reach > 0, burn * reach, state.max()))
    return Scales(state, float(burn), span)


def regulator(
    states: FloatArray, burns: FloatArray, scales: Scales, may_burn: BoolArray, effort: float = 1.0
) -> FloatArray:
    """Gains (nodes - 1, nu, nx) for Q = I and R = effort·I in scaled units."""
    nx, nu = burns.shape[1:]
    effort *= scales.span**2  # so that finer nodes share the same feedback and do not add to it
    flows = states * scales.state / scales.state[:, None]
    may_burn = may_burn & ~close_approaches(states, scales)
    cost, gains = FINAL_WEIGHT * np.eye(nx), np.zeros((len(burns), nu, nx))
    for node in reversed(range(len(burns))):
        a, b = flows[node], burns[node] * scales.burn / scales.state[:, None]
        if may_burn[node]:
            gains[node] = -np.linalg.solve(effort * np.eye(nu) + b.T @ cost @ b, b.T @ cost @ a)
        closed = a + b @ gains[node]
        cost = np.eye(nx) + effort * gains[node].T @ gains[node] + closed.T @ cost @ closed
    return gains * scales.burn / scales.state


def close_approaches(states: FloatArray, scales: Scales) -> BoolArray:
    """Which nodes, the last aside, are at a close approach. `states` is the A of each segment.

    There errors are large for a moment and far from linear, so a regulator that fights them does
    harm. Such a node is known by errors that grow towards it from both sides.
    """
    stretches = np.linalg.svd(states * scales.state / scales.state[:, None], compute_uv=False)
    swell = np.r_[1, np.minimum(stretches[:-1, 0], 1 / stretches[1:, -1].clip(1e-100))]
    return swell > SWOLLEN * max(np.median(swell), 1)
