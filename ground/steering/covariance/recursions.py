"""The three linear-quadratic pieces of a pass, each linear in the nodes."""

import numpy as np
from scipy.linalg import solve_banded
from scipy.linalg.lapack import dgesv

from ground.points.arrays import BoolArray, FloatArray
from ground.steering.covariance.model import THIN, LocalModel


def backward(
    model: LocalModel, charges: FloatArray, covariance: FloatArray, allowed: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """The gains (segments, nu, nx) that minimise Σ tr(charge · cov y), and the costs-to-go S.

    Each is the regulator's gain on the best guess of z from the one estimate that its node has,
    for which `covariance` (nodes, m, m) of the last pass serves.
    """
    nx, n, nu = model.sizes
    seen = covariance[:-1, :nx, :n]
    guesses = np.linalg.solve(seen[..., :nx] + model.navigation + THIN**2 * np.eye(nx), seen).mT
    gains, costs = np.zeros((len(seen), nu, nx)), np.empty((len(charges), n, n))
    costs[-1], closed = charges[-1, :n, :n], np.eye(n + nu, n)
    for node in reversed(range(len(seen))):
        flow = model.flow[node]
        total = charges[node] + flow.T @ costs[node + 1] @ flow
        if allowed[node]:
            gains[node] = _solve(total[n:, n:], -total[n:, :n] @ guesses[node])
            closed[n:, :nx] = gains[node]
            costs[node] = closed.T @ total @ closed
        else:
            costs[node] = total[:n, :n]
    return gains, (costs + costs.mT) / 2


def forward(model: LocalModel, gains: FloatArray, added: FloatArray) -> FloatArray:
    """The covariances (nodes, m, m) of y, where each segment adds `added` (segments, n, n)."""
    nx, n, nu = model.sizes
    closed = np.tile(np.eye(n + nu, n), (len(gains) + 1, 1, 1))
    closed[:-1, n:, :nx] = gains
    jitter, effect = gains @ model.navigation @ gains.mT, model.flow[..., n:]
    loops, added = model.flow @ closed[:-1], added + effect @ jitter @ effect.mT
    covariances = np.empty((len(closed), n, n))
    covariances[0] = model.covariance
    for node, loop in enumerate(loops):
        covariances[node + 1] = loop @ covariances[node] @ loop.T + added[node]
    joint = closed @ (covariances + covariances.mT) @ closed.mT / 2
    joint[:-1, n:, n:] += jitter
    return joint


def steer_mean(
    model: LocalModel, drift: FloatArray, ease: FloatArray, weights: FloatArray, pulls: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The means (nodes, m) of y, and the costates (segments, n) of the segments' ends.

    They minimise Σ ½ uᵀ ease⁻¹ u + ½ zᵀ weight z − pull · z, with an `ease` of zero where there
    is no burn. The conditions for that are a banded system in each segment's costate and end.
    """
    (segments, n, _), (a, b) = model.flow.shape, np.split(model.flow, [model.sizes[1]], axis=2)
    # A segment's rows are its dynamics and its end's costate equation. Its columns are the last
    # end, its own costate, its own end and the next costate.
    blocks = np.zeros((segments, 2 * n, 4 * n))
    blocks[1:, :n, :n], blocks[:, :n, n : 2 * n] = -a[1:], b @ ease @ b.mT
    blocks[:, :n, 2 * n : 3 * n], blocks[:, n:, n : 2 * n] = np.eye(n), np.eye(n)
    blocks[:, n:, 2 * n : 3 * n], blocks[:-1, n:, 3 * n :] = -weights[1:], -a[1:].mT
    known = np.hstack([model.gap + drift, -pulls[1:]])
    known[0, :n] += a[0] @ model.mean

    half = 2 * n - 1
    rows, columns = np.nonzero(np.abs(np.arange(2 * n)[:, None] + n - np.arange(4 * n)) <= half)
    band = np.zeros((2 * half + 1, 2 * n * (segments + 1)))
    places = 2 * n * np.arange(segments)[:, None] + columns
    band[half + n + rows - columns, places] = blocks[:, rows, columns]
    solution = solve_banded((half, half), band[:, n:-n], known.ravel(), check_finite=False)
    costates, ends = np.split(solution.reshape(segments, 2 * n), 2, axis=1)
    burns = -np.einsum("kab,kcb,kc->ka", ease, b, costates)
    return np.hstack([np.vstack([model.mean, ends]), np.vstack([burns, 0 * burns[0]])]), costates


def _solve(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """As `np.linalg.solve`, whose checks take longer than so small a system."""
    _, _, solution, singular = dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("a burn's charge is singular")
    return solution
