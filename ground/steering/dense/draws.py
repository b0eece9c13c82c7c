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

    def __init__(self, weights: FloatArray, stream: int) -> None:
        self._half = half = len(weights) // 2
        self._root_weights = np.sqrt(weights[:half] / weights[:half].sum())
        self._conditions = int(1 / np.sum(self._root_weights**4) / PAIRS_PER_CONDITION)
        key = (DESIGN, TRACKING, stream, len(weights))
        self._rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=key))

    def take(self, size: int, present: list[FloatArray]) -> FloatArray:
        """(size, count), uncorrelated with the rows of `present`, or with as many as may be."""
        half = self._half
        normals = self._rng.standard_normal((size, half))
        if 0 < size <= self._conditions:
            odd = np.vstack([rows[:, :half] - rows[:, half:] for rows in present])
            odd = odd[: self._conditions - size] * self._root_weights
            normals *= self._root_weights
            gram = odd @ odd.T
            gram += np.diag(RIDGE * np.diag(gram) + (np.diag(gram) == 0))
            normals -= np.linalg.solve(gram, odd @ normals.T).T @ odd
            normals = np.linalg.inv(np.linalg.cholesky(normals @ normals.T)) @ normals
            normals /= self._root_weights
        return np.hstack([normals, -normals])
