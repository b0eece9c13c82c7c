"""The cheapest path without dispersions near a sketch, as a problem of multiple shooting.

Every miss is measured as the ΔV that would mend it, and its length is added to the cost at a
price. So a sketch need not be flyable, and nothing depends on the direction of the axes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ground.convex.scvx import Outcome
from ground.convex.terms import Scales
from ground.goals.limits.base import ChanceLimit
from ground.goals.limits.moments import Mean
from ground.points.arrays import FloatArray
from ground.problem.mission import Mission
from ground.steering.guess.kepler import length
from ground.steering.guess.obstacles import Obstacle
from ground.steering.guess.segments import Track, fly

NEGLIGIBLE = 1e-2  # of the ΔV that mends a typical dispersion
ROUNDING = 1e-7  # of the ΔV that would move the state by its own size
PROBE = 1e-3  # of a typical dispersion: the step of finite differences


@dataclass(frozen=True)
class Shooting:
    mission: Mission
    dispersion: Scales
    sketch: FloatArray  # (nodes, nx), about which the units are chosen
    obstacles: list[Obstacle]
    effort: float  # the ΔV that a unit of quadratic effort counts as; zero where fuel is the cost
    price: float  # of a miss, for each unit of the ΔV that would mend it

    @cached_property
    def units(self) -> FloatArray:
        """(nodes, nx): roughly how far a unit of ΔV moves each axis in one time constant."""
        mission, gm = self.mission, self.mission.dynamics.gm
        if gm is None:
            return np.broadcast_to(self.dispersion.state / self._dispersion_dv, self.sketch.shape)
        radii = length(self.sketch[:, :3])
        times = np.sqrt(radii.clip(radii[[0, -1]].min()) ** 3 / gm).clip(max=mission.times[-1])
        return np.repeat(np.c_[times, np.ones(len(times))], 3, axis=1)

    @cached_property
    def negligible(self) -> float:
        """A ΔV that is not worth saving."""
        whole = float(length(self.sketch / self.units).max())
        return max(NEGLIGIBLE * self._dispersion_dv, ROUNDING * whole)

    @cached_property
    def waypoints(self) -> list[tuple[int, Mean]]:
        """The target and the other limits on the mean, by node."""
        means = [limit for limit in self.mission.limits if isinstance(limit, Mean)]
        return [(k, mean) for mean in means for k in mean.nodes if self.mission.steers(mean, k)]

    @cached_property
    def largest_burns(self) -> FloatArray:
        """(nodes - 1,)"""
        largest = np.where(self.mission.may_burn, np.inf, 0)
        for limit in self.mission.limits:
            if isinstance(limit, ChanceLimit) and limit.on_burns:
                np.minimum.at(largest, list(limit.nodes), limit.faces.offset[0])
        return largest

    @property
    def probes(self) -> FloatArray:
        """(nx,)"""
        return np.maximum(PROBE * self.dispersion.state, self.negligible * PROBE * self.units[0])

    @cached_property
    def depth_units(self) -> list[FloatArray]:
        """For each obstacle and each of its nodes, the depth that a unit of ΔV mends."""
        units = []
        for each in self.obstacles:
            slopes = each.slopes(self.sketch, self.mission.times, self.probes)
            units.append(length(slopes * self.units)[each.nodes])
        return units

    @property
    def _dispersion_dv(self) -> float:
        return self.dispersion.burn * float(self.mission.pricing.fuel.mean())

    def cost(self, states: FloatArray, burns: FloatArray) -> float:
        """In units of ΔV."""
        pricing = self.mission.pricing
        if not self.effort:
            return float(pricing.fuel @ length(burns))
        away = (states[:-1] - pricing.centre) ** 2 @ pricing.state
        return self.effort * float(np.sum(burns**2 @ pricing.control + away))


@dataclass(frozen=True)
class Path:
    """States (nodes, nx) and burns (nodes - 1, nu), which need not agree."""

    problem: Shooting
    states: FloatArray
    burns: FloatArray

    @cached_property
    def cost(self) -> float:
        return self.problem.cost(self.states, self.burns)

    @cached_property
    def misses(self) -> list[FloatArray]:
        """In ΔV: each segment's defect, and then each waypoint's miss."""
        problem, states, units = self.problem, self.states, self.problem.units
        dynamics, times = problem.mission.dynamics, problem.mission.times
        ends = fly(dynamics, states[:-1], self.burns, times[:-1], times[1:])
        off = [(states[k, m.axes] - m.target) / units[k, m.axes] for k, m in problem.waypoints]
        return [*(ends - states[1:]) / units[1:], *off]

    @cached_property
    def deepest(self) -> list[tuple[FloatArray, FloatArray]]:
        """For each obstacle and each of its nodes, when the path is deepest in it, and how deep."""
        times, found = self.problem.mission.times, []
        for each in self.problem.obstacles:
            if each.between:
                when, depth = (part[each.nodes] for part in self._track.peaks(each.depth))
            else:
                when = times[each.nodes]
                depth = each.depth(self.states[each.nodes], when)
            found.append((when, depth))
        return found

    @cached_property
    def intrusions(self) -> FloatArray:
        """In ΔV, for all the obstacles' nodes in a row; negative where the path is clear."""
        each = zip(self.problem.obstacles, self.deepest, self.problem.depth_units, strict=True)
        return np.concatenate([[], *((d + o.clearance) / unit for o, (_, d), unit in each)])

    @cached_property
    def violation(self) -> float:
        return violation(self.misses, self.intrusions)

    @property
    def size(self) -> float:
        """The ΔV of which tolerances are fractions."""
        return max(self.cost, self.problem.negligible)

    def flyable(self, tolerance: float) -> bool:
        """Whether its misses are within a share of its cost."""
        return self.violation <= max(tolerance * self.size, self.problem.negligible)

    @property
    def outcome(self) -> Outcome:
        return unconstrained(self.cost + self.problem.price * self.violation, self.size)

    @cached_property
    def _track(self) -> Track:
        mission = self.problem.mission
        return Track.of(mission.dynamics, mission.times, self.states, self.burns)


def violation(misses: list[FloatArray], intrusions: FloatArray) -> float:
    return float(sum((miss @ miss) ** 0.5 for miss in misses) + intrusions.clip(0).sum())


def unconstrained(merit: float, size: float = 1.0) -> Outcome:
    """The penalty is exact and part of the cost, so SCvx* has no multipliers to find."""
    return Outcome(merit, np.zeros(0), np.zeros(0), size=size)
