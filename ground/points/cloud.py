"""Weighted points that stand for a distribution, their moments, and the moments' Jacobians.

A Jacobian has the shape of its value followed by (count, n): one entry for each coordinate of
each point.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ground.points.arrays import FloatArray

ROUNDING = 1e-13  # a spread this small against the mean is rounding error


class Moments(Protocol):
    """What a limit may ask of a distribution, be it sigma points or a Monte Carlo tally."""

    @property
    def mean(self) -> FloatArray: ...  # (n,)

    @property
    def covariance(self) -> FloatArray: ...  # (n, n)

    def standardised(self, order: int) -> FloatArray: ...  # (n,)


@dataclass(frozen=True)
class Cloud:
    """Weighted points that stand for a distribution."""

    points: FloatArray  # (count, n)
    weights: FloatArray  # (count,), positive and summing to one

    @cached_property
    def mean(self) -> FloatArray:
        return self.weights @ self.points

    @cached_property
    def deviations(self) -> FloatArray:
        return self.points - self.mean

    @cached_property
    def covariance(self) -> FloatArray:
        return (self.deviations.T * self.weights) @ self.deviations

    @cached_property
    def sigma(self) -> FloatArray:
        return np.sqrt(self.weights @ self.deviations**2)

    @cached_property
    def basis(self) -> FloatArray:
        """The whitened points ξ, (count, n): zero mean and unit covariance.

        They come from a QR factorisation, so they exist where the covariance is singular too.
        A cloud of n points or fewer has only count − 1 of the columns; the rest are zero.
        """
        root_weights = np.sqrt(self.weights)[:, None]
        q, r = np.linalg.qr(np.hstack([root_weights, root_weights * self.deviations]))
        basis = np.zeros_like(self.points)
        basis[:, : q.shape[1] - 1] = (q * np.where(np.diag(r) < 0, -1, 1) / root_weights)[:, 1:]
        return basis

    @cached_property
    def projector(self) -> FloatArray:
        """The weights wᵢξᵢ, (count, n), that take a root of the covariance from points."""
        return self.basis * self.weights[:, None]

    @cached_property
    def moment_weights(self) -> FloatArray:
        """The weights beside the projector, which take the mean and the root from points."""
        return np.c_[self.weights, self.projector]

    @cached_property
    def root(self) -> FloatArray:
        """The lower triangular Φ with ΦΦᵀ the covariance."""
        return self.deviations.T @ self.projector

    @cached_property
    def scores(self) -> FloatArray:
        return self.deviations * self._inverse_sigma

    @cached_property
    def _inverse_sigma(self) -> FloatArray:
        spread = self.sigma > ROUNDING * np.abs(self.mean)
        return np.divide(1, self.sigma, out=np.zeros_like(self.sigma), where=spread)

    def standardised(self, order: int) -> FloatArray:
        """E[(z/σ)^order] on each axis: 3 is skewness, 4 kurtosis. Zero where σ is zero."""
        return self.weights @ _power(self.scores, order)

    def root_jacobian(self, projector: FloatArray | None = None) -> FloatArray:
        """With the whitened points held fixed, which is exact to first order in ΦΦᵀ."""
        projector = self.projector if projector is None else projector
        return mixed_jacobian(np.eye(len(self.mean)), projector)

    def standardised_jacobian(self, order: int) -> FloatArray:
        lower = _power(self.scores, order - 1)
        slope = lower - self.weights @ lower - self.standardised(order) * self.scores
        slope *= order * self.weights[:, None] * self._inverse_sigma
        return np.einsum("ia,ab->aib", slope, np.eye(len(self.mean)))

    def matched(self, mean: FloatArray, covariance: FloatArray) -> "Cloud":
        """The cloud moved and stretched, as little as may be, to these first two moments."""
        sigma = np.sqrt(np.diag(covariance))
        sigma[sigma == 0] = 1
        scale = np.outer(sigma, sigma)
        whiten = _matrix_power(self.covariance / scale, -0.5)
        stretch = whiten @ _matrix_power(covariance / scale, 0.5)
        return Cloud(mean + (self.deviations / sigma) @ stretch * sigma, self.weights)


def covariance_root(covariance: FloatArray) -> FloatArray:
    """A root that also exists for a singular covariance, and is diagonal for a diagonal one."""
    sigma = np.sqrt(np.diag(covariance))
    divisor = np.where(sigma > 0, sigma, 1)
    return sigma[:, None] * _matrix_power(covariance / np.outer(divisor, divisor), 0.5)


def _matrix_power(matrix: FloatArray, power: float) -> FloatArray:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-14 * values[-1]
    return (vectors[:, kept] * values[kept] ** power) @ vectors[:, kept].T


def _power(values: FloatArray, order: int) -> FloatArray:
    result = values.copy()  # repeated products are many times faster than pow
    for _ in range(order - 1):
        result *= values
    return result


def mixed_jacobian(mix: FloatArray, projector: FloatArray) -> FloatArray:
    """(..., columns, count, n): how `mix @ points.T @ projector` moves with the points."""
    n, column = mix.shape[-1], projector.T.reshape(-1, 1)
    rows = mix.reshape(-1, 1, n)
    products = np.empty((len(rows), len(column), n))
    for row, product in zip(rows, products, strict=True):
        np.dot(column, row, out=product)  # several times faster than broadcasting
    return products.reshape(*mix.shape[:-1], *projector.T.shape, n)
