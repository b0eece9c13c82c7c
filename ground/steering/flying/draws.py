"""Normal numbers for points in opposite pairs, with their first two sample moments made exact."""

import numpy as np

from ground.points.arrays import FloatArray
from ground.points.lattice import DESIGN

TRACKING = 0x7AC  # tells these streams from those of the rules
PAIRS_PER_CONDITION = 4  # with fewer, forcing the moments would visibly thin the tails
RIDGE = 1e-12  # lets quantities that repeat one another stand in the same regression


class Draws:
    """Point i + count/2 gets the opposite of what point i gets.

    A filter takes thousands of draws, more than the points can keep uncorrelated with each other.
    But the past acts only through the present, so it is enough to make each draw uncorrelated with
    the present states and errors. On a linear model the points' covariances are then exact.
    """

    def __init__(self, weights: FloatArray, replicates: int, stream: int) -> None:
        """Each half of the points holds the halves of the independent replicates, in turn."""
        halves = weights[: len(weights) // 2].reshape(replicates, 1, -1)
        self._root_weights = np.sqrt(halves / halves.sum(axis=2, keepdims=True))
        effective = 1 / np.sum(self._root_weights**4, axis=2).max()
        self._conditions = int(effective / PAIRS_PER_CONDITION)
        key = (DESIGN, TRACKING, stream, len(weights))
        self._rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=key))

    def take(self, size: int, present: list[FloatArray]) -> FloatArray:
        """(size, count), uncorrelated with the rows of `present`, or with as many as may be."""
        replicates, _, half = self._root_weights.shape
        normals = self._rng.standard_normal((replicates, size, half))
        if 0 < size <= self._conditions:
            odd = np.vstack([np.subtract(*np.hsplit(rows, 2)) for rows in present])
            odd = odd[: self._conditions - size].reshape(-1, replicates, half).swapaxes(0, 1)
            odd = odd * self._root_weights
            normals *= self._root_weights
            gram = odd @ odd.mT
            diagonal = np.einsum("rii->ri", gram)
            diagonal += RIDGE * diagonal + (diagonal == 0)
            normals -= np.linalg.solve(gram, odd @ normals.mT).mT @ odd
            normals = np.linalg.inv(np.linalg.cholesky(normals @ normals.mT)) @ normals
            normals /= self._root_weights
        flat = normals.swapaxes(0, 1).reshape(size, replicates * half)
        return np.hstack([flat, -flat])
