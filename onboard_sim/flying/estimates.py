"""How far the filters' estimates are from the truth, against what the filters claim."""

from functools import cache

import numpy as np

from ground.points.arrays import FloatArray, IntArray
from onboard_sim.flying.sums import Sums
from onboard_sim.flying.tally import FilterTally

BEYOND = 1e-3  # the share of a consistent filter's flights that are counted as beyond χ²
DIVERGED = 10.0  # claimed sigmas, as a root mean square over the axes, at the last node
DEPENDENT = 1e-7  # of an axis's sigma: with less that is its own, it follows from the other axes


class EstimateRecorder:
    """Builds a `FilterTally` node by node."""

    def __init__(self) -> None:
        self._errors: list[Sums] = []
        self._claimed: list[FloatArray] = []
        self._squares: list[float] = []
        self._freedoms: list[int] = []
        self._beyond: list[int] = []
        self._diverged = 0

    def add(self, states: FloatArray, estimates: FloatArray, roots: FloatArray) -> None:
        """`roots` (count, nx, nx) are upper triangular."""
        errors = estimates - states
        sound = np.isfinite(errors.sum(axis=1) + roots.sum(axis=(1, 2)))
        failed = np.count_nonzero(~sound & np.isfinite(states[:, 0]))
        errors, roots = errors[sound], roots[sound]
        squares, freedoms = _normalised(errors, roots)
        self._errors.append(Sums.of(errors, 2))
        self._claimed.append(np.tensordot(roots, roots, ([0, 2], [0, 2])))
        self._squares.append(squares.sum())
        self._freedoms.append(freedoms.sum())
        self._beyond.append(int(np.sum(squares > _percentiles(states.shape[1])[freedoms])))
        self._diverged = int(failed + np.sum(squares > DIVERGED**2 * freedoms))

    def tally(self, measurements: IntArray) -> FilterTally | None:
        if not self._errors:
            return None
        arrays = map(np.array, (self._claimed, self._squares, self._freedoms, self._beyond))
        claimed, squares, freedoms, beyond = arrays
        errors = Sums.stack(self._errors)
        return FilterTally(errors, claimed, squares, freedoms, beyond, self._diverged, measurements)


def _normalised(errors: FloatArray, roots: FloatArray) -> tuple[FloatArray, IntArray]:
    """eᵀP⁻¹e for each flight, over the directions in which P is not singular, and their count."""
    pivots = np.diagonal(roots, axis1=1, axis2=2)
    free = pivots > DEPENDENT * np.linalg.norm(roots, axis=2)
    scores = np.zeros_like(errors)
    for axis in reversed(range(errors.shape[1])):
        own = errors[:, axis] - np.vecdot(roots[:, axis], scores)
        np.divide(own, pivots[:, axis], out=scores[:, axis], where=free[:, axis])
    return np.vecdot(scores, scores), free.sum(axis=1)


@cache
def _percentiles(nx: int) -> FloatArray:
    """Of χ², by its degrees of freedom."""
    from scipy.special import chdtri

    return np.r_[np.inf, chdtri(np.arange(1, nx + 1), BEYOND)]
