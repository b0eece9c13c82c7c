"""Evenly spread standard normal numbers, from a randomly shifted rank-1 lattice.

SciPy's Sobol points integrate these problems a little less well, and importing them would add a
tenth to the time of a small design.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri

from ground.points.arrays import FloatArray, IntArray

SPREAD_DIMENSIONS = 12  # beyond these a lattice is no better than random numbers
DESIGN = 0xDE516  # heads the key of every stream here, and of none in the simulator


def lattice_normals(count: int, dimension: int, stream: int) -> FloatArray:
    """(count, dimension). Different streams are independent, and each is unbiased."""
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(DESIGN, stream, count)))
    generator = _generator(count, min(dimension, SPREAD_DIMENSIONS))
    lattice = np.outer(np.arange(count), generator) % count / count
    uniform = (lattice + rng.random(len(generator))) % 1
    rest = rng.standard_normal((count, dimension - len(generator)))
    return np.hstack([ndtri(uniform.clip(1e-15, 1 - 1e-15)), rest])


@cache
def _generator(count: int, dimension: int) -> IntArray:
    """Each component is the best of a few, by the worst-case error on smooth functions."""
    rng, index = np.random.default_rng(0), np.arange(count)
    kernel = 1 + np.pi**2 * ((index / count) ** 2 - index / count + 1 / 6)
    units = index[np.gcd(index, count) == 1]
    generator, product = [1], kernel.copy()
    for _ in range(1, dimension):
        candidates = rng.choice(units, 48)
        kernels = kernel[np.outer(candidates, index) % count]
        best = np.argmin(kernels @ product)
        generator.append(candidates[best])
        product *= kernels[best]
    return np.array(generator)
