"""The regions that a path without dispersions must stay out of, at its nodes and between them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ground.goals.limits.base import ChanceLimit
from ground.goals.limits.regions import surface_limit
from ground.points.arrays import FloatArray, IntArray
from ground.problem.mission import Mission
from ground.steering.paths.watch import depths_at
from ground.steering.views import between_nodes
from ground.world.dynamics.surfaces import Surface

CLEARANCE = 0.02  # of a body's radius: room for dispersions, on a path that had to be lifted
SURFACE_RISK = 1e-6  # the least that a limit may have, as one flight below a surface is a failure


@dataclass(frozen=True)
class Obstacle:
    """One face of a limit's region."""

    limit: ChanceLimit
    face: int
    nodes: IntArray  # those at which it applies or, if `between`, those that begin its segments
    between: bool = False
    clearance: float = 0.0  # in the depth's unit

    def depth(self, states: FloatArray, times: FloatArray) -> FloatArray:
        """Of states (count, nx) that each have their own time."""
        return depths_at(self.limit, states[:, None], times)[:, 0, self.face]

    def slopes(self, states: FloatArray, times: FloatArray, steps: FloatArray) -> FloatArray:
        """The depth's gradient (count, nx), by forward differences that find a way off any peak."""
        near = states[:, None] + np.eye(len(steps) + 1, len(steps), -1) * steps
        depths = depths_at(self.limit, near, times)[..., self.face]
        return (depths[:, 1:] - depths[:, :1]) / steps


def obstacles(mission: Mission, start: FloatArray) -> list[Obstacle]:
    """Those of the chance limits and of the bodies' surfaces, wherever a burn can avoid them.

    Between the nodes only a concave region counts, as it alone has more than one way round.
    """
    first = int(mission.may_burn.argmax())
    segments, found = np.arange(first, len(mission.may_burn)), []
    for limit in mission.limits:
        if isinstance(limit, ChanceLimit) and not limit.on_burns:
            for face in range(len(limit.components)):
                if nodes := [node for node in limit.nodes if node > first]:
                    found.append(Obstacle(limit, face, np.array(nodes)))
                if between_nodes(limit) and limit.faces.side < 0:
                    found.append(Obstacle(limit, face, segments, between=True))
    for surface, height in surfaces_below(mission, start):
        limit = surface_limit(surface, len(mission.times), SURFACE_RISK)
        found.append(
            Obstacle(limit, 0, segments, True, min(CLEARANCE * surface.radius, height / 2))
        )
    return found


def surfaces_below(mission: Mission, start: FloatArray) -> Iterator[tuple[Surface, float]]:
    """Each surface that both ends of the mission are above, and the lower end's height."""
    for surface in mission.dynamics.surfaces:
        ends = np.array([start, mission.target])[:, :3]
        if (height := np.nanmin(surface.height(ends, mission.times[[0, -1]]))) > 0:
            yield surface, float(height)
