"""The limits as an engine imposes them: inside bounds that the dense check moves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ground.goals.limits.base import ChanceLimit, Limit
from ground.goals.limits.moments import Ellipsoid, Mean
from ground.points.arrays import FloatArray, IntArray
from ground.points.normal import gaussian_radius, sigmas_beyond


class Statistic(NamedTuple):
    """A limit's statistic as an engine sees it: offset + spread. Each is (limit.nodes, components).

    The spread is the part that grows with the sigma. The offset is NaN where the engine is blind.
    """

    offset: FloatArray
    spread: FloatArray
    sigma: FloatArray | None = None  # in which a mean's miss is given, if not the true one


@dataclass(frozen=True)
class Bound:
    """lower ≤ offset + inflation · spread ≤ upper. Each is (limit.nodes, components)."""

    limit: Limit
    lower: FloatArray
    upper: FloatArray
    inflation: FloatArray

    @classmethod
    def of(cls, limit: Limit, inflation: float = 1.0) -> "Bound":
        ones = np.ones((len(limit.nodes), len(limit.components)))
        return cls(limit, limit.lower * ones, limit.upper * ones, inflation * ones)

    def linear_in_sigma(self) -> tuple[FloatArray, FloatArray]:
        """`upper` and `inflation`, for a statistic that is of first order in the sigma."""
        if self.power == 1:
            return self.upper, self.inflation
        return self.upper.clip(0) ** (1 / self.power), self.inflation ** (1 / self.power)

    @property
    def power(self) -> int:
        """Of the sigma in the statistic."""
        return self.limit.power if isinstance(self.limit, Ellipsoid) else 1

    def blind(self) -> Statistic:
        return Statistic(np.full_like(self.upper, np.nan), np.zeros_like(self.upper))

    def worst(self, places: IntArray, offset: FloatArray, sigma: FloatArray) -> Statistic:
        """At each of the limit's nodes, that of its worst view. Both are (views, components)."""
        found, columns = self.blind(), np.arange(offset.shape[1])
        order = np.argsort(offset + self.linear_in_sigma()[1][places] * sigma, axis=0)
        found.offset[places[order], columns] = offset[order, columns]  # the last of a place counts
        found.spread[places[order], columns] = sigma[order, columns] ** self.power
        return found


@dataclass(frozen=True)
class GaussianForm:
    """constant + normal · mean + ‖radial · mean − centre‖ + the largest sigma of mix · outputs.

    It is convex. Each array has an axis for the views, and then one for the components.
    """

    constant: FloatArray  # (views, components)
    normal: FloatArray  # (views, components, p)
    radial: FloatArray  # (views, components, q, p)
    centre: FloatArray  # (views, components, q)
    mix: FloatArray  # (views, components, r, p)


def has_gaussian_form(limit: Limit) -> bool:
    return isinstance(limit, Ellipsoid | ChanceLimit)


def is_gaussian(limit: Limit) -> bool:
    """Whether means and covariances are enough to steer it."""
    return has_gaussian_form(limit) or isinstance(limit, Mean)


def gaussian_form(limit: Limit, means: FloatArray) -> GaussianForm:
    """About the outputs' `means` (views, p), below which a concave face becomes its tangent."""

    def each(array: FloatArray) -> FloatArray:
        return np.broadcast_to(array, (len(means), *array.shape))

    if isinstance(limit, Ellipsoid):
        flat = np.zeros((len(means), 1, 0, means.shape[1]))
        constant, normal = np.zeros((len(means), 1)), 0 * means[:, None]
        return GaussianForm(constant, normal, flat, flat[..., 0], each(limit.mix[None]))

    assert isinstance(limit, ChanceLimit)
    faces = limit.faces
    constant, normal, radial, centre = map(
        each, (-faces.offset, faces.normal, faces.radial, faces.centre)
    )
    if faces.side < 0:
        outward = np.einsum("fqp,vp->vfq", faces.radial, means) - centre
        outward[~outward.any(axis=2)] = 1  # at the very centre, any way out will do
        outward /= np.linalg.norm(outward, axis=2, keepdims=True)
        normal = normal - np.einsum("vfq,fqp->vfp", outward, faces.radial)
        constant = constant + np.sum(outward * centre, axis=2)
        radial, centre = radial[:, :, :0], centre[..., :0]
    # A burn's size has the paper's bound. Other distances are mostly along their longest axis.
    across = sigmas_beyond(limit.risk / 2)
    across = gaussian_radius(radial.shape[2], limit.risk) if limit.on_burns else across
    along = sigmas_beyond(limit.risk) * normal[:, :, None][:, :, : int(normal.any())]
    return GaussianForm(
        constant, normal, radial, centre, np.concatenate([across * radial, along], 2)
    )
