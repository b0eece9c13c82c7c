"""The flow over one leg as a polynomial, fitted to the integrator where the points are.

A filter needs each point's state, estimate and transition matrix at every measurement. A fit gives
them for a few matrix products. Its error is measured at every leg, and the integrator takes the
flights, or the whole leg, for which that error is too large.

Arrays here have the points along their last axis.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from ground.points.cloud import ROUNDING
from ground.world.dynamics.model import Dynamics, slope_tolerance

TOLERANCE = 2e-3  # in sigmas of the cloud, over the fitted region; typical points err much less
OUTLIER_TOLERANCE = 2e-2  # the same for the few points beyond that region
LEAST_DEGREE = 2  # curvature is what misleads an extended filter, however small against the cloud
MAX_TERMS = 500  # beyond this, the integrator is as fast
OVERSAMPLING = 2  # samples for each term, which leaves residuals enough to measure the error
MARGIN = 2.0  # sigmas by which the fitted region exceeds the typical point's distance, √n
MAX_REACH = 4.0  # times the fitted region: the error's estimate is not trusted farther out
THINNEST = 1e-3  # of the axes' sigmas: thinner directions are fitted and judged at this width
CHUNK = 1024  # points whose monomials fit in the processor's cache
MATRIX_COST = 8  # states that the integrator carries in the time of one transition matrix


def monomials(points: FloatArray, degree: int) -> FloatArray:
    """(terms, count) for points (n, count), by degree and then as `_exponents` lists them."""
    size, count = points.shape
    terms = np.empty((math.comb(size + degree, degree), count))
    terms[0], filled = 1, 1
    for order in range(degree):
        end = filled
        for axis in range(size):
            width = math.comb(size - axis + order - 1, order)  # those with no earlier axis
            np.multiply(terms[end - width : end], points[axis], out=terms[filled : filled + width])
            filled += width
    return terms


def _exponents(size: int, degree: int) -> list[tuple[int, ...]]:
    """Each monomial as the axes that it multiplies."""
    orders = range(degree + 1)
    return [axes for order in orders for axes in combinations_with_replacement(range(size), order)]


@dataclass(frozen=True)
class Stencil:
    """Where to sample a function of whitened variables, and how to fit the samples."""

    samples: FloatArray  # (n, count)
    fit: FloatArray  # (count, terms), from values to coefficients
    residual: FloatArray  # (count, count), from values to each one's error were it left out
    coarser: FloatArray  # the same, for a fit of one degree less
    slope: FloatArray  # (terms, n × terms of one degree less), to the derivatives' coefficients


def _radius(size: int) -> float:
    return math.sqrt(size) + MARGIN


@cache
def _stencil(size: int, degree: int) -> Stencil:
    exponents, lower = _exponents(size, degree), math.comb(size + degree - 1, size)
    count = max(OVERSAMPLING * len(exponents), 32)
    samples = np.random.default_rng(0).standard_normal((size, count))
    radii = _radius(size) * np.sqrt((np.arange(count) + 0.5) / count)
    samples *= radii / np.linalg.norm(samples, axis=0)
    basis, triangle = np.linalg.qr(monomials(samples, degree).T)

    def left_out(columns: FloatArray) -> FloatArray:
        residual = np.eye(count) - columns @ columns.T
        return residual / np.diag(residual)

    places = {axes: place for place, axes in enumerate(exponents)}
    slope = np.zeros((len(exponents), size, lower))
    for axes, place in places.items():
        for index, axis in enumerate(axes):
            slope[place, axis, places[axes[:index] + axes[index + 1 :]]] += 1
    fit = np.linalg.solve(triangle, basis.T).T
    flat = slope.reshape(len(exponents), -1)
    return Stencil(samples, fit, left_out(basis), left_out(basis[:, :lower]), flat)


@dataclass(frozen=True)
class Polynomial:
    centre: FloatArray  # (size, 1)
    whiten: FloatArray  # (n, size), onto the n variables that have any spread
    degree: int
    coefficients: FloatArray  # (size, terms)
    reach: float  # the whitened distance within which it may be used

    def __call__(self, points: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        """The points' ends, their monomials, and which of them are out of reach."""
        whitened = self.whiten @ (points - self.centre)
        terms = monomials(whitened, self.degree)
        near = np.einsum("ap,ap->p", whitened, whitened) <= self.reach**2
        return self.coefficients @ terms, terms, ~near

    def jacobians(self, terms: FloatArray) -> FloatArray:
        """(size, size, count), from the points' monomials."""
        spread, size = self.whiten.shape
        white = (self.coefficients @ _stencil(spread, self.degree).slope).reshape(size, spread, -1)
        slopes = (self.whiten.T @ white).reshape(size * size, -1)
        return (slopes @ terms[: slopes.shape[1]]).reshape(size, size, -1)


class FittedFlow:
    """Carries clouds over successive legs, each fit starting at the degree that the last needed."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._degree = LEAST_DEGREE

    def carry(
        self,
        clouds: list[FloatArray],
        centre: FloatArray,
        spread: FloatArray,
        leg: tuple[float, float],
    ) -> tuple[list[FloatArray], FloatArray]:
        """The clouds (size, count) at the leg's end, and the last one's transition matrices.

        `centre` and the covariance `spread` say where the points are. The clouds' points of one
        index belong to one flight and go the same way, so that no error of the fit comes between
        a state and its estimate.
        """
        size, count = clouds[0].shape
        polynomial = self._fit(centre, spread, leg, count * (len(clouds) + MATRIX_COST))
        far = np.full(count, polynomial is None)
        if polynomial is None:
            ends, matrices = [np.empty_like(each) for each in clouds], np.empty((size, size, count))
        else:
            ends = []
            for cloud in clouds:
                end, terms, beyond = polynomial(cloud)
                ends.append(end)
                far |= beyond
            matrices = polynomial.jacobians(terms)
        if far.any():
            starts = np.hstack([cloud[:, far] for cloud in clouds])
            exact = np.split(self._dynamics.flow(starts.T, *leg), len(clouds))
            loose = slope_tolerance(int(far.sum()))
            _, slopes = self._dynamics.flow_matrices(clouds[-1][:, far].T, *leg, loose)
            for end, points in zip(ends, exact, strict=True):
                end[:, far] = points.T
            matrices[..., far] = slopes.transpose(1, 2, 0)
        return ends, matrices

    def carry_points(self, points: FloatArray, leg: tuple[float, float]) -> FloatArray:
        """The points (count, size) at the leg's end."""
        some = points[:: len(points) // CHUNK + 1]
        spread = np.atleast_2d(np.cov(some.T))
        if (polynomial := self._fit(some.mean(axis=0), spread, leg, len(points) // 2)) is None:
            return self._dynamics.flow(points, *leg)
        ends, far = np.empty_like(points), np.empty(len(points), bool)
        for start in range(0, len(points), CHUNK):
            chunk = slice(start, start + CHUNK)
            ends[chunk].T[:], _, far[chunk] = polynomial(points[chunk].T)
        if far.any():
            ends[far] = self._dynamics.flow(points[far], *leg)
        return ends

    def _fit(
        self, centre: FloatArray, spread: FloatArray, leg: tuple[float, float], budget: int
    ) -> Polynomial | None:
        """None where no fit is accurate enough for much less than `budget` integrated states."""
        root, whiten = _whitening(centre, spread)
        size = len(whiten)
        while size and (terms := math.comb(size + self._degree, size)) <= MAX_TERMS:
            if 2 * OVERSAMPLING * terms > budget:
                break
            degree, stencil = self._degree, _stencil(size, self._degree)
            values = self._dynamics.flow(centre + (root @ stencil.samples).T, *leg).T
            if not np.isfinite(values).all():
                break
            # Fitting deviations keeps the rounding of a large state out of the higher terms.
            middle = values.mean(axis=1)
            values = values - middle[:, None]
            coefficients = values @ stencil.fit
            coefficients[:, 0] += middle
            linear = coefficients[:, 1 : size + 1]
            scores = _whitening(middle, linear @ linear.T)[1] @ values
            error = _size(scores @ stencil.residual)
            if error <= TOLERANCE:
                if degree > LEAST_DEGREE and _size(scores @ stencil.coarser) <= TOLERANCE:
                    self._degree -= 1
                # The first term that is left out grows with this power of the distance.
                growth = (OUTLIER_TOLERANCE / max(error, ROUNDING)) ** (1 / (degree + 1))
                reach = _radius(size) * min(growth, MAX_REACH)
                return Polynomial(centre[:, None], whiten, degree, coefficients, reach)
            self._degree += 1
        self._degree = max(self._degree - 1, LEAST_DEGREE)
        return None


def _size(errors: FloatArray) -> float:
    """The root mean square length of the columns."""
    return float(np.linalg.norm(errors)) / math.sqrt(errors.shape[1])


def _whitening(centre: FloatArray, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A root (size, n) over the n axes that have any spread, and its inverse (n, size)."""
    sigma = np.sqrt(np.diag(covariance))
    spread = sigma > ROUNDING * np.abs(centre)
    select = np.eye(len(sigma))[spread]
    scaled = select / sigma[spread, None]
    root = np.linalg.cholesky(scaled @ covariance @ scaled.T + THINNEST**2 * np.eye(len(select)))
    return (select.T * sigma[spread]) @ root, np.linalg.solve(root, scaled)
