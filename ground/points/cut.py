"""Conjugate unscented transforms (CUT): few points whose low moments are a distribution's.

A rule is a union of families, each made of all permutations and sign changes of one generator.
Odd moments then vanish by symmetry, and the even ones give equations for radii and weights.
"""

import itertools
import math
from functools import cache
from typing import Literal

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.points.cut_search import Family, search

Distribution = Literal["gaussian", "uniform"]

MAX_DIMENSION = {
    ("gaussian", 4): 12,
    ("gaussian", 6): 9,
    ("gaussian", 8): 6,
    ("uniform", 4): 8,
    ("uniform", 6): 9,
    ("uniform", 8): 6,
}


def cut_rule(
    dimension: int, order: int, distribution: Distribution = "gaussian"
) -> tuple[FloatArray, FloatArray]:
    """Points (count, dimension) and positive weights (count,), exact up to `order` + 1.

    The mean is zero and the covariance is the identity, so the uniform box has half-width √3.
    """
    if not 1 <= dimension <= MAX_DIMENSION.get((distribution, order), 0):
        raise InputError(_refusal(dimension, order, distribution))
    points, weights = _rule(dimension, order, distribution)
    return points.copy(), weights.copy()


def _refusal(dimension: int, order: int, distribution: str) -> str:
    others = [
        f"cut{other}"
        for (kind, other), limit in MAX_DIMENSION.items()
        if kind == distribution and 1 <= dimension <= limit
    ]
    mend = " or ".join(others) or "a file of samples"
    return f"there is no {distribution} cut{order} rule in {dimension} dimensions; use {mend}"


@cache
def _rule(n: int, order: int, distribution: Distribution) -> tuple[FloatArray, FloatArray]:
    uniform = distribution == "uniform"
    if n == 1:
        # On a line all axes coincide, and Gauss's five points are exact for every order offered.
        gauss = np.polynomial.legendre.leggauss if uniform else np.polynomial.hermite_e.hermegauss
        nodes, weights = gauss(5)
        return nodes[:, None] * (math.sqrt(3) if uniform else 1), weights / weights.sum()
    if order == 4 and (not uniform or n <= 5):  # past five the axis points leave the box
        families = _fourth_order(n, kurtosis=1.8 if uniform else 3)
    elif order == 6 and not uniform:
        families = _gaussian6(n)
    else:
        families = search(n, order, uniform)
    centre = 1 - sum(weight for _, weight in families)
    if centre > 1e-12:
        families.insert(0, ([], centre))
    orbits = [(_orbit(generator, n), weight) for generator, weight in families]
    shares = [np.full(len(points), weight / len(points)) for points, weight in orbits]
    return np.concatenate([points for points, _ in orbits]), np.concatenate(shares)


def _orbit(generator: list[float], n: int) -> FloatArray:
    """All distinct permutations and sign changes of a generator (a, b, ..., b, 0, ..., 0)."""
    size = len(generator)
    turns = sorted({tuple(generator[i:] + generator[:i]) for i in range(size + 1)})
    signs = np.array(list(itertools.product((1.0, -1.0), repeat=size)))
    blocks = []
    for axes, entries in itertools.product(itertools.combinations(range(n), size), turns):
        block = np.zeros((len(signs), n))
        block[:, list(axes)] = signs * entries
        blocks.append(block)
    return np.concatenate(blocks)


def _fourth_order(n: int, kurtosis: float) -> list[Family]:
    """Principal axes and corners, at squared radii s1 and s2.

    The fourth moments fix the weights, and the variance asks (kurtosis - 1)/s1 + 1/s2 = 1. The
    freedom left empties the centre. For a Gaussian in the plane that would send the corners to
    infinity, so there it matches E[x⁶] = 2 s1 + s2 = 15 instead.
    """
    surplus = kurtosis - 1
    s1 = (n + surplus) / 2 if n > surplus else (9 + math.sqrt(21)) / 2
    s2 = s1 / (s1 - surplus)
    return [([math.sqrt(s1)], n * surplus / s1**2), ([math.sqrt(s2)] * n, 1 / s2**2)]


def _gaussian6(n: int) -> list[Family]:
    """Principal axes, corners and m-th conjugate axes, at inverse squared radii a1, a2 and a3."""
    m = 2 if n <= 6 else 3  # past six dimensions the second axes leave the centre negative
    # The share of the conjugate points that is nonzero on one, two and three given axes.
    p1, p2, p3 = (math.perm(m, k) / max(math.perm(n, k), 1) for k in (1, 2, 3))
    # The sixth moments 1, 3 and 15 are linear in c = weight / a³.
    c3 = 2 / (p2 - p3)
    c2 = 1 - c3 * p3
    c1 = 15 - c2 - c3 * p1
    # The fourth moments make a1 and a2 linear in a3, and the variance is then a quadratic.
    a2 = np.array([-c3 * p2, 1]) / c2
    a1 = np.array([-c3 * (p1 - p2), 2]) / c1
    variance = c1 * np.convolve(a1, a1) + c2 * np.convolve(a2, a2) + [c3 * p1, 0, 0]
    a3 = np.roots(variance - [0, 0, 1]).min()  # the published rules take the smaller root
    terms = [(1, n * c1, a1 @ [a3, 1]), (n, c2, a2 @ [a3, 1]), (m, c3, a3)]
    return [([a**-0.5] * size, c * a**3) for size, c, a in terms]
