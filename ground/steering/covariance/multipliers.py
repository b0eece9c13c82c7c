"""Limits of the form σ_max(mix @ y) ≤ room, each held by a matrix multiplier in each view."""

from dataclasses import dataclass, replace

import numpy as np

from ground.convex.terms import Snapshot
from ground.goals.limits.base import Limit
from ground.points.arrays import FloatArray
from ground.steering.covariance.matrices import Ascent, trace
from ground.steering.covariance.model import LocalModel
from ground.steering.covariance.views import Views, views
from ground.steering.scaled_problem import TightenedBound

# Prices are in scaled fuel for one scale of a limit's statistic.
LEAST_PRICE, FIRST_PRICE, MOST_PRICE = 1e-6, 0.1, 1e4
MOVE_PRICE = 3.0  # about what it costs to move the mean aside, which SCvx* will do if it is cheaper
FIRST_RATE, MOST_RATE = 0.5, 8.0  # of the logarithm's step; a steady miss earns the latter
LEAST_ROOM = 1e-3  # scaled


@dataclass(frozen=True)
class Multiplier:
    """Of one limit. Its arrays have a row for each view."""

    bound: TightenedBound
    views: Views
    scale: float
    ceiling: FloatArray  # (count,), on the price
    ascent: Ascent  # of the multiplier on the ratio to the bound
    room: FloatArray | float = 1.0  # (count,), in the limit's scale
    miss: FloatArray | float = 0.0  # (count,), the largest sigma over the room, less one
    weight: FloatArray | float = 0.0  # (count, m, m), what y's covariance is charged
    price: FloatArray | float = 0.0  # (count,), what widening the room by all of itself would save
    stuck: bool = False  # whether it is missed at its ceiling

    def updated(self, mean: FloatArray, covariance: FloatArray) -> "Multiplier":
        """After a pass that gave the true y these means (nodes, m) and covariances."""
        mix, room = self._ellipsoids(mean)
        ratios, axes = np.linalg.eigh(mix @ covariance[self.views.nodes] @ mix.mT)
        miss = np.sqrt(ratios[:, -1].clip(1e-12)) - 1
        ascent = self.ascent.stepped(np.log(ratios.clip(1e-300)), axes, MOST_RATE)
        least, most = np.log(LEAST_PRICE / len(room)), np.log(self.ceiling * room / (2 + 2 * miss))
        ascent = replace(ascent, logs=ascent.logs.clip(least, most[:, None]))
        values = ascent.matrices
        return replace(
            self,
            ascent=ascent,
            room=room,
            miss=miss,
            weight=mix.mT @ values @ mix,
            price=2 * trace(values),
            stuck=bool(((ascent.logs[:, -1] >= most) & (miss > 0)).any()),
        )

    def by_row(self, values: FloatArray | float, default: float) -> FloatArray:
        """(bound's rows, 1), the largest of `values` (count,) among each row's views."""
        largest = np.full(len(self.bound.upper), -np.inf)
        np.maximum.at(largest, self.views.rows, values)
        return np.where(np.isfinite(largest), largest, default)[:, None]

    def _ellipsoids(self, mean: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`mix` (count, p, m) over the room, and the room (count,) in the limit's scale."""
        seen = self.views
        means = seen.centre + np.einsum("kab,kb->ka", seen.slope, mean[seen.nodes])
        form = self.bound.limit.gaussian(means, seen.times)
        assert form is not None
        room = ((self.bound.upper[seen.rows, 0] - form[0]) / self.scale).clip(LEAST_ROOM)
        return form[1] @ seen.slope / (self.scale * room[:, None, None]), room


def multipliers(model: LocalModel, bounds: list[TightenedBound]) -> list[Multiplier]:
    """For those of the bounds that have a Gaussian form."""
    nominal, found = model.nominal, []
    mission, start = nominal.mission, Snapshot(0, nominal.start, nominal.start, None)
    pinned = len(mission.times) - 1 if np.isfinite(mission.target).all() else -1
    for bound in bounds:
        limit = bound.limit
        if (size := gaussian_rows(limit, model)) and (
            count := len((seen := views(model, limit)).rows)
        ):
            ceiling = np.where(limit.one_sided & (seen.nodes != pinned), MOVE_PRICE, MOST_PRICE)
            scale = float(np.max(limit.scale(start, nominal.scales)))
            ascent = Ascent.at(FIRST_PRICE / count, count, size, FIRST_RATE)
            found.append(Multiplier(bound, seen, scale, ceiling, ascent))
    return found


def gaussian_rows(limit: Limit, model: LocalModel) -> int:
    """The rows of the limit's Gaussian form; none if it has no such form."""
    means = model.nominal.burns if limit.on_burns else model.nominal.states
    form = limit.gaussian(means[:1], np.zeros(1))
    return 0 if form is None else form[1].shape[-2]
