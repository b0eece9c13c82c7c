"""Stacks of symmetric matrices, and the dual ascent that finds where their largest variance is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ground.points.arrays import FloatArray

SPEED_UP = 1.1  # of a rate, after a step that goes on
SLOW_DOWN = 0.5  # and after one that turns back
RECOVERY = 1.02  # in each pass, of the rate at which steps last turned back
SHARE_RATES = 0.02, 0.5  # the range of the rate of `Shares`
LEAST_SHARE = 0.1  # of the largest share, so that a direction that was dropped can come back


def from_spectrum(values: FloatArray, vectors: FloatArray) -> FloatArray:
    return (vectors * values[..., None, :]) @ vectors.mT


def trace(matrices: FloatArray) -> FloatArray:
    return np.einsum("...ii->...", matrices)


@dataclass(frozen=True)
class Rate:
    """Step lengths that grow while the steps agree, but not soon again to where they did not."""

    value: FloatArray
    ceiling: FloatArray

    def after(self, agreement: FloatArray, least: float, most: float) -> "Rate":
        """`agreement` is negative where a step has turned back."""
        ceiling = np.where(agreement < 0, self.value / SPEED_UP, RECOVERY * self.ceiling)
        value = self.value * np.where(agreement < 0, SLOW_DOWN, SPEED_UP)
        return Rate(np.minimum(value, ceiling).clip(least, most), ceiling.clip(least, most))


@dataclass(frozen=True)
class Shares:
    """Matrices Z (..., p, p) of trace one, for which tr(Z U) is the largest variance of U.

    Each moves in its logarithm towards that variance, and settles between several that tie.
    """

    logs: FloatArray  # (..., p), of the eigenvalues
    axes: FloatArray
    rate: Rate
    heading: FloatArray  # the last step

    @classmethod
    def even(cls, shape: tuple[int, ...], size: int) -> "Shares":
        axes, most = np.tile(np.eye(size), (*shape, 1, 1)), np.full(shape, SHARE_RATES[1])
        return cls(np.full((*shape, size), -np.log(size)), axes, Rate(most, most), 0 * axes)

    @cached_property
    def matrices(self) -> FloatArray:
        return from_spectrum(np.exp(self.logs), self.axes)

    def towards(self, variances: FloatArray, axes: FloatArray) -> "Shares":
        """After a step for the matrices U with these rising eigenvalues, and these eigenvectors."""
        if variances.shape[-1] == 1:
            return self
        relative = from_spectrum(variances / variances[..., -1:], axes)
        step = relative - trace(self.matrices @ relative)[..., None, None] * np.eye(axes.shape[-1])
        rate = self.rate.after(trace(self.matrices @ step @ self.heading), *SHARE_RATES)
        moved = from_spectrum(self.logs, self.axes) + rate.value[..., None, None] * step
        logs, axes = np.linalg.eigh(moved)
        logs = (logs - logs[..., -1:]).clip(np.log(LEAST_SHARE))
        return Shares(logs - np.log(np.exp(logs).sum(axis=-1, keepdims=True)), axes, rate, step)
