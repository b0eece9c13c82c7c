"""Each limit's statistic as convex terms in the points of a rollout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import NamedTuple

import numpy as np

from ground.convex.terms import Observed, Snapshot, Term, total
from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.goals.limits.moments import Ellipsoid, Mean, Standardised
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud, covariance_root
from ground.steering.bounds import Bound, GaussianForm, Statistic, gaussian_form, has_gaussian_form
from ground.steering.nominal import masses_along
from ground.steering.views import Neighbourhood, Views

LEAST_SCALE = 0.05  # of what a typical dispersion would do to a depth


class Row(NamedTuple):
    """One component in one view: the sum of `offset`, and the size of `spread`."""

    place: int  # an index into the limit's nodes
    component: int
    offset: list[Term]
    spread: Term | None
    scale: float  # the change in the statistic that counts as one in the penalty
    steered: bool = True  # whether a burn can change it

    def parts(self) -> tuple[float, float]:
        return total(self.offset), self.spread.size if self.spread else 0.0


@dataclass(frozen=True)
class Imposed:
    """A limit during one solve, about the rollout from which that starts.

    At its nodes it sees the points' own outputs. Between them and on a free drift it sees them
    through the motion linearised about the mean, and the dense check makes up the difference.
    """

    limit: Limit
    near: Neighbourhood
    first: Sequence[Snapshot]
    constants: FloatArray  # (count, nc), the points' own

    def rows(self, snapshots: Sequence[Snapshot]) -> Iterator[Row]:
        limit, mission = self.limit, self.near.nominal.mission
        for place, node in enumerate(limit.nodes):
            seen, steered = self._at_node(snapshots[node]), mission.steers(limit, node)
            if has_gaussian_form(limit):
                rows = _gaussian_rows(seen, self._node_form, place, None)
            else:
                assert isinstance(limit, MomentLimit)
                pairs = zip(limit.statistic(seen.cloud), limit.jacobian(seen.cloud), strict=True)
                rows = [([seen.pointwise(*pair)], None) for pair in pairs]
            scales = self._node_scales[place]
            scales = scales / limit.sigma(seen.cloud) if isinstance(limit, Mean) else scales
            for component, row in enumerate(rows):
                yield Row(place, component, *row, scales[component], steered)
        for index, seen in enumerate(self._between(snapshots)):
            rows = _gaussian_rows(seen, self._view_form, index, self._noise_roots[index])
            for component, row in enumerate(rows):
                scale = self._view_scales[index][component]
                yield Row(self._views.places[index], component, *row, scale)

    def _at_node(self, snapshot: Snapshot) -> Observed:
        limit, mission, outputs = self.limit, self.near.nominal.mission, self.limit.outputs
        if outputs is None:
            weighed = isinstance(limit, ChanceLimit) and limit.times_mass
            mass = masses_along(mission, self.near.burns)[snapshot.node] if weighed else 1.0
            return snapshot.of_burns(mass * np.eye(mission.dynamics.nu))
        if outputs.axes is not None:
            return snapshot.of_states(np.eye(mission.dynamics.nx)[outputs.axes])
        where = snapshot.states.points[None], mission.times[[snapshot.node]]
        cloud = Cloud(outputs.values(*where)[0], snapshot.states.weights)
        return Observed(snapshot.node, cloud, cloud, outputs.jacobians(*where)[0], None)

    def _between(self, snapshots: Sequence[Snapshot]) -> Iterator[Observed]:
        views, near, nx = self._views, self.near, self.near.states.shape[1]
        joints: dict[int, Cloud] = {}
        for node, value, slope in zip(
            views.nodes, views.value, views.slope / near.units, strict=True
        ):
            states, burns = snapshots[node].states, snapshots[node].burns
            if node not in joints:
                moves = burns.points - near.burns[node] if burns else 0 * states.points[:, :0]
                parts = states.points - near.states[node], self.constants, moves
                joints[node] = Cloud(np.hstack(parts), states.weights)
            joint = joints[node]
            cloud = Cloud(value + joint.points @ slope[:, : joint.points.shape[1]].T, joint.weights)
            by_burns = slope[:, -near.burns.shape[1] :] if burns else None
            yield Observed(node, cloud, joint, slope[:, :nx], by_burns)

    @cached_property
    def _views(self) -> Views:
        return self.near.views(self.limit, at_nodes=False)

    @cached_property
    def _noise_roots(self) -> list[FloatArray | None]:
        return [covariance_root(each) if each.any() else None for each in self._views.noise]

    @cached_property
    def _first_at_nodes(self) -> list[Observed]:
        return [self._at_node(self.first[node]) for node in self.limit.nodes]

    @cached_property
    def _node_form(self) -> GaussianForm:
        return gaussian_form(self.limit, np.array([s.cloud.mean for s in self._first_at_nodes]))

    @cached_property
    def _view_form(self) -> GaussianForm:
        return gaussian_form(self.limit, self._views.value)

    @cached_property
    def _node_scales(self) -> list[FloatArray]:
        limit = self.limit
        if isinstance(limit, Ellipsoid):
            return [np.full(1, limit.upper ** (1 / limit.power))] * len(limit.nodes)
        if isinstance(limit, Mean):
            return [np.linalg.norm(self._typical(seen), axis=1) for seen in self._first_at_nodes]
        if isinstance(limit, Standardised):  # a Gaussian's scatter; a heavy tail's hides its misses
            scatter = np.full(len(limit.components), factorial(limit.order) ** 0.5)
            return [scatter] * len(limit.nodes)
        if isinstance(limit, MomentLimit):
            return [limit.scatter(seen.cloud).clip(1e-12) for seen in self._first_at_nodes]
        return list(map(self._depth_scales, self._first_at_nodes, self._node_form.mix))

    @cached_property
    def _view_scales(self) -> list[FloatArray]:
        return list(map(self._depth_scales, self._between(self.first), self._view_form.mix))

    def _depth_scales(self, seen: Observed, mix: FloatArray) -> FloatArray:
        own, typical = (
            np.linalg.norm(mix @ a, axis=(1, 2)) for a in (seen.cloud.root, self._typical(seen))
        )
        return np.maximum(own, LEAST_SCALE * typical).clip(1e-300)

    def _typical(self, seen: Observed) -> FloatArray:
        """What a typical dispersion of each state and burn does to the outputs."""
        scales, parts = self.near.nominal.scales, []
        if (slope := seen.by_states) is not None:
            parts.append((slope if slope.ndim == 2 else slope.mean(axis=0)) * scales.state)
        return np.hstack(parts if seen.by_burns is None else [*parts, seen.by_burns * scales.burn])


def statistic_of(bound: Bound, imposed: Imposed, snapshots: Sequence[Snapshot]) -> Statistic:
    rows, width = list(imposed.rows(snapshots)), len(bound.limit.components)
    parts = np.reshape([row.parts() for row in rows], (-1, width, 2))
    return bound.worst(np.array([row.place for row in rows[::width]]), parts[..., 0], parts[..., 1])


def _gaussian_rows(
    seen: Observed, form: GaussianForm, view: int, noise: FloatArray | None
) -> list[tuple[list[Term], Term | None]]:
    rows: list[tuple[list[Term], Term | None]] = []
    for component, mix in enumerate(form.mix[view]):
        at = view, component
        offset = [seen.mean("linear", form.normal[at], form.constant[at])]
        if form.radial.shape[2]:
            offset.append(seen.mean("norm", form.radial[at], -form.centre[at]))
        rows.append((offset, seen.root("spectral" if len(mix) > 1 else "norm", mix, noise)))
    return rows
