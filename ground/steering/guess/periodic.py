"""The periodic orbit nearest to a state, found by multiple shooting."""

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics

ARCS = 8
MAX_REVOLUTIONS = 30


def count_revolutions(dynamics: Dynamics, state: FloatArray, duration: float) -> int:
    """How often a nearly periodic state comes round in `duration`; zero if it does not."""
    unit, state = dynamics.scales[: dynamics.nx], state[None]
    for revolutions in range(MAX_REVOLUTIONS, 0, -1):
        # Meeting half way round halves the growth of the state's error.
        half = duration / revolutions / 2
        ahead, behind = (dynamics.propagate(state, 0, sign * half) / unit for sign in (1, -1))
        if np.linalg.norm(ahead - behind) < 0.05 * np.linalg.norm(ahead - state / unit):
            return revolutions
    return 0


def periodic_path(
    dynamics: Dynamics, state: FloatArray, times: FloatArray, period: float
) -> FloatArray | None:
    """The orbit's states at `times`, or None where there is no such orbit near the state."""
    unit, nx, arc = dynamics.scales[: dynamics.nx], dynamics.nx, period / ARCS
    offsets = ((np.arange(ARCS) + ARCS // 2) % ARCS - ARCS // 2) * arc
    patches = np.vstack([dynamics.propagate(state[None], 0, offset) for offset in offsets])
    for _ in range(30):
        ends, matrices = dynamics.linearise(patches, 0, arc)
        gaps = (ends - np.roll(patches, -1, axis=0)) / unit
        if not np.isfinite(gaps).all():
            return None
        if np.abs(gaps).max() < 1e-10 * np.abs(patches / unit).max():
            break
        jacobian = -np.roll(np.eye(ARCS * nx), nx, axis=1)
        for index, matrix in enumerate(matrices * unit / unit[:, None]):
            jacobian[index * nx : (index + 1) * nx, index * nx : (index + 1) * nx] += matrix
        # The phase is free. Favouring the other patches keeps the first at the given state.
        freedom = np.repeat(np.r_[1e-2, np.ones(ARCS - 1)], nx)
        step = freedom * np.linalg.lstsq(jacobian * freedom, -gaps.ravel(), rcond=1e-9)[0]
        patches = patches + step.reshape(ARCS, nx) * unit
    else:
        return None
    extent = np.linalg.norm(np.ptp(patches / unit, axis=0))
    if np.linalg.norm((patches[0] - state) / unit) > 0.2 * extent:
        return None
    arcs, rests = np.divmod(times, arc)
    starts = patches[arcs.astype(int) % ARCS]
    return np.vstack([dynamics.propagate(starts[[k]], 0, rest) for k, rest in enumerate(rests)])
