"""The motion about a path, to second order, in scaled units.

A deviation z has n entries: the state's, then the model's uncertain constants, which no burn sees.
With the burn's own deviation it makes y, of m = n + nu entries. Over a segment

    z′ = F y + gap + ½ H[y, y] + w.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.goals.limits.base import Limit
from ground.goals.limits.moments import Ellipsoid
from ground.points.arrays import FloatArray
from ground.steering.bounds import is_gaussian
from ground.steering.filtered.knowledge import Knowledge
from ground.steering.nominal import Nominal, burn_bases
from ground.steering.paths.carry import departure
from ground.steering.views import Neighbourhood, Views
from ground.world.noise import Gates

# A navigation error is always assumed. Without one, gains grow without bound as feedback squeezes
# the covariance towards a singular one.
LEAST_ERROR = 1e-4  # of the dispersions, once it has grown as they do
ERROR_SHARE = 0.5  # of the tightest limit on a spread, likewise; it fades to this if this is less


@dataclass(frozen=True)
class Noises:
    """The covariances of all that is random."""

    first: FloatArray  # (n, n), of z at node 0
    navigation: FloatArray  # (nx, nx), of an error that is drawn at each node
    early: FloatArray  # (segments, m, m), of w where it is added to y before the coast
    late: FloatArray  # (segments, n, n), of w where it is added after it
    # (nodes, m, m). With a filter z is the estimate's deviation, and the truth's differs by this.
    unseen: FloatArray
    gates: Gates | None
    lateness: FloatArray  # (segments, nx, nu), as in `PathNoise`


@dataclass(frozen=True)
class LocalModel:
    near: Neighbourhood
    noises: Noises
    limits: tuple[Limit, ...]
    linear: bool = False  # whether all curvature is left out, as a baseline

    @property
    def nominal(self) -> Nominal:
        return self.near.nominal

    @cached_property
    def sizes(self) -> tuple[int, int, int]:
        """nx, n and nu."""
        return len(self.noises.navigation), len(self.noises.first), self.near.burns.shape[1]

    @cached_property
    def burns(self) -> FloatArray:
        """(segments, nu), those of the path."""
        return self.near.burns / self.nominal.scales.burn

    @cached_property
    def bases(self) -> FloatArray:
        return burn_bases(self.nominal.mission, self.near.states)

    @cached_property
    def flow(self) -> FloatArray:
        """F, (segments, n, m)."""
        nx, n, nu = self.sizes
        flow = np.tile(np.eye(n, n + nu), (len(self.burns), 1, 1))
        flow[:, :nx] = self.near.segments.slope / self.nominal.scales.state[:, None]
        return flow

    @cached_property
    def curvature(self) -> FloatArray:
        """H, (segments, n, m, m)."""
        (nx, n, _), scales = self.sizes, self.nominal.scales.state[:, None, None]
        scaled = self.near.segments.curvature / scales * (not self.linear)
        return np.pad(scaled, [(0, 0), (0, n - nx), (0, 0), (0, 0)])

    @cached_property
    def gaps(self) -> FloatArray:
        """(nodes, n): the mean of z at node 0, and then each segment's gap."""
        (nx, n, _), ends = self.sizes, np.r_[[self.nominal.start.mean], self.near.segments.value]
        return np.pad((ends - self.near.states) / self.nominal.scales.state, [(0, 0), (0, n - nx)])

    @cached_property
    def views(self) -> dict[int, Views]:
        """By a limit's index, for each that has a Gaussian form and that a burn can change."""
        found = {}
        for index, limit in enumerate(self.limits):
            if is_gaussian(limit) and len((views := self.near.views(limit)).nodes):
                found[index] = replace(views, curvature=views.curvature * (not self.linear))
        return found

    def navigation(self, smoothing: float) -> FloatArray:
        """The covariance (nx, nx) of the error in what the controller is told."""
        assumed = min(LEAST_ERROR, max(LEAST_ERROR * smoothing, ERROR_SHARE * self._tightest))
        variance = (assumed / self.nominal.scales.growth) ** 2
        return self.noises.navigation + variance * np.eye(self.sizes[0])

    @cached_property
    def _tightest(self) -> float:
        sizes = [
            limit.upper ** (1 / limit.power) / np.abs(limit.mix @ views.slope).max()
            for index, views in self.views.items()
            if isinstance(limit := self.limits[index], Ellipsoid)
        ]
        return min(sizes, default=np.inf)

    def moved(self, deviations: FloatArray) -> "LocalModel":
        """About the path whose y are `deviations` (nodes, m) in this model."""
        (nx, n, _), near = self.sizes, self.near
        moves = deviations * near.units
        states, burns = near.states + moves[:, :nx], near.burns + moves[:-1, n:]
        return replace(
            self, near=replace(near, states=_joined(self.nominal, states, burns), burns=burns)
        )

    def filtered(self, knowledge: Knowledge) -> "LocalModel":
        """The model of a filter's estimate. What it learns includes the burns' errors."""
        n, early = self.sizes[1], self.nominal.disturbance.early[:, None, None]
        square = np.outer(self.near.units[:n], self.near.units[:n])
        learned, back = knowledge.learned / square, np.linalg.pinv(self.flow[..., :n])
        unseen, before = np.zeros_like(self.noises.unseen), np.zeros_like(self.noises.early)
        unseen[:, :n, :n] = knowledge.errors / square
        before[:, :n, :n] = early * (back @ learned[1:] @ back.mT)
        changes = {"first": learned[0], "early": before, "late": ~early * learned[1:]}
        return replace(self, noises=replace(self.noises, **changes, unseen=unseen, gates=None))


def _joined(nominal: Nominal, states: FloatArray, burns: FloatArray) -> FloatArray:
    """With no gap on the way into a close approach, where the least one would bend the model."""
    mission, states = nominal.mission, states.copy()
    for node in np.flatnonzero(nominal.disturbance.early):
        point = departure(mission, states[[node]], burns[[node]])
        states[node + 1] = mission.dynamics.flow(point, *mission.times[node : node + 2])[
            0, : states.shape[1]
        ]
    return states


def local_model(nominal: Nominal, limits: tuple[Limit, ...], linear: bool = False) -> LocalModel:
    dynamics, scales, noise = nominal.mission.dynamics, nominal.scales, nominal.mission.plant.noise
    nx, n, segments = dynamics.nx, dynamics.nx + len(dynamics.constants), len(nominal.burns)
    m = n + dynamics.nu
    square = np.outer(scales.state, scales.state)
    disturbance = nominal.disturbance
    first, early, late = np.eye(n), np.zeros((segments, m, m)), np.zeros((segments, n, n))
    first[:nx, :nx] = nominal.start.covariance / square
    early[disturbance.early, :nx, :nx] = disturbance.covariances[disturbance.early] / square
    late[~disturbance.early, :nx, :nx] = disturbance.covariances[~disturbance.early] / square
    noises = Noises(
        first=first,
        navigation=noise.navigation @ noise.navigation.T / square,
        early=early,
        late=late,
        unseen=np.zeros((segments + 1, m, m)),
        gates=noise.execution.in_units_of(scales.burn) if noise.execution else None,
        lateness=disturbance.lateness * scales.burn / scales.state[:, None],
    )
    states = nominal.states if linear else _joined(nominal, nominal.states, nominal.burns)
    return LocalModel(Neighbourhood(nominal, states, nominal.burns), noises, limits, linear)
