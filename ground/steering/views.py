"""What each limit looks at, to second order about a path.

A deviation y has the state's entries, then those of the uncertain constants, and then the burn's,
all scaled. A view is a limit's outputs at one time, as a function of the y of the node before.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ground.goals.limits.base import ChanceLimit, Limit
from ground.points.arrays import FloatArray, IntArray
from ground.steering.nominal import Nominal, masses_along
from ground.steering.paths.carry import axis_sizes, carry, departure, departure_matrix, spans_of
from ground.steering.paths.expansion import Expansion, expand, stencil
from ground.steering.paths.track import Track, tracks
from ground.steering.paths.watch import deepest, depth_scales

STEP = 0.05  # of the errors before they grow, in finite differences
FINEST_STEP = 1e-6  # of a state's size, so that second differences stand clear of rounding


@dataclass(frozen=True)
class Views(Expansion):
    """Of one limit, wherever a burn can change it."""

    places: IntArray  # (count,), indices into the limit's nodes
    nodes: IntArray  # (count,), whose y it is; never decreasing
    noise: FloatArray  # (count, p, p), the covariance that the disturbance has added since then

    @cached_property
    def curved(self) -> bool:
        return bool(self.curvature.any())

    def __add__(self, other: "Views") -> "Views":
        names = self.__dataclass_fields__
        order = np.argsort(np.r_[self.nodes, other.nodes], kind="stable")
        return Views(*(np.concatenate([getattr(self, n), getattr(other, n)])[order] for n in names))

    def add_by_node(self, totals: FloatArray, values: FloatArray) -> None:
        """Add each view's row of `values` to its node's row of `totals`."""
        nodes, firsts = self._runs
        totals[nodes] += values if len(nodes) == len(values) else np.add.reduceat(values, firsts)

    @cached_property
    def _runs(self) -> tuple[IntArray, IntArray]:
        return np.unique(self.nodes, return_index=True)


def between_nodes(limit: Limit) -> bool:
    """Whether the limit applies on the way from each node to the next."""
    return isinstance(limit, ChanceLimit) and limit.always and not limit.on_burns


@dataclass(frozen=True)
class Neighbourhood:
    """A bundle of paths about one path, from which its expansions follow by differences."""

    nominal: Nominal  # which gives the scales and the noise
    states: FloatArray  # (nodes, nx)
    burns: FloatArray  # (nodes - 1, nu)
    # By a node and the span of a free drift from it. They last, so that the views keep their count.
    grids: dict[tuple[int, float], FloatArray] = field(default_factory=dict)

    @cached_property
    def units(self) -> FloatArray:
        """(m,), of y."""
        scales, constants = self.nominal.scales, self.nominal.mission.dynamics.constants
        return np.r_[scales.state, np.ones(len(constants)), [scales.burn] * self.burns.shape[1]]

    @cached_property
    def segments(self) -> Expansion:
        """Each segment's end, in the output units."""
        mission = self.nominal.mission
        ends = carry(mission.dynamics, self._bundles(True)[:-1], spans_of(mission.times))
        return self._expanded(ends[..., : mission.dynamics.nx], np.arange(len(ends)), True)

    def views(self, limit: Limit, at_nodes: bool = True) -> Views:
        """Those at the limit's nodes, if they are wanted, and those after them."""
        mission = self.nominal.mission
        places = np.flatnonzero([mission.steers(limit, node) for node in limit.nodes])
        found = self._at_nodes(limit, places if at_nodes else places[:0])
        if not isinstance(limit, ChanceLimit):
            return found
        if between_nodes(limit):
            later = range(int(mission.may_burn.argmax()), len(self.burns))
            return sum((self._along(limit, k, self._tracks[k], True) for k in later), found)
        if limit.free_drift and len(places):
            nodes = np.array(limit.nodes)[places]
            spans = mission.times[nodes, None] + [0, limit.free_drift]
            drifts = tracks(mission.dynamics, self._bundles(False)[nodes], spans)
            pairs = zip(places.tolist(), drifts, strict=True)
            return sum((self._along(limit, place, drift, False) for place, drift in pairs), found)
        return found

    @cached_property
    def _offsets(self) -> FloatArray:
        """(nodes, stencil, size), of the bundles from the path, in the system's variables.

        At a close approach errors are long, thin and curved. The bundle there is the one before it,
        flown on, so that the curvatures on either side cancel as they truly do.
        """
        mission, nx = self.nominal.mission, self.states.shape[1]
        sizes = np.abs(departure_matrix(mission) * self.units).max(axis=1)
        sizes *= STEP / self.nominal.scales.growth
        floor = FINEST_STEP * axis_sizes(mission.dynamics, self.states) / sizes[:nx]
        offsets = stencil(len(sizes)) * sizes * floor.max(axis=1).clip(1)[:, None, None]
        for node in np.flatnonzero(self.nominal.disturbance.early):
            starts = departure(mission, self.states[[node]], self.burns[[node]]) + offsets[node]
            ends = mission.dynamics.flow(starts, *mission.times[node : node + 2])
            offsets[node + 1, :, :nx] = (ends - ends[0])[:, :nx]
        return offsets

    def _bundles(self, fired: bool) -> FloatArray:
        """(nodes, stencil, size), just after each node's burn or just before it."""
        burns = np.r_[self.burns * fired, 0 * self.burns[:1]]
        return departure(self.nominal.mission, self.states, burns)[:, None] + self._offsets

    def _expanded(self, values: FloatArray, nodes: IntArray, fired: bool) -> Expansion:
        """In y, from the values (count, stencil, p) of the bundles of these nodes."""
        matrix = departure_matrix(self.nominal.mission) * self.units
        matrix[:, -self.burns.shape[1] :] *= fired
        return expand(values, self._offsets[nodes]).of(matrix[None])

    @cached_property
    def _tracks(self) -> list[Track]:
        mission = self.nominal.mission
        return tracks(mission.dynamics, self._bundles(True)[:-1], spans_of(mission.times))

    def _at_nodes(self, limit: Limit, places: IntArray) -> Views:
        mission, nodes, m = self.nominal.mission, np.array(limit.nodes)[places], len(self.units)
        if (outputs := limit.outputs) is None:
            weighed = isinstance(limit, ChanceLimit) and limit.times_mass
            mass = masses_along(mission, self.burns)[nodes] if weighed else np.ones(len(nodes))
            value = mass[:, None] * self.burns[nodes]
            slope = mass[:, None, None] * np.diag(self.units)[-value.shape[1] :]
        elif outputs.axes is not None or not len(nodes):
            axes = outputs.axes or [0] * len(outputs.names)
            value = self.states[nodes][:, axes]
            slope = np.tile(np.diag(self.units)[axes], (len(nodes), 1, 1))
        else:
            states = self._bundles(False)[nodes, :, : self.states.shape[1]]
            outputs.require(states[:, 0], mission.times[nodes])
            form = self._expanded(outputs.values(states, mission.times[nodes]), nodes, False)
            return Views(
                form.value, form.slope, form.curvature, places, nodes, _no_noise(form.value)
            )
        return Views(value, slope, np.zeros((*slope.shape, m)), places, nodes, _no_noise(value))

    def _along(self, limit: ChanceLimit, place: int, track: Track, fired: bool) -> Views:
        """Over a segment after its burn, or over a free drift."""
        node, outputs = limit.nodes[place], limit.outputs
        assert outputs is not None
        grid = self.grids.setdefault((node, 0.0 if fired else limit.free_drift), track.grid)
        times = self._passes(limit, track, grid)
        states, nodes = track.at(times), np.full(len(times), node)
        outputs.require(states[:, 0], times)
        form = self._expanded(outputs.values(states, times), nodes, fired)
        noise, disturbance = _no_noise(form.value), self.nominal.disturbance.steps
        if fired and disturbance[node].added.any():
            slopes = outputs.jacobians(states[:, :1], times)[:, 0]
            added = disturbance[node].interpolated(disturbance[node].gathered, times)
            noise = slopes @ added @ slopes.mT
        return Views(
            form.value, form.slope, form.curvature, np.full_like(nodes, place), nodes, noise
        )

    def _passes(self, limit: ChanceLimit, track: Track, grid: FloatArray) -> FloatArray:
        """Each interval's end or, if a face's depth has a peak within it, the time of that."""
        scales = self.nominal.scales.state
        times, depths = deepest(limit, track, grid, scales)
        within = (grid[:-1, None] < times) & (times < grid[1:, None])
        faces = np.where(within, depths / depth_scales(limit, track, scales), -np.inf).argmax(
            axis=1
        )
        return np.where(within.any(axis=1), times[range(len(times)), faces], grid[1:])


def _no_noise(values: FloatArray) -> FloatArray:
    return np.zeros((*values.shape, values.shape[1]))
