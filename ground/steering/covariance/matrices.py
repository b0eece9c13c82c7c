"""Functions of stacks of symmetric matrices, and the multipliers that are such matrices."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ground.points.arrays import FloatArray

MAX_STEP = 2.0  # in the logarithm of a multiplier, in one pass
LEAST_RATE = 0.02
SPEED_UP, SLOW_DOWN = 1.1, 0.5  # of a rate, after a step that goes on and one that turns back


def spectral_map(matrices: FloatArray, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """The function applied to the eigenvalues of each matrix."""
    values, vectors = np.linalg.eigh(matrices)
    return from_spectrum(function(values), vectors)


def from_spectrum(values: FloatArray, vectors: FloatArray) -> FloatArray:
    return (vectors * values[..., None, :]) @ vectors.mT


def trace(matrices: FloatArray) -> FloatArray:
    return np.einsum("...ii->...", matrices)


@dataclass(frozen=True)
class Ascent:
    """Positive definite matrices (count, p, p), each moved in its logarithm at its own rate."""

    logs: FloatArray  # (count, p), of the eigenvalues, rising
    axes: FloatArray  # (count, p, p)
    rate: FloatArray  # (count, 1)
    heading: FloatArray  # (count, p, p), of the last step

    @classmethod
    def at(cls, value: float, count: int, size: int, rate: float) -> "Ascent":
        axes, logs = np.tile(np.eye(size), (count, 1, 1)), np.full((count, size), np.log(value))
        return cls(logs, axes, np.full((count, 1), rate), 0 * axes)

    @property
    def matrices(self) -> FloatArray:
        return from_spectrum(np.exp(self.logs), self.axes)

    def stepped(self, slopes: FloatArray, axes: FloatArray, most_rate: float) -> "Ascent":
        """After a step along the matrices with these eigenvalues and eigenvectors."""
        heading = from_spectrum(slopes.clip(-MAX_STEP, MAX_STEP), axes)
        steady = trace(self.matrices @ heading @ self.heading)[:, None] >= 0
        rate = (self.rate * np.where(steady, SPEED_UP, SLOW_DOWN)).clip(LEAST_RATE, most_rate)
        step = from_spectrum((rate * slopes).clip(-MAX_STEP, MAX_STEP), axes)
        return Ascent(*np.linalg.eigh(from_spectrum(self.logs, self.axes) + step), rate, heading)
