"""The multipliers of a limit's Gaussian form, offset + σ_max ≤ upper, in each of its views.

The room is what the mean leaves for the sigma. A multiplier λ weighs the covariance by λZ/2·room,
and pushes on the mean. As in an interior-point method each view aims at a slack of μ / λ. A pass
multiplies λ by ψ(stiffness · (σ + slack − room)), where ψ is the slope of a logarithmic barrier
inside the limit and of a quadratic penalty outside. The mean's step foresees that change.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.goals.limits.moments import Ellipsoid
from ground.points.arrays import FloatArray
from ground.steering.bounds import Bound, GaussianForm, Statistic, gaussian_form
from ground.steering.riccati.matrices import Rate, Shares
from ground.steering.views import Views

# A multiplier is in scaled fuel for one scale of its limit's statistic.
FIRST_MULTIPLIER = 0.3
MOST_MULTIPLIER = 1e5
MOST_GROWTH = 20.0  # of a multiplier in one pass, or its inverse
RATES = 0.5, 16.0  # at a rate of one, a multiplier is multiplied by about σ / room
MOST_LEAD = 1.5  # the factor by which a weight may run ahead of its multiplier
LEAST_SIGMA = 1e-7  # scaled, of a view that has no spread
ROUNDING = 0.05  # of the sigma: over this the kink of a distance at its centre is rounded off


def slope(excess: FloatArray) -> FloatArray:
    """ψ"""
    return np.where(excess > 0, 1 + excess, 1 / (1 - excess.clip(max=0)))


@dataclass(frozen=True)
class Rows:
    """A limit's Gaussian form in its own scale. Arrays have axes for the views and components."""

    bound: Bound
    views: Views
    scale: FloatArray

    @classmethod
    def of(cls, bound: Bound, views: Views) -> "Rows":
        if isinstance(bound.limit, Ellipsoid):
            size = bound.limit.upper ** (1 / bound.limit.power)
            return cls(bound, views, np.full((len(views.nodes), 1), size))
        mix = gaussian_form(bound.limit, views.value).mix
        sizes = np.linalg.norm(mix @ views.slope[:, None], axis=(2, 3))
        return cls(bound, views, np.maximum(sizes, 1e-6 * sizes.max()).clip(1e-300))

    @cached_property
    def moves(self) -> bool:
        """Whether the mean has any effect on the room."""
        return not isinstance(self.bound.limit, Ellipsoid)

    @cached_property
    def form(self) -> GaussianForm:
        """Scaled, with the inflation in its mix and the bound in its constant."""
        form, scale = gaussian_form(self.bound.limit, self.views.value), self.scale[..., None]
        upper, inflation = (each[self.views.places] for each in self.bound.linear_in_sigma())
        return GaussianForm(
            (form.constant - upper) / self.scale,
            form.normal / scale,
            form.radial / scale[..., None],
            form.centre / scale,
            form.mix * (inflation / self.scale)[..., None, None],
        )

    def at(self, seen: tuple[FloatArray, FloatArray]) -> "Spread":
        """For the views' drifts and covariances."""
        drift, covariance = seen
        variances, axes = np.linalg.eigh(self.form.mix @ covariance[:, None] @ self.form.mix.mT)
        return Spread(
            self, self.views.value + drift, np.sqrt(variances.clip(0) + LEAST_SIGMA**2), axes
        )


@dataclass(frozen=True)
class Spread:
    """The rows under some gains."""

    rows: Rows
    centre: FloatArray  # (views, p), the outputs' means where y has none
    sigmas: FloatArray  # (views, components, r), rising
    axes: FloatArray  # (views, components, r, r)

    @property
    def sigma(self) -> FloatArray:
        return self.sigmas[..., -1]

    def room(self, mean: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For y's means (nodes, m): the room, and the vector and the length of the distance."""
        form, views = self.rows.form, self.rows.views
        means = self.centre + (views.slope @ mean[views.nodes, :, None])[..., 0]
        away = (form.radial @ means[:, None, :, None])[..., 0] - form.centre
        distance = np.sqrt(np.vecdot(away, away) + (ROUNDING * self.sigma) ** 2)
        offset = form.constant + np.vecdot(form.normal, means[:, None])
        return ROUNDING * self.sigma - distance - offset, away, distance

    def statistic(self, mean: FloatArray) -> Statistic:
        """In the limit's own terms. Each of its nodes has that of its worst view."""
        rows, room = self.rows, self.room(mean)[0]
        upper, inflation = (each[rows.views.places] for each in rows.bound.linear_in_sigma())
        offset, spread = upper - rows.scale * room, rows.scale * self.sigma / inflation
        return rows.bound.worst(rows.views.places, offset, spread)


@dataclass(frozen=True)
class Multiplier:
    """Arrays have axes for the views and components."""

    spread: Spread  # under the present gains
    value: FloatArray  # λ
    shares: Shares  # Z
    rate: Rate
    heading: FloatArray  # the last step of log λ
    barrier: float = 0.0  # μ

    @classmethod
    def first(cls, spread: Spread) -> "Multiplier":
        ones = np.ones_like(spread.sigma)
        shares = Shares.even(ones.shape, spread.sigmas.shape[2])
        value = FIRST_MULTIPLIER / (1 if spread.rows.moves else ones.size)
        return cls(spread, value * ones, shares, Rate(ones, RATES[1] * ones), 0 * ones)

    @cached_property
    def stiffness(self) -> FloatArray:
        return 1 / (self.spread.sigma / self.rate.value + self.barrier / self.value)

    def excess(self, room: FloatArray) -> FloatArray:
        """The argument of ψ."""
        return self.stiffness * (self.spread.sigma + self.barrier / self.value - room)

    def updated(self, room: FloatArray, barrier: float) -> "Multiplier":
        """`barrier` is the sum of the next μ over the views."""
        factor = slope(self.excess(room)).clip(1 / MOST_GROWTH, MOST_GROWTH)
        return replace(
            self,
            value=(factor * self.value).clip(max=MOST_MULTIPLIER),
            shares=self.shares.towards(self.spread.sigmas**2, self.spread.axes),
            rate=self.rate.after((factor - 1) * self.heading, *RATES),
            heading=factor - 1,
            barrier=barrier / room.size,
        )

    def weight(self, room: FloatArray) -> FloatArray:
        """W, (views, p, p), on the outputs' covariance. It leads by a step, as the gains lag."""
        least = (self.spread.sigma + self.barrier / self.value) / 2
        ahead = self.value * (1 + self.heading).clip(1 / MOST_LEAD, MOST_LEAD)
        mix, factor = self.spread.rows.form.mix, ahead / (2 * np.maximum(room, least))
        return (mix.mT @ (factor[..., None, None] * self.shares.matrices) @ mix).sum(axis=1)
