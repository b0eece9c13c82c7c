"""The covariance that white noise adds along a path: ∫ Φ(t, s) G Gᵀ Φ(t, s)ᵀ ds."""

from itertools import pairwise

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics

# A step's start, its three Gauss points and its end, and two rules on them.
FRACTIONS = np.array([0, 0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5, 1])
GAUSS, SIMPSON = np.array([0, 5, 8, 5, 0]) / 18, np.array([1, 0, 4, 0, 1]) / 6
TOLERANCE = 0.02  # of any direction's variance, for Simpson's rule; Gauss's is then within 0.5%
THINNEST = 1e-12  # of the axes' variances: a direction with less is judged against this
SIMPSON_GROWTH = 16  # of the relative error, when the step doubles
SHORTEST = 2.0**-14  # of the span


def coast_with_noise(
    dynamics: Dynamics, point: FloatArray, span: tuple[float, float], white: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A point's end (size,), its transition matrix and the noise's covariance (size, size).

    `white` (nx, draws) is a root of the spectral density. All are NaN where the point is lost.
    """
    size, (time, end) = len(point), span
    transition, covariance = np.eye(size), np.zeros((size, size))
    if not white.size:
        ends, matrices = dynamics.flow_matrices(point[None], time, end)
        return ends[0], matrices[0], covariance
    root, step = np.eye(size, len(white)) @ white, end - time
    while time < end and np.isfinite(point).all():
        stop = end if time + 1.25 * step >= end else time + step  # leaves no sliver of a last step
        step, ahead, matrices = stop - time, point[None], []
        for piece in pairwise(time + step * FRACTIONS):
            ahead, matrix = dynamics.flow_matrices(ahead, *piece)
            matrices.append(matrix[0])
        to_end = [np.eye(size)]
        for matrix in reversed(matrices):
            to_end.insert(0, to_end[0] @ matrix)
        responses = np.array(to_end) @ root
        integrand = step * responses @ responses.swapaxes(1, 2)
        total = to_end[0] @ covariance @ to_end[0].T + np.tensordot(GAUSS, integrand, 1)
        error = _relative_size(np.tensordot(GAUSS - SIMPSON, integrand, 1), total)
        if error > TOLERANCE and step > SHORTEST * (end - span[0]):
            step /= 2
            continue
        time, point, transition, covariance = stop, ahead[0], to_end[0] @ transition, total
        if SIMPSON_GROWTH * error <= TOLERANCE:
            step *= 2
    return point, transition, covariance


def _relative_size(error: FloatArray, covariance: FloatArray) -> float:
    """The largest ratio of their variances in any direction. Zero where either is not finite."""
    if not np.isfinite(error + covariance).all():
        return 0.0
    sigma = np.sqrt(np.diag(covariance))
    scale = np.outer(*[np.where(sigma > 0, sigma, 1)] * 2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance / scale + THINNEST * np.eye(len(sigma))))
    return float(np.abs(np.linalg.eigvalsh(whiten @ (error / scale) @ whiten.T)).max())
