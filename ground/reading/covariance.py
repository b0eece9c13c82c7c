"""Covariance matrices as they are printed: rounding is forgiven, and a defect is not."""

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray

# The most that rounding to five significant digits moves an entry, relative to its size. Fewer
# digits cannot be told from a matrix that was typed wrongly.
ROUNDING = 5e-5
# Below this, a correlation's eigenvalue is the arithmetic's own round-off, and needs no mending.
_ARITHMETIC = 1e-13


def rounded_covariance(matrix: FloatArray) -> FloatArray:
    """The symmetric, positive semidefinite matrix of which `matrix` is a rounded copy.

    It is judged on correlations, since variances in km² would hide any fault in km²/s². The
    error's message continues a sentence that begins with the matrix's name.
    """
    variances = np.diag(matrix)
    if (variances < 0).any():
        row = int(variances.argmin())
        raise InputError(f"has a negative variance in row {row + 1}; check its diagonal")
    exact = variances == 0
    sigma = np.sqrt(variances)
    sigma[exact] = max(sigma.max(), 1e-100) * 1e-6  # leaves room for the arithmetic's round-off
    scale = np.outer(sigma, sigma)
    with np.errstate(all="ignore"):  # an absurd entry must still reach the messages below
        correlation = np.nan_to_num(np.clip(matrix / scale, -1e100, 1e100))

    uneven = np.abs(correlation - correlation.T)
    if uneven.max() > 2 * ROUNDING:
        row, column = np.unravel_index(uneven.argmax(), uneven.shape)
        raise InputError(
            f"is not symmetric: row {row + 1} has {matrix[row, column]:g} in column {column + 1}, "
            f"and row {column + 1} has {matrix[column, row]:g} in column {row + 1}; "
            "give both triangles alike"
        )
    correlation = (correlation + correlation.T) / 2
    values, vectors = np.linalg.eigh(correlation)
    # By Weyl's inequality, rounding moves no eigenvalue by more than this.
    allowed = ROUNDING * max(np.abs(correlation).clip(max=1).sum(axis=1).max(), 2)
    if not values[0] >= -allowed:
        raise InputError(
            f"has a negative eigenvalue ({values[0]:.3g}, as correlations), so it is not positive "
            "semidefinite; check its entries' order and units, and give at least six digits"
        )
    matrix = (matrix + matrix.T) / 2
    if values[0] < -_ARITHMETIC:
        matrix = matrix - scale * ((vectors * np.minimum(values, 0)) @ vectors.T)
        matrix = (matrix + matrix.T) / 2
    return np.where(exact | exact[:, None], 0.0, matrix)
