"""The path of a state without noise: at given times, or densely enough to plot and interpolate."""

from itertools import pairwise

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.problem.mission import Mission
from ground.world.dynamics.model import Dynamics

# How far a step's middle may lie from its chord, as a share of the chord. This is a turn of
# 0.16 rad, and the middle is kept too: Hermite interpolation of degree 7 is then good to 1e-9.
BOW = 0.02
MAX_HALVINGS = 24
MAX_STEPS = 1_000_000


def uncontrolled(mission: Mission, between: bool = False) -> tuple[FloatArray, FloatArray]:
    """Times (n,) and states (n, nx) of the initial mean state when nothing is fired.

    The times are the nodes', and with `between` those of `sampled_coast` too.
    """
    dynamics = mission.dynamics
    times, states = [0.0], [mission.coasted(mission.initial.mean[None])[0]]
    for node, (start, end) in enumerate(pairwise(mission.times.tolist()), 1):
        arrived = dynamics.propagate(states[-1][None], start, end)[0]
        if not np.isfinite(arrived).all():
            raise InputError(
                f"the uncontrolled path cannot be propagated to node {node}, as it meets a body's "
                "centre or grows without bound; check the initial state, or shorten the schedule"
            )
        if between:
            inner_times, inner_states = sampled_coast(dynamics, states[-1], start, end)
            times += inner_times[1:-1].tolist()
            states += list(inner_states[1:-1])
        times.append(end)
        states.append(arrived)
    return np.array(times), np.array(states)


def sampled_coast(
    dynamics: Dynamics,
    state: FloatArray,
    start: float,
    end: float,
    held: FloatArray | None = None,
    bow: float = BOW,
) -> tuple[FloatArray, FloatArray]:
    """Times (n,) and states (n, nx) from `start` to `end`, closest where the path bends most.

    Where time is in seconds, those in between are whole milliseconds. `held` is one control (nu,).
    """
    controls = None if held is None else held[None]
    groups = [list(axes) for axes in dynamics.groups.values()] or [list(range(dynamics.nx))]
    times, states = [start], [state]
    pending = [(end, dynamics.propagate(state[None], start, end, controls)[0], 0)]
    while pending:
        (goal, last, depth), now, first = pending.pop(), times[-1], states[-1]
        halfway = (now + goal) / 2
        if dynamics.time.symbol == "s" and goal - now > 1:
            halfway = round(halfway, 3)
        middle = dynamics.propagate(first[None], now, halfway, controls)[0]
        # Two halvings are always made, since a whole period's ends and middle may be in line.
        bent = depth < 2 or any(
            _bent(first[axes], middle[axes], last[axes], bow) for axes in groups
        )
        if bent and depth < MAX_HALVINGS and len(times) < MAX_STEPS:
            pending += [(goal, last, depth + 1), (halfway, middle, depth + 1)]
        else:
            times += [halfway, goal]
            states += [middle, last]
    return np.array(times), np.array(states)


def _bent(first: FloatArray, middle: FloatArray, last: FloatArray, bow: float) -> bool:
    """The floor keeps a state that turns back, or is at rest, from being halved for ever."""
    floor = 1e-3 * np.linalg.norm(middle) + 1e-12
    chord = max(np.linalg.norm(last - first), floor)
    return bool(np.linalg.norm(middle - (first + last) / 2) > bow * chord)
