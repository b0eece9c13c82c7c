"""What flights are watched for, worked out once and kept as plain data."""

from dataclasses import dataclass, replace

import numpy as np

from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.goals.limits.regions import surface_limit
from ground.goals.outputs.evaluation import Outputs
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.world.actuator import Actuator
from onboard_sim.flying.compiled.regions import COARSEST, Region, regions_of

TRACKS = 24  # the flights that are kept whole, for the report to draw


@dataclass(frozen=True)
class WatchList:
    """The flow's regions are the surfaces, and then the faces of the limits in `regions`."""

    times: FloatArray
    at_nodes: tuple[dict[int, ChanceLimit], ...]  # for each chance limit, its form at its nodes
    regions: dict[int, slice]  # from a limit that is watched between the nodes to its regions
    surfaces: int
    # For each limit on the moments of more than plain axes: its order, and its outputs by node.
    moments: tuple[tuple[int, dict[int, Outputs]], ...]
    actuator: Actuator
    tracks: int  # how many flights are kept whole

    @property
    def drifting(self) -> float:
        """The time that a flight's free drifts take in all."""
        return sum(each.free_drift for forms in self.at_nodes for each in forms.values())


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
    limits, rows = chance_limits(mission), {}
    regions = [
        Region(surface_limit(surface, len(times), 0.0), 0, COARSEST, 0.0)
        for surface in mission.dynamics.surfaces
    ]
    surfaces = len(regions)
    for index, limit in enumerate(limits):
        if limit.free_drift or len(limit.nodes) == len(times):
            white = mission.plant.noise.white * limit.always  # only then are the legs short enough
            found = regions_of(limit, mission.times, design.mean, design.covariance, white)
            rows[index] = slice(len(regions), len(regions) + len(found))
            regions += found
    moments = [m for m in mission.limits if isinstance(m, MomentLimit) and has_own_sums(m)]
    return WatchList(
        times=times,
        at_nodes=tuple({k: _fixed(limit, times[k]) for k in limit.nodes} for limit in limits),
        regions=rows,
        surfaces=surfaces,
        moments=tuple(
            (limit.order, {k: _about(limit.outputs, times[k], design.mean[k]) for k in limit.nodes})
            for limit in moments
        ),
        actuator=mission.actuator,
        tracks=TRACKS if _is_drawn(mission) else 0,
    ), regions


def _fixed(limit: ChanceLimit, time: float) -> ChanceLimit:
    """The limit at one time, so that a worker needs no reference trajectory."""
    return replace(limit, outputs=limit.outputs.at(time)) if limit.outputs else limit


def _about(outputs: Outputs, time: float, mean: FloatArray) -> Outputs:
    """The outputs at one time, with angles on a branch that all chunks of flights share."""
    outputs = outputs.at(time)
    centre = np.nan_to_num(outputs.values(mean[None, None], np.array([time]))[0, 0])
    return outputs.near(np.where(np.isnan(outputs.branches), centre, outputs.branches))


def _is_drawn(mission: Mission) -> bool:
    """Whether the report has a figure that shows single flights."""
    return mission.actuator.mass is not None or any(
        limit.free_drift or limit.kind in ("bounds", "cone") for limit in chance_limits(mission)
    )
