"""Which flights break a limit, go below a surface or run out of propellant."""

from functools import reduce

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from onboard_sim.flying.compiled.flow import Flow, Legs
from onboard_sim.flying.sums import Sums
from onboard_sim.flying.tally import Breaches, Largest, Several, Tracks
from onboard_sim.flying.timeline import Timeline
from onboard_sim.flying.watch_list import WatchedLimit, WatchList

KURTOSIS = 4  # the highest moment that every verification records


class Watch:
    """Follows a chunk of flights. A lost flight's state is NaN, which breaks nothing."""

    def __init__(self, plan: WatchList, flow: Flow, timeline: Timeline, flights: range) -> None:
        limits, nodes, count = len(plan.limits), len(plan.times), len(flights)
        self._plan, self._flow, self._timeline = plan, flow, timeline
        # The flow sets these. One that is set already is not watched, as those of drifts are not.
        self.entered: BoolArray = np.zeros((flow.regions, count), bool)
        for limit in plan.limits:
            if limit.free_drift:
                self.entered[limit.regions] = True
        self._at_last, self._at_any, self._ever_between = np.zeros((3, limits, count), bool)
        self._at_node, self._between = np.zeros((2, limits, nodes), np.int64)
        self._largest = np.full((limits, nodes), np.nan)
        self._below = np.zeros((plan.surfaces, nodes), np.int64)
        self._empty = np.zeros(nodes, np.int64)
        self._sums: list[list[Sums]] = [[] for _ in plan.moments]
        self._tracked = max(plan.tracks - flights.start, 0)
        self._points: list[FloatArray] = []
        self._burns: list[FloatArray] = []

    def arrive(self, node: int, points: FloatArray, spent: FloatArray) -> None:
        """Close the coast that ends at `node`, and open the next. `spent` is the ΔV so far."""
        plan, states = self._plan, points[:, : len(self._flow.allowed)]
        self._below[:, node] = np.count_nonzero(self.entered[: plan.surfaces], axis=1)
        if plan.actuator.mass is not None:
            self._empty[node] = np.count_nonzero(
                plan.actuator.masses(spent) < plan.actuator.dry_mass
            )
        self._points.append(points[: self._tracked].copy())
        for sums, (order, outputs) in zip(self._sums, plan.moments, strict=True):
            if node in outputs.given:
                values = outputs.values(node, states)
                defined = ~np.isnan(values.sum(axis=1) + states[:, 0])
                sums.append(Sums.of(values[defined], max(order, KURTOSIS)))
        for index, limit in enumerate(plan.limits):
            if limit.outputs and node in limit.nodes:
                broken = self._beyond(index, node, limit.outputs.values(node, states), states)
                if limit.free_drift:
                    broken |= self._drifts_into(limit, plan.times[node], points)
                elif limit.regions:
                    self._close_coast(index, node, broken)
                self._count(index, node, broken)

    def burn(self, node: int, delivered: FloatArray, spent: FloatArray) -> None:
        """`spent` is the ΔV before this burn."""
        self._burns.append(delivered[: self._tracked].copy())
        for index, limit in enumerate(self._plan.limits):
            if not limit.outputs and node in limit.nodes:
                values = delivered
                if limit.times_mass:
                    values = delivered * self._plan.actuator.masses(spent)[:, None]
                self._count(index, node, self._beyond(index, node, values, values))

    def breaches(self) -> Breaches:
        return Breaches(
            at_node=self._at_node,
            between=self._between,
            at_any_node=self._at_any.sum(axis=1),
            ever_between=self._ever_between.sum(axis=1),
            at_any_time=(self._at_any | self._ever_between).sum(axis=1),
            largest=Largest(self._largest),
            below=self._below,
            empty=self._empty,
        )

    def sums(self) -> Several:
        """Of the outputs of each of `WatchList.moments`, by its nodes."""
        return Several(tuple(map(Sums.stack, self._sums)))

    def tracks(self) -> Tracks:
        return Tracks(np.stack(self._points, axis=1), np.stack(self._burns, axis=1))

    def _beyond(self, index: int, node: int, values: FloatArray, states: FloatArray) -> BoolArray:
        """The flights that are beyond a face of a limit at a node, or whose output is undefined."""
        depths = self._plan.limits[index].faces.depths(values)
        depths = depths[:, 0] if depths.shape[1] == 1 else depths.max(axis=1)
        broken, largest = depths > 0, depths.max()
        if largest == np.inf:
            broken &= ~np.isnan(states[:, 0])
            largest = np.fmax.reduce(np.where(np.isinf(depths), np.nan, depths))
        self._largest[index, node] = largest
        return broken

    def _count(self, index: int, node: int, broken: BoolArray) -> None:
        self._at_node[index, node] = np.count_nonzero(broken)
        self._at_any[index] |= broken

    def _close_coast(self, index: int, node: int, broken: BoolArray) -> None:
        """Count the flights that broke a limit on the way to a node, but at neither end."""
        rows = self._plan.limits[index].regions
        entered = reduce(np.logical_or, self.entered[rows])
        between = entered & ~(broken | self._at_last[index])
        self._between[index, node] = np.count_nonzero(between)
        self._ever_between[index] |= between
        self.entered[rows] = self._at_last[index] = broken

    def _drifts_into(self, limit: WatchedLimit, time: float, points: FloatArray) -> BoolArray:
        """The flights whose free drift breaks a limit, or cannot be propagated to its end."""
        drifting, entered = points.copy(), np.ones_like(self.entered)
        rows, actuator, nx = limit.regions, self._plan.actuator, len(self._flow.allowed)
        entered[rows] = False
        if actuator.impulse is None:
            drifting[:, nx : nx + actuator.nu] = 0
        # The tolerances were chosen for the error that gathers over the whole flight.
        loosening = self._timeline.loosenings[1:].min()
        loosening *= min(self._plan.times[-1] / limit.free_drift, 1) ** 2
        legs = Legs.calm(time, time + limit.free_drift, max(loosening, 1))
        self._flow.carry(drifting, legs, entered=entered)
        return (entered[rows].any(axis=0) | np.isnan(drifting[:, 0])) & ~np.isnan(points[:, 0])
