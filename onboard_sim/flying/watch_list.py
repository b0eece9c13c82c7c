"""What flights are watched for, worked out once and kept as plain data."""

from dataclasses import dataclass, replace

import numpy as np

from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.goals.limits.faces import Faces
from ground.goals.limits.regions import surface_limit
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.world.actuator import Actuator
from ground.world.dynamics.surfaces import Surface
from onboard_sim.flying.compiled.outputs import NodeOutputs
from onboard_sim.flying.compiled.regions import COARSEST, Region, regions_of

TRACKS = 24  # the flights that are kept whole, for the report to draw
STEADY = 1e-4  # rad: a pole that is off by so much moves the Earth's surface by 2 m


@dataclass(frozen=True)
class WatchedLimit:
    """A chance limit as plain data."""

    nodes: frozenset[int]
    outputs: NodeOutputs | None  # None for a limit on burns
    faces: Faces
    regions: slice | None  # of the flow, if the limit is watched between its nodes or on drifts
    free_drift: float
    times_mass: bool


@dataclass(frozen=True)
class WatchList:
    """The flow's regions are the surfaces, and then the faces of some of the limits."""

    times: FloatArray
    limits: tuple[WatchedLimit, ...]
    surfaces: int
    # For each limit on the moments of more than plain axes: its order, and its outputs.
    moments: tuple[tuple[int, NodeOutputs], ...]
    actuator: Actuator
    tracks: int  # how many flights are kept whole

    @property
    def drifting(self) -> float:
        """The time that a flight's free drifts take in all."""
        return sum(limit.free_drift * len(limit.nodes) for limit in self.limits)


def chance_limits(mission: Mission) -> list[ChanceLimit]:
    """In the order of the rows of `Breaches`."""
    return [limit for limit in mission.limits if isinstance(limit, ChanceLimit)]


def has_own_sums(limit: Limit) -> bool:
    """Whether a limit needs moments that those of the state do not give."""
    return isinstance(limit, MomentLimit) and limit.outputs.axes is None


def watch_list(
    mission: Mission, design: Design, times: FloatArray
) -> tuple[WatchList, list[Region]]:
    """What to watch for in flights whose nodes are at `times`, and the regions for their flow."""
    regions = [
        Region(surface_limit(_steadied(surface, times), len(times), 0.0), 0, COARSEST, 0.0)
        for surface in mission.dynamics.surfaces
    ]
    surfaces, limits = len(regions), []
    for limit in chance_limits(mission):
        rows, outputs = None, limit.outputs
        if limit.free_drift or len(limit.nodes) == len(times):
            white = mission.plant.noise.white * limit.always  # only then are the legs short enough
            found = regions_of(limit, mission.times, design.mean, design.covariance, white)
            rows = slice(len(regions), len(regions) + len(found))
            regions += found
        at_nodes = NodeOutputs.of(outputs, limit.nodes, times, design.mean) if outputs else None
        shape = limit.faces, rows, limit.free_drift, limit.times_mass
        limits.append(WatchedLimit(frozenset(limit.nodes), at_nodes, *shape))
    moments = tuple(
        (limit.order, NodeOutputs.of(limit.outputs, limit.nodes, times, design.mean))
        for limit in mission.limits
        if isinstance(limit, MomentLimit) and has_own_sums(limit)
    )
    tracks = TRACKS if _is_drawn(mission) else 0
    return WatchList(times, tuple(limits), surfaces, moments, mission.actuator, tracks), regions


def _steadied(surface: Surface, times: FloatArray) -> Surface:
    """The surface with a fixed pole, which costs the flights nothing, if its own hardly moves."""
    poles = surface.pole(times)
    if np.ptp(poles, axis=0).max() > STEADY:
        return surface
    return replace(surface, pole=lambda at: np.tile(poles[len(poles) // 2], (np.size(at), 1)))


def _is_drawn(mission: Mission) -> bool:
    """Whether the report has a figure that shows single flights."""
    return mission.actuator.mass is not None or any(
        limit.free_drift or limit.kind in ("bounds", "cone") for limit in chance_limits(mission)
    )
