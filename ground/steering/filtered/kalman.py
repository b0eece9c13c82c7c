"""Many Kalman filters at once, in Potter's square-root form, which cannot lose definiteness.

Arrays here have the filters along their last axis.
"""

import numpy as np

from ground.points.arrays import FloatArray

LEAST_PIVOT = 1e-15  # of an axis's variance: what is left below this is rounding error


class Filters:
    """Estimates (n, count), and roots S (n, n, count) of their covariances SSᵀ."""

    def __init__(self, mean: FloatArray, root: FloatArray, count: int) -> None:
        self.estimates = np.repeat(mean[:, None], count, axis=1)
        self.roots = np.repeat(root[..., None], count, axis=2)

    def carry(self, estimates: FloatArray, transitions: FloatArray) -> None:
        """Move the leading variables. Those that follow them are constant."""
        size = len(estimates)
        self.estimates[:size] = estimates
        self.roots[:size] = np.einsum("abp,bcp->acp", transitions, self.roots[:size])

    def reset(self, axes: slice) -> None:
        """Make some variables zero, and known exactly."""
        self.estimates[axes] = self.roots[axes] = 0

    def add_noise(self, covariance: FloatArray) -> None:
        """Add (m, m, count or 1) to the leading block, and factorise by Cholesky's method."""
        before, root = self.roots, np.zeros_like(self.roots)
        for axis in range(len(root)):
            column = np.einsum("acp,cp->ap", before[axis:], before[axis])
            if axis < len(covariance):
                column[: len(covariance) - axis] += covariance[axis:, axis]
            floor = LEAST_PIVOT * column[0] + np.finfo(float).tiny
            column -= np.einsum("acp,cp->ap", root[axis:, :axis], root[axis, :axis])
            np.maximum(column[0], floor, out=column[0])
            np.divide(column, np.sqrt(column[0]), out=root[axis:, axis])
        self.roots = root

    def update(
        self,
        residuals: FloatArray,
        slopes: dict[int, FloatArray | float],
        variance: FloatArray | float,
        underweighting: float,
        gate: float,
    ) -> None:
        """Take one scalar each. `slopes` holds the entries of H that are not zero.

        A filter is left as it is where its residual or slope is not finite, or is beyond the gate.
        """
        seen = np.zeros_like(self.estimates)  # SᵀHᵀ
        for axis, slope in slopes.items():
            seen += self.roots[axis] * slope
        predicted = np.einsum("cp,cp->p", seen, seen)
        noise = variance + underweighting * predicted
        total = predicted + noise
        scores = np.abs(residuals) / np.sqrt(total)
        if (skipped := ~(np.isfinite(scores + total) & (scores <= gate))).any():
            residuals = np.where(skipped, 0, residuals)
            seen[:, skipped], noise[skipped], total[skipped] = 0, 1, 1
        gains = np.einsum("acp,cp->ap", self.roots, seen) / total
        self.estimates += gains * residuals
        seen /= 1 + np.sqrt(noise / total)
        for row, gain in zip(self.roots, gains, strict=True):
            row -= gain * seen
