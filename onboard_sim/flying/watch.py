"""Which flights break a chance limit, at the nodes and between them, or go below a surface."""

from dataclasses import dataclass, replace

import numpy as np

from ground.goals.limits.base import ChanceLimit
from ground.goals.limits.chance import HalfSpace, Sphere
from ground.points.arrays import BoolArray, FloatArray
from ground.problem.mission import Mission
from onboard_sim.flying.compiled.regions import Ball, Beyond, Region
from onboard_sim.flying.tally import Breaches, Largest


@dataclass(frozen=True)
class WatchList:
    """The limits as plain data. The flow's regions are the surfaces, and then the limits'."""

    at_nodes: tuple[dict[int, ChanceLimit], ...]  # for each chance limit, its form at its nodes
    regions: dict[int, int]  # from a limit that is watched between the nodes to its region
    surfaces: int
    times: FloatArray


def chance_limits(mission: Mission) -> list[ChanceLimit]:
    """In the order of the rows of `Breaches`."""
    return [limit for limit in mission.limits if isinstance(limit, ChanceLimit)]


def watch_list(mission: Mission, times: FloatArray) -> tuple[WatchList, list[Region]]:
    """What to watch for in flights whose nodes are at `times`, and the regions for their flow."""
    dynamics, limits = mission.dynamics, chance_limits(mission)
    regions: list[Region] = [
        Ball(list(dynamics.groups["position"]), surface.radius, -1, surface.centre)
        for surface in dynamics.surfaces
    ]
    surfaces, rows = len(regions), {}
    for index, limit in enumerate(limits):
        if len(limit.nodes) == len(times) and (region := _region(limit, mission)):
            rows[index] = len(regions)
            regions.append(region)
    at_nodes = tuple({k: _fixed(limit, times[k]) for k in limit.nodes} for limit in limits)
    return WatchList(at_nodes, rows, surfaces, times), regions


def _fixed(limit: ChanceLimit, time: float) -> ChanceLimit:
    """The limit at one time, so that a worker needs no reference trajectory."""
    if isinstance(limit, Sphere):
        return replace(limit, point=limit.centre(time), reference=None)
    return limit


def _region(limit: ChanceLimit, mission: Mission) -> Region | None:
    white = mission.plant.noise.white * limit.always  # only then are the legs short enough
    if isinstance(limit, HalfSpace):
        return Beyond(limit.normal, limit.upper, float(np.linalg.norm(limit.normal @ white)))
    if not isinstance(limit, Sphere):
        assert not limit.always, f"the simulator has no region for {limit.label}"
        return None

    def centre(times: FloatArray) -> FloatArray:
        if limit.point is not None:
            return np.tile(limit.point, (len(times), 1))
        assert limit.reference is not None
        return limit.reference(times.clip(0, mission.times[-1]))[:, limit.axes]

    roughness = float(np.linalg.norm(white[limit.axes], axis=1).max())
    return Ball(limit.axes, limit.radius, limit.side, centre, roughness)


class Watch:
    """Follows a chunk of flights. A lost flight's state is NaN, which breaks nothing."""

    def __init__(self, plan: WatchList, count: int) -> None:
        limits, nodes = len(plan.at_nodes), len(plan.times)
        self._plan = plan
        # The flow sets these. One that is set already is not watched, as limits are before node 0.
        self.entered: BoolArray = np.ones((plan.surfaces + len(plan.regions), count), bool)
        self.entered[: plan.surfaces] = False
        self._at_last, self._at_any, self._ever_between = np.zeros((3, limits, count), bool)
        self._at_node, self._between = np.zeros((2, limits, nodes), np.int64)
        self._largest = np.full((limits, nodes), np.nan)
        self._below = np.zeros((plan.surfaces, nodes), np.int64)

    def arrive(self, node: int, states: FloatArray) -> None:
        """Close the segment that ends at `node`, and open the next."""
        self._below[:, node] = np.count_nonzero(self.entered[: self._plan.surfaces], axis=1)
        for index, broken in self._measure(node, states, on_burns=False).items():
            if (region := self._plan.regions.get(index)) is None:
                continue
            if node:
                between = self.entered[region] & ~(broken | self._at_last[index])
                self._between[index, node] = np.count_nonzero(between)
                self._ever_between[index] |= between
            self.entered[region] = self._at_last[index] = broken

    def burn(self, node: int, delivered: FloatArray) -> None:
        self._measure(node, delivered, on_burns=True)

    def breaches(self) -> Breaches:
        return Breaches(
            at_node=self._at_node,
            between=self._between,
            at_any_node=self._at_any.sum(axis=1),
            ever_between=self._ever_between.sum(axis=1),
            at_any_time=(self._at_any | self._ever_between).sum(axis=1),
            largest=Largest(self._largest),
            below=self._below,
        )

    def _measure(self, node: int, points: FloatArray, on_burns: bool) -> dict[int, BoolArray]:
        """The flights that break each limit that applies."""
        found = {}
        for index, forms in enumerate(self._plan.at_nodes):
            if (limit := forms.get(node)) and limit.on_burns == on_burns:
                measure = limit.measure(points, self._plan.times[node])
                found[index] = broken = measure > limit.upper
                self._at_node[index, node] = np.count_nonzero(broken)
                self._at_any[index] |= broken
                self._largest[index, node] = np.fmax.reduce(measure)
        return found
