"""A design's mean path between its nodes, for the report and for trajectory.oem."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ground.points.arrays import FloatArray
from ground.problem.coast import sampled_coast
from ground.problem.design import Design
from ground.problem.scenario import mission_of
from ground.world.astro.arc import end_correction
from ground.world.dynamics.model import Dynamics

# Twice `coast.BOW`, for half as many states. An NRHO still interpolates to 5 cm.
MEAN_BOW = 0.04


class Arc(NamedTuple):
    times: FloatArray  # (n,)
    states: FloatArray  # (n, nx)


def mean_path(design: Design) -> Arc:
    """The whole path. A node's time comes twice, with the mean before and after its burn."""
    arcs = Arc(design.times[:1], design.mean[:1]), *mean_arcs(design)
    return Arc(*map(np.concatenate, zip(*arcs, strict=True)))


@lru_cache(maxsize=1)  # `run` needs them twice
def mean_arcs(design: Design) -> tuple[Arc, ...]:
    """For each segment, the path from the mean after its burn to the mean at the next node."""
    dynamics, arcs = mission_of(design.scenario).dynamics, []
    for node, burn in enumerate(design.feedforward):
        state = design.mean[node] + (0 if dynamics.impulse is None else dynamics.impulse @ burn)
        start, end = design.times[node : node + 2].tolist()
        held = None if dynamics.impulsive else burn
        arc = Arc(*sampled_coast(dynamics, state, start, end, held, MEAN_BOW))
        arcs.append(_ending_at(design.mean[node + 1], arc, dynamics))
    return tuple(arcs)


def _ending_at(mean: FloatArray, arc: Arc, dynamics: Dynamics) -> Arc:
    """The flight of the mean is not quite the mean of the flights, so the gap is shared out.

    Where the velocity is the position's rate it stays so, as Hermite interpolation needs.
    """
    gap = mean - arc.states[-1]
    change = np.outer((arc.times - arc.times[0]) / np.ptp(arc.times), gap)
    position, velocity = (list(dynamics.groups.get(kind, ())) for kind in ("position", "velocity"))
    rates, variables = dynamics.system.rates, dynamics.system.variables
    if position and [rates[axis] for axis in position] == [variables[axis] for axis in velocity]:
        change[:, position + velocity] = end_correction(arc.times, gap[position], gap[velocity])
    return Arc(arc.times, np.vstack([arc.states[:-1] + change[:-1], mean]))
