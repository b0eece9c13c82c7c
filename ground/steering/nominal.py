"""A path without dispersions, and the scales of the errors about it."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ground.convex.terms import Scales
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.problem.mission import Mission
from ground.steering.paths.carry import axis_sizes, linearised, spans_of
from ground.steering.paths.disturbance import PathNoise

FINEST_SCALE = 1e-7  # of the path's own size, so that a scale exists where there is no spread


@dataclass(frozen=True)
class Nominal:
    """It need not obey the dynamics."""

    mission: Mission
    start: Cloud  # the points at node 0
    states: FloatArray  # (nodes, nx)
    burns: FloatArray  # (nodes - 1, nu)
    ballistic: bool = False  # if so, there is no transfer to find

    @cached_property
    def linearised(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each segment's end, A and B."""
        return linearised(self.mission, self.states[:-1], self.burns, spans_of(self.mission.times))

    @cached_property
    def disturbance(self) -> PathNoise:
        return PathNoise(self.mission, self.states, self.burns)

    @cached_property
    def bases(self) -> FloatArray:
        """(nodes - 1, nu, d), which span the burns that are allowed."""
        return burn_bases(self.mission, self.states)

    @cached_property
    def scales(self) -> Scales:
        """What the errors typically grow to in one time constant of the motion."""
        mission, (flows, effects) = self.mission, self._from_burn_to_burn()
        dynamics, noise, segments = mission.dynamics, mission.plant.noise, len(flows)
        rates = np.abs(np.log(np.linalg.eigvals(flows) + 1e-300j)).max(axis=1)
        span = int(np.clip(np.round(1 / max(np.median(rates), 1e-9)), 1, max(segments // 2, 1)))

        added = noise.white @ noise.white.T * mission.times[-1] / segments
        added += noise.jump @ noise.jump.T + sum(k.root @ k.root.T for k in noise.kicks) / segments
        errors = self.start.covariance + noise.navigation @ noise.navigation.T + span * added
        chains = [reduce(np.matmul, flows[k : k + span][::-1]) for k in range(segments - span + 1)]
        variance = np.median([np.diag(chain @ errors @ chain.T) for chain in chains], axis=0)
        variance = np.maximum(variance, first := errors.diagonal().copy())
        for axes in map(list, dynamics.groups.values()):
            variance[axes], first[axes] = variance[axes].mean(), first[axes].mean()
        growth = np.sqrt(variance[first > 0] / first[first > 0]).min() if first.any() else 1.0

        # An axis that no error reaches takes the others' relative size, or what their burns do.
        floor = FINEST_SCALE * axis_sizes(dynamics, np.abs(self.states).max(axis=0))
        state, reach = np.sqrt(variance), np.median(np.linalg.norm(effects, axis=2), axis=0)
        own = state > floor if (state > floor).any() else floor > 0
        state = np.maximum(state, floor)
        steered = own & (reach > 0)
        burn = np.min(state[steered] / reach[steered]) if steered.any() else state.max() or 1.0
        relative = np.min(state[sized] / floor[sized]) if (sized := own & (floor > 0)).any() else 1
        state = np.where(own, state, np.maximum(relative * floor, burn * reach))
        return Scales(np.where(state > 0, state, state.max() or 1.0), float(burn), span, growth)

    def _from_burn_to_burn(self) -> tuple[FloatArray, FloatArray]:
        """A and B, with the segments joined at close approaches and at nodes that may not burn."""
        joined = self.disturbance.close_approaches[:-1] | ~self.mission.may_burn
        flows, effects = list[FloatArray](), list[FloatArray]()
        for flow, effect, join in zip(*self.linearised[1:], joined, strict=True):
            if join and flows:
                flows[-1], effects[-1] = flow @ flows[-1], flow @ effects[-1]
            else:
                flows, effects = [*flows, flow], [*effects, effect]
        return np.array(flows), np.array(effects)


def burn_bases(mission: Mission, states: FloatArray) -> FloatArray:
    """For a path's states at all its nodes."""
    return np.array([mission.actuator.basis(state) for state in states[:-1]])


def masses_along(mission: Mission, burns: FloatArray) -> FloatArray:
    """The mass at each node that may burn, before its burn."""
    spent = mission.pricing.fuel * np.linalg.norm(burns, axis=1)
    return mission.actuator.masses(spent.cumsum() - spent)
