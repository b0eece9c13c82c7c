"""The regions that a path without dispersions must stay out of, at its nodes and between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ground.goals.limits.base import ChanceLimit
from ground.points.arrays import FloatArray, IntArray
from ground.problem.mission import Mission
from ground.steering.guess.kepler import length
from ground.steering.guess.segments import Measure
from ground.world.dynamics.surroundings import Surface

CLEARANCE = 0.02  # of a body's radius: room for dispersions, on a path that had to be lifted


@dataclass(frozen=True)
class Obstacle:
    """A region in which `depth` is positive."""

    depth: Measure
    nodes: IntArray  # those at which it applies or, if `between`, those that begin its segments
    between: bool = False
    clearance: float = 0.0  # in the depth's unit

    def slopes(self, states: FloatArray, times: FloatArray, steps: FloatArray) -> FloatArray:
        """The depth's gradient (count, nx), by forward differences that find a way off any peak."""
        here = self.depth(states, times)
        changes = [self.depth(states + step, times) - here for step in np.diag(steps)]
        return np.transpose(changes) / steps


def obstacles(mission: Mission, start: FloatArray) -> list[Obstacle]:
    """Those of the chance limits and of the bodies' surfaces, wherever a burn can avoid them."""
    first = int(mission.may_burn.argmax())
    segments = np.arange(first, len(mission.may_burn))
    found = []
    for limit in mission.limits:
        if isinstance(limit, ChanceLimit) and not limit.on_burns:
            depth = partial(_excess, limit, mission.reference is not None)
            if nodes := [node for node in limit.nodes if node > first]:
                found.append(Obstacle(depth, np.array(nodes)))
            if limit.always:
                found.append(Obstacle(depth, segments, between=True))
    for surface, height in surfaces_below(mission, start):
        clearance = min(CLEARANCE * surface.radius, height / 2)
        found.append(Obstacle(partial(_depth, surface), segments, True, clearance))
    return found


def surfaces_below(mission: Mission, start: FloatArray) -> Iterator[tuple[Surface, float]]:
    """Each surface that both ends of the mission are above, and the lower end's height."""
    for surface in mission.dynamics.surfaces:
        ends = np.array([start, mission.target])
        if (height := -np.nanmax(_depth(surface, ends, mission.times[[0, -1]]))) > 0:
            yield surface, float(height)


def _depth(surface: Surface, states: FloatArray, times: FloatArray) -> FloatArray:
    return surface.radius - length(states[:, :3] - surface.centre(times))


def _excess(limit: ChanceLimit, moving: bool, states: FloatArray, times: FloatArray) -> FloatArray:
    """Only a region that follows the reference needs each state's own time."""
    if not moving:
        return limit.measure(states) - limit.upper
    pairs = zip(states[:, None], times, strict=True)
    return np.concatenate([limit.measure(*pair) for pair in pairs]) - limit.upper
