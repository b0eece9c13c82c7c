"""Functions of stacks of symmetric matrices, and the multipliers that are such matrices."""

from collections.abc import Callable

import numpy as np

from ground.points.arrays import FloatArray

MAX_STEP = 2.0  # in the logarithm of a multiplier, in one pass


def spectral_map(matrices: FloatArray, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """The function applied to the eigenvalues of each matrix."""
    values, vectors = np.linalg.eigh(matrices)
    return from_spectrum(function(values), vectors)


def from_spectrum(values: FloatArray, vectors: FloatArray) -> FloatArray:
    return (vectors * values[..., None, :]) @ vectors.mT


def log_step(ratios: FloatArray, rate: FloatArray | float) -> FloatArray:
    """How a multiplier's logarithm moves, for these ratios of a variance to its bound."""
    return (rate * np.log(ratios.clip(1e-300))).clip(-MAX_STEP, MAX_STEP)


def trace(matrices: FloatArray) -> FloatArray:
    return np.einsum("...ii->...", matrices)
