"""The cheapest path without dispersions near a guess, as a problem of multiple shooting.

Every miss is measured as the ΔV that would mend it, and its length is added to the cost with a
weight. So a guess need not be flyable, and nothing depends on the direction of the axes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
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
from ground.steering.nominal import burn_bases
from ground.steering.paths.carry import carry, departure, spans_of
from ground.steering.paths.track import Track, tracks
from ground.steering.paths.watch import deepest

NEGLIGIBLE = 1e-2  # of the ΔV that mends a typical dispersion
ROUNDING = 1e-7  # of the ΔV that would move the state by its own size
DEPENDENT = 1e-3  # how nearly two outputs of one target may be the same function
PROBE = 1e-3  # of a typical dispersion: the step of finite differences


@dataclass(frozen=True)
class Waypoint:
    """A limit on the mean at one node."""

    node: int
    time: FloatArray  # (1,)
    mean: Mean
    whiten: FloatArray  # (p, p), from a miss of the outputs to the ΔV that would mend it

    def miss(self, states: FloatArray) -> FloatArray:
        """For a path's states at all its nodes."""
        assert self.mean.outputs is not None
        values = self.mean.outputs.values(states[None, [self.node]], self.time)[0, 0]
        return self.whiten @ (values - self.mean.target)

    def slope(self, states: FloatArray) -> FloatArray:
        assert self.mean.outputs is not None
        return self.whiten @ self.mean.outputs.jacobians(states[None, [self.node]], self.time)[0, 0]


@dataclass(frozen=True)
class Shooting:
    mission: Mission
    dispersion: Scales
    guess: FloatArray  # (nodes, nx), about which the units are chosen
    obstacles: list[Obstacle]
    effort: float  # the ΔV that a unit of quadratic effort counts as; zero where fuel is the cost
    miss_weight: float  # for each unit of the ΔV that would mend a miss

    @cached_property
    def units(self) -> FloatArray:
        """(nodes, nx): roughly how far a unit of ΔV moves each axis in one time constant."""
        mission, gm = self.mission, self.mission.dynamics.gm
        if gm is None:
            return np.broadcast_to(self.dispersion.state / self._dispersion_dv, self.guess.shape)
        radii = length(self.guess[:, :3])
        times = np.sqrt(radii.clip(radii[[0, -1]].min()) ** 3 / gm).clip(max=mission.times[-1])
        return np.repeat(np.c_[times, np.ones(len(times))], 3, axis=1)

    @cached_property
    def negligible(self) -> float:
        """A ΔV that is not worth saving."""
        whole = float(length(self.guess / self.units).max())
        return max(NEGLIGIBLE * self._dispersion_dv, ROUNDING * whole)

    @cached_property
    def waypoints(self) -> list[Waypoint]:
        """The target and the other limits on the mean."""
        mission, found = self.mission, []
        for mean in (limit for limit in mission.limits if isinstance(limit, Mean)):
            for node in (node for node in mean.nodes if mission.steers(mean, node)):
                assert mean.outputs is not None
                mean.outputs.require(self.guess[[node]], time := mission.times[[node]])
                plain = Waypoint(node, time, mean, np.eye(len(mean.target)))
                slope = plain.slope(self.guess) * self.units[node]
                sizes = length(slope).clip(1e-300)
                axes, spreads, _ = np.linalg.svd(slope / sizes[:, None], full_matrices=False)
                whiten = (axes / spreads.clip(DEPENDENT)) @ axes.T / sizes
                found.append(replace(plain, whiten=whiten))
        return found

    @cached_property
    def caps(self) -> FloatArray:
        """(2, nodes - 1): the largest burns that are allowed, and the largest thrusts."""
        mission, gates = self.mission, self.mission.actuator.gates
        caps = np.full((2, len(mission.may_burn)), np.inf)
        caps[0] = np.where(mission.may_burn, gates.max_burn if gates else np.inf, 0)
        for limit in mission.limits:
            if isinstance(limit, ChanceLimit) and limit.on_burns:
                np.minimum.at(caps[int(limit.times_mass)], list(limit.nodes), limit.faces.offset[0])
        return caps

    def allowed(self, states: FloatArray, burns: FloatArray) -> FloatArray:
        """The burns' parts in the directions that the thrusters have at these states."""
        if self.mission.actuator.directions is None:
            return burns
        bases = burn_bases(self.mission, states)
        return (bases @ bases.mT @ burns[..., None])[..., 0]

    @property
    def probes(self) -> FloatArray:
        """(nx,)"""
        return np.maximum(PROBE * self.dispersion.state, self.negligible * PROBE * self.units[0])

    @cached_property
    def depth_units(self) -> list[FloatArray]:
        """For each obstacle and each of its nodes, the depth that a unit of ΔV mends."""
        units = []
        for each in self.obstacles:
            slopes = each.slopes(self.guess, self.mission.times, self.probes)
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
        mission, nx = problem.mission, states.shape[1]
        ends = carry(mission.dynamics, self._departures, spans_of(mission.times))[:, 0, :nx]
        return [
            *(ends - states[1:]) / units[1:],
            *(each.miss(states) for each in problem.waypoints),
        ]

    @cached_property
    def deepest(self) -> list[tuple[FloatArray, FloatArray]]:
        """For each obstacle and each of its nodes, when the path is deepest in it, and how deep."""
        times, found = self.problem.mission.times, []
        for each in self.problem.obstacles:
            if each.between:
                when, depth = np.transpose([self._peak(each, node) for node in each.nodes])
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
        return unconstrained(self.cost + self.problem.miss_weight * self.violation, self.size)

    @cached_property
    def tracks(self) -> list[Track]:
        mission = self.problem.mission
        return tracks(mission.dynamics, self._departures, spans_of(mission.times))

    @cached_property
    def _departures(self) -> FloatArray:
        return departure(self.problem.mission, self.states[:-1], self.burns)[:, None]

    def _peak(self, obstacle: Obstacle, node: int) -> tuple[float, float]:
        track, scales = self.tracks[node], self.problem.dispersion.state
        times, depths = (
            a[:, obstacle.face] for a in deepest(obstacle.limit, track, track.grid, scales)
        )
        return times[depths.argmax()], depths.max()


def violation(misses: list[FloatArray], intrusions: FloatArray) -> float:
    return float(sum((miss @ miss) ** 0.5 for miss in misses) + intrusions.clip(0).sum())


def unconstrained(merit: float, size: float = 1.0) -> Outcome:
    """The penalty is exact and part of the cost, so SCvx* has no multipliers to find."""
    return Outcome(merit, np.zeros(0), np.zeros(0), size=size)
