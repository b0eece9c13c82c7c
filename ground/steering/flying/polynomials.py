"""Polynomials of several whitened variables, and the samples that fit them by least squares."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from ground.points.arrays import FloatArray

OVERSAMPLING = 2  # samples for each term, which leaves residuals enough to measure the error
MARGIN = 2.0  # sigmas by which the fitted region exceeds the typical point's distance, √n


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
    residual: FloatArray  # (count, count), the leave-one-out residual matrix
    slope: FloatArray  # (terms, n × terms of one degree less), to the derivatives' coefficients


def fitted_radius(size: int) -> float:
    """Of the region that a stencil covers, in sigmas."""
    return math.sqrt(size) + MARGIN


@cache
def stencil_of(size: int, degree: int) -> Stencil:
    exponents, lower = _exponents(size, degree), math.comb(size + degree - 1, size)
    count = max(OVERSAMPLING * len(exponents), 32)
    samples = np.random.default_rng(0).standard_normal((size, count))
    radii = fitted_radius(size) * np.sqrt((np.arange(count) + 0.5) / count)
    samples *= radii / np.linalg.norm(samples, axis=0)
    basis, triangle = np.linalg.qr(monomials(samples, degree).T)
    residual = np.eye(count) - basis @ basis.T
    places = {axes: place for place, axes in enumerate(exponents)}
    slope = np.zeros((len(exponents), size, lower))
    for axes, place in places.items():
        for index, axis in enumerate(axes):
            slope[place, axis, places[axes[:index] + axes[index + 1 :]]] += 1
    fit = np.linalg.solve(triangle, basis.T).T
    flat = slope.reshape(len(exponents), -1)
    return Stencil(samples, fit, residual / np.diag(residual), flat)
