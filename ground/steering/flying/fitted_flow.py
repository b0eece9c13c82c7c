"""The flow over each leg as a polynomial, fitted to the integrator where the points are.

A fit gives each point's end and transition matrix for a few matrix products. It is kept, and serves
every flight until a cloud leaves its region. Its error is measured, and the integrator takes the
points, or the whole leg, for which that error is too large.

Arrays here have the points along their last axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from ground.points.cloud import ROUNDING
from ground.steering.flying.polynomials import OVERSAMPLING, fitted_radius, monomials, stencil_of
from ground.steering.paths.track import Track, tracks
from ground.world.dynamics.model import Dynamics, slope_tolerance

TOLERANCE = 2e-3  # in sigmas of the cloud, over the fitted region; typical points err much less
OUTLIER_TOLERANCE = 2e-2  # the same for the few points beyond that region
LEAST_DEGREE = 2  # curvature is what misleads an extended filter, however small against the cloud
MAX_TERMS = 500  # beyond this, the integrator is as fast
MAX_REACH = 4.0  # times the fitted region: the error's estimate is not trusted farther out
FAR_SLOPES = 2.0  # likewise for the polynomial's slopes
THINNEST = 1e-3  # of the axes' sigmas: thinner directions are judged at this width
NARROWEST = 0.03  # and fitted at this one, which leaves room for the cloud to change
SHIFT = 1.5  # times its region, up to which a cloud may have moved or grown for a fit to serve it
CHUNK = 1024  # points whose monomials fit in the processor's cache
REUSE = 8  # flights that a fit is expected to serve

Leg = tuple[float, float]


@dataclass(frozen=True)
class Region:
    centre: FloatArray  # (size,)
    root: FloatArray  # (size, n), over the n variables that have any spread
    whiten: FloatArray  # (n, size), its inverse

    @classmethod
    def of(cls, centre: FloatArray, covariance: FloatArray, thinnest: float) -> "Region":
        sigma = np.sqrt(np.abs(np.diag(covariance)))
        spread = sigma > ROUNDING * np.abs(centre)
        select = np.eye(len(sigma))[spread]
        scaled = select / sigma[spread, None]
        root = np.linalg.cholesky(
            scaled @ covariance @ scaled.T + thinnest**2 * np.eye(len(select))
        )
        return cls(centre, (select.T * sigma[spread]) @ root, np.linalg.solve(root, scaled))

    def holds(self, other: "Region") -> bool:
        """Whether the other has spread on the same variables, and lies about within this one."""
        fixed, shift = ~self.root.any(axis=1), other.centre - self.centre
        moved = np.abs(shift) > ROUNDING * np.abs(self.centre)
        if (fixed != ~other.root.any(axis=1)).any() or moved[fixed].any() or fixed.all():
            return False
        growth = np.linalg.norm(self.whiten @ other.root, 2)
        return bool(
            growth + np.linalg.norm(self.whiten @ shift) / fitted_radius(len(self.whiten)) < SHIFT
        )


@dataclass(frozen=True)
class Polynomial:
    dynamics: Dynamics
    leg: Leg
    region: Region
    degree: int

    @cached_property
    def samples(self) -> FloatArray:
        """(count, size), at which it is fitted."""
        stencil = stencil_of(len(self.region.whiten), self.degree)
        return self.region.centre + (self.region.root @ stencil.samples).T

    @cached_property
    def _fit(self) -> tuple[FloatArray, FloatArray]:
        """The coefficients (size, terms), and the mean square (size, size) of their error."""
        values = self.dynamics.flow(self.samples, *self.leg).T
        errors = (values - values[:, :1]) @ stencil_of(
            len(self.region.whiten), self.degree
        ).residual
        return self.coefficients_of(values), errors @ errors.T / errors.shape[1]

    def coefficients_of(self, values: FloatArray) -> FloatArray:
        """Fitting differences keeps the rounding of a large state out of the higher terms."""
        fit = stencil_of(len(self.region.whiten), self.degree).fit
        coefficients = (values - values[..., :1]) @ fit
        coefficients[..., 0] += values[..., 0]
        return coefficients

    def error(self, cloud: Region, thinnest: float) -> float:
        """In sigmas of the cloud's image."""
        coefficients, squares = self._fit
        if not np.isfinite(squares).all():
            return np.inf
        image = coefficients[:, 1 : 1 + len(cloud.whiten)] @ self.region.whiten @ cloud.root
        whiten = Region.of(coefficients[:, 0], image @ image.T, thinnest).whiten
        return float(np.trace(whiten @ squares @ whiten.T)) ** 0.5

    def terms(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The points' monomials, and the squares of their distances from the region's centre."""
        whitened = self.region.whiten @ (points - self.region.centre[:, None])
        return monomials(whitened, self.degree), np.einsum("ap,ap->p", whitened, whitened)

    def carry(self, points: FloatArray, error: float) -> tuple[FloatArray, BoolArray]:
        """The points' ends, and which of them are too far out for a fit with this `error`."""
        # The first term that is left out grows with this power of the distance.
        growth = (OUTLIER_TOLERANCE / max(error, ROUNDING)) ** (1 / (self.degree + 1))
        reach = fitted_radius(len(self.region.whiten)) * min(growth, MAX_REACH)
        ends, far = np.empty(points.shape), np.empty(points.shape[1], bool)
        for start in range(0, len(far), CHUNK):
            chunk = slice(start, start + CHUNK)
            terms, squares = self.terms(points[:, chunk])
            ends[:, chunk], far[chunk] = self._fit[0] @ terms, ~(squares <= reach**2)
        return ends, far

    def jacobians(self, points: FloatArray) -> FloatArray:
        """(size, size, count)"""
        whiten, (spread, size) = self.region.whiten, self.region.whiten.shape
        white = (self._fit[0] @ stencil_of(spread, self.degree).slope).reshape(size, spread, -1)
        terms = monomials(whiten @ (points - self.region.centre[:, None]), self.degree - 1)
        return ((whiten.T @ white).reshape(size * size, -1) @ terms).reshape(size, size, -1)

    @cached_property
    def track(self) -> Track:
        return tracks(self.dynamics, self.samples[None], np.array([self.leg]))[0]


class FittedFlow:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.integrated = 0  # the count of points that the integrator has had to take
        self._fits: dict[Leg, Polynomial] = {}
        self._failures: dict[Leg, tuple[Region, int]] = {}  # and the highest degree that was tried
        self._degree = LEAST_DEGREE  # which the last leg needed

    def carry(self, points: FloatArray, leg: Leg, thinnest: float = THINNEST) -> FloatArray:
        """The points at the leg's end; NaN where they cannot be propagated."""
        return self.carry_together([points], leg, thinnest)[0]

    def carry_together(
        self, clouds: list[FloatArray], leg: Leg, thinnest: float = THINNEST
    ) -> list[FloatArray]:
        """The points of one index go the same way, so that no error of a fit comes between them."""
        polynomial, error = self._fit(clouds, leg, thinnest)
        ends, far = [np.empty(each.shape) for each in clouds], np.ones(clouds[0].shape[1], bool)
        if polynomial:
            carried = [polynomial.carry(cloud, error) for cloud in clouds]
            ends, far = [end for end, _ in carried], np.any([out for _, out in carried], axis=0)
        for cloud, end in zip(clouds, ends, strict=True) if far.any() else ():
            end[:, far] = self.dynamics.flow(cloud[:, far].T, *leg).T
            self.integrated += int(far.sum())
        return ends

    def jacobians(self, points: FloatArray, leg: Leg) -> FloatArray:
        """The transition matrices (size, size, count) of points that have just been carried.

        They only propose a step or set a filter's gain, and need few digits.
        """
        matrices, far = np.empty((len(points), *points.shape)), np.ones(points.shape[1], bool)
        if polynomial := self._fits.get(leg):
            region, matrices = polynomial.region, polynomial.jacobians(points)
            if (fixed := ~region.root.any(axis=1)).any():  # without spread, so it is blind to them
                centre = self.dynamics.flow_matrices(region.centre[None], *leg)[1][0]
                matrices[:, fixed] = centre[:, fixed, None]
            distances = np.linalg.norm(region.whiten @ (points - region.centre[:, None]), axis=0)
            far = distances > FAR_SLOPES * fitted_radius(len(region.whiten))
        if count := int(far.sum()):
            self.integrated += count * len(points)
            exact = self.dynamics.flow_matrices(points.T[far], *leg, slope_tolerance(count))[1]
            matrices[..., far] = exact.transpose(1, 2, 0)
        return matrices

    def follow(self, points: FloatArray, leg: Leg) -> Callable[[slice], Track]:
        """A function that gives the track of some of the points."""
        polynomial, _ = self._fit([points], leg, THINNEST)

        def integrated(chosen: slice) -> Track:
            self.integrated += points[:, chosen].shape[1]
            return tracks(self.dynamics, points[:, chosen].T[None], np.array([leg]))[0]

        if polynomial is None:
            return integrated
        track = polynomial.track
        series = polynomial.coefficients_of(track.series.mT)
        return lambda chosen: Track(
            track.edges, (series @ polynomial.terms(points[:, chosen])[0]).mT
        )

    def _fit(
        self, clouds: list[FloatArray], leg: Leg, thinnest: float
    ) -> tuple[Polynomial | None, float]:
        """With its error. None where no fit is accurate enough at much less than their own cost."""
        some = np.hstack([cloud[:, :: cloud.shape[1] // CHUNK + 1] for cloud in clouds])
        centre, covariance = some.mean(axis=1), np.atleast_2d(np.cov(some, bias=True))
        cloud, known = Region.of(centre, covariance, THINNEST), self._fits.pop(leg, None)
        error = known.error(cloud, thinnest) if known and known.region.holds(cloud) else np.inf
        if known and error <= 2 * TOLERANCE:
            self._fits[leg] = known
            return known, error
        region, size = Region.of(centre, covariance, NARROWEST), len(cloud.whiten)
        degree = known.degree if known else max(self._degree - 1, LEAST_DEGREE)
        if (
            (failure := self._failures.get(leg))
            and failure[0].holds(cloud)
            and region.holds(failure[0])
        ):
            degree = failure[1] + 1
        most = min(MAX_TERMS, REUSE * clouds[0].shape[1] * len(clouds) / 2 / OVERSAMPLING)
        while size and math.comb(size + degree, size) <= most:
            polynomial = Polynomial(self.dynamics, leg, region, degree)
            if (error := polynomial.error(cloud, thinnest)) <= TOLERANCE:
                self._fits[leg], self._degree = polynomial, degree
                return polynomial, error
            self._failures[leg], degree = (region, degree), degree + 1
        return None, 0.0
