"""Limits that apply at all times, as the optimiser sees them between two nodes.

The optimiser imposes such a limit at some fixed times. After each solve, the times at which the
solution breaks it are added: the exchange method. One row that followed the worst time would not
do, as feedback squeezes the spread just there and leaves two worst times, one on each side.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ground.convex.terms import Snapshot, Term, total
from ground.goals.limits.base import ChanceLimit, Limit
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.problem.mission import Mission
from ground.steering.rollout import transition
from ground.world.dynamics.short_steps import short_steps

FEWEST_INTERVALS = 12  # in a segment, for a motion with no time scale of its own
FIRST_INSTANTS = 4, 48  # the fewest and the most in a segment, at two to a radian of motion
ZOOMS, PIECES = 3, 8  # the two intervals about a worst time are cut finer, again and again
LEAD_IN = 0.2  # of an interval: any sooner after a node, and its burn has yet to move anything


class Instant(NamedTuple):
    """A time between two nodes at which the optimiser imposes a limit."""

    bound: int  # the index of the limit's bound
    node: int  # the one before
    time: float


def always(limit: Limit) -> bool:
    return isinstance(limit, ChanceLimit) and limit.always


def sample_times(
    mission: Mission, node: int, departures: FloatArray, held: FloatArray | None
) -> FloatArray:
    """Times over a segment, with both ends, that are close against the points' average motion."""
    span, path = mission.times[node : node + 2], departures.mean(axis=0)[None]
    control = None if held is None else held.mean(axis=0)[None]
    steps = short_steps(mission.dynamics, span, path, control)
    times = np.concatenate([span[:1], *(each.times[1:] for each in steps)])
    # Equal steps in a count that grows by one over each short step, or over each longest interval.
    times = np.r_[times[times < span[1]], span[1]]
    counts = np.r_[0, np.maximum(1, FEWEST_INTERVALS * np.diff(times) / np.ptp(span)).cumsum()]
    return np.interp(np.linspace(0, counts[-1], math.ceil(counts[-1]) + 1), counts, times)


def first_times(mission: Mission, snapshot: Snapshot) -> list[float]:
    """Those in the segment after a node at which a limit is imposed from the start."""
    times = sample_times(mission, snapshot.node, *_departure(mission, snapshot))
    count = np.clip(len(times) // 2, *FIRST_INSTANTS)
    return times[np.linspace(0, len(times) - 1, count + 1).astype(int)[1:-1]].tolist()


def terms_at(mission: Mission, limit: Limit, snapshot: Snapshot, time: float) -> list[Term]:
    """The limit's terms at a time in the segment after a node, in that node's states and burns."""
    ends, by_state, by_burn = transition(mission.plant, snapshot, time)
    cloud = type(snapshot.states)(ends, snapshot.states.weights)
    (terms,) = limit.model(Snapshot(snapshot.node, cloud, cloud, None, time))
    return [
        replace(
            term,
            jacobian=np.einsum("...ia,iab->...ib", term.jacobian, by_state),
            burn_jacobian=np.einsum("...ia,iab->...ib", term.jacobian, by_burn),
        )
        for term in terms
    ]


def peaks(mission: Mission, limit: Limit, snapshot: Snapshot) -> dict[float, float]:
    """By time, each local maximum of the limit's statistic in the segment after a node."""
    if not always(limit) or snapshot.burns is None:
        return {}
    assert snapshot.normals is not None
    plant, (departure, held) = mission.plant, _departure(mission, snapshot)
    times = sample_times(mission, snapshot.node, departure, held)
    constants = plant.constants(snapshot.normals)

    def carried(points: FloatArray, times: FloatArray) -> list[FloatArray]:
        clouds = [points]
        for start, end in pairwise(times):
            clouds.append(plant.dynamics.propagate(clouds[-1], start, end, held, constants))
        return clouds

    def statistic(points: FloatArray, time: float) -> float:
        cloud = Cloud(np.nan_to_num(points), snapshot.states.weights)
        (terms,) = limit.model(Snapshot(snapshot.node, cloud, cloud, None, time))
        return total(terms)

    def maxima(points: FloatArray, times: FloatArray, zooms: int) -> dict[float, float]:
        clouds, found = carried(points, times), dict[float, float]()
        values = np.array(list(map(statistic, clouds, times)))
        padded = np.r_[-np.inf, values, -np.inf]
        tops = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
        if zooms < ZOOMS:  # on a flat stretch, rounding makes many
            tops = tops[np.argsort(values[tops])[-2:]]
        for top in tops.tolist():
            low, high = max(top - 1, 0), min(top + 1, len(times) - 1)
            finer = np.linspace(times[low], times[high], PIECES + 1)
            found |= maxima(clouds[low], finer, zooms - 1) if zooms else {times[top]: values[top]}
        return found

    lead_in = times[0] + np.array([0, LEAD_IN * (times[1] - times[0])])
    return maxima(carried(departure, lead_in)[-1], np.r_[lead_in[1], times[1:]], ZOOMS)


def _departure(mission: Mission, snapshot: Snapshot) -> tuple[FloatArray, FloatArray | None]:
    """The points just after a node's burn, and the controls that they hold."""
    assert snapshot.burns is not None and snapshot.normals is not None
    burns = mission.plant.deliver(snapshot.burns.points, snapshot.normals, smooth=True)
    return mission.plant.fire(snapshot.states.points, burns)
