"""Limits of the form σ_max(mix @ y) ≤ room, each held by a matrix multiplier at each node."""

from dataclasses import dataclass, replace

import numpy as np

from ground.convex.terms import Snapshot
from ground.points.arrays import FloatArray, IntArray
from ground.steering.covariance.matrices import Ascent, trace
from ground.steering.covariance.model import LocalModel
from ground.steering.scaled_problem import TightenedBound

# Prices are in scaled fuel for one scale of a limit's statistic.
LEAST_PRICE, FIRST_PRICE, MOST_PRICE = 1e-6, 0.1, 1e4
MOVE_PRICE = 3.0  # about what it costs to move the mean aside, which SCvx* will do if it is cheaper
FIRST_RATE, MOST_RATE = 0.5, 8.0  # of the logarithm's step; a steady miss earns the latter
LEAST_ROOM = 1e-3  # scaled


@dataclass(frozen=True)
class Multiplier:
    """Of one limit, at each node where a burn can change it."""

    bound: TightenedBound
    rows: IntArray  # of the bound
    nodes: IntArray
    scale: float
    ceiling: FloatArray  # (count,), on the price
    ascent: Ascent  # of the multiplier on the ratio to the bound
    room: FloatArray | float = 1.0  # (count, 1), in the limit's scale
    miss: FloatArray | float = 0.0  # (count, 1), the largest sigma over the room, less one
    weight: FloatArray | float = 0.0  # (count, m, m), what y's covariance is charged
    price: FloatArray | float = 0.0  # (count,), what widening the room by all of itself would save

    stuck: bool = False  # whether it is missed at its ceiling

    def updated(self, model: LocalModel, mean: FloatArray, covariance: FloatArray) -> "Multiplier":
        """After a pass that gave y these means (nodes, m) and true covariances (nodes, m, m)."""
        mix, room = self._ellipsoids(model, mean)
        ratios, axes = np.linalg.eigh(mix @ covariance[self.nodes] @ mix.mT)
        miss = np.sqrt(ratios[:, -1:].clip(1e-12)) - 1
        ascent = self.ascent.stepped(np.log(ratios.clip(1e-300)), axes, MOST_RATE)
        most = (self.ceiling * room)[:, None] / (2 + 2 * miss)
        ascent = replace(
            ascent, logs=ascent.logs.clip(np.log(LEAST_PRICE / len(room)), np.log(most))
        )
        values, stuck = ascent.matrices, bool((ascent.logs[:, -1:] >= np.log(most)).any())
        weight, price = mix.mT @ values @ mix, 2 * trace(values)
        return replace(
            self,
            ascent=ascent,
            room=room[:, None],
            miss=miss,
            stuck=stuck,
            weight=weight,
            price=price,
        )

    def _ellipsoids(self, model: LocalModel, mean: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`mix` (count, p, m) over the room, and the room (count,) in the limit's scale."""
        nominal, limit, (nx, n, _) = model.nominal, self.bound.limit, model.sizes
        if limit.on_burns:
            part, unit, centre = np.s_[n:], nominal.scales.burn, nominal.burns[self.nodes]
        else:
            part, unit = np.s_[:nx], nominal.scales.state
            centre = nominal.states[self.nodes] + unit * model.bias[self.nodes]
        times = nominal.mission.times[self.nodes]
        form = limit.gaussian(centre + unit * mean[self.nodes, part], times)
        assert form is not None
        room = ((self.bound.upper[self.rows, 0] - form[0]) / self.scale).clip(LEAST_ROOM)
        mix = np.zeros((len(room), form[1].shape[-2], mean.shape[1]))
        mix[..., part] = form[1] * unit / (self.scale * room[:, None, None])
        return mix, room


def multipliers(model: LocalModel, bounds: list[TightenedBound]) -> list[Multiplier]:
    """For those of the bounds that have a Gaussian form."""
    nominal, found = model.nominal, []
    mission, start = nominal.mission, Snapshot(0, nominal.start, nominal.start, None)
    pinned = len(mission.times) - 1 if np.isfinite(mission.target).all() else -1
    for bound in bounds:
        limit = bound.limit
        rows = np.flatnonzero([mission.steers(limit, node) for node in limit.nodes])
        if rows.size and gaussian_rows(bound, model):
            nodes = np.array(limit.nodes)[rows]
            ceiling = np.where(limit.one_sided & (nodes != pinned), MOVE_PRICE, MOST_PRICE)
            scale = float(np.max(limit.scale(start, nominal.scales)))
            size = gaussian_rows(bound, model)
            ascent = Ascent.at(FIRST_PRICE / len(nodes), len(nodes), size, FIRST_RATE)
            found.append(Multiplier(bound, rows, nodes, scale, ceiling, ascent))
    return found


def gaussian_rows(bound: TightenedBound, model: LocalModel) -> int:
    """The rows of the limit's Gaussian form; none if it has no such form."""
    means = model.nominal.burns if bound.limit.on_burns else model.nominal.states
    form = bound.limit.gaussian(means[:1], np.zeros(1))
    return 0 if form is None else form[1].shape[-2]
