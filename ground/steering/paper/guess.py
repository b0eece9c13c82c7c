"""The paper's first guess of the whole distribution, about a nominal trajectory."""

import numpy as np

from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.steering.nominal import Nominal


def scaled_covariance(nominal: Nominal, start: Cloud, units: FloatArray) -> FloatArray:
    """The paper's guess, (nodes, count, nx): linear covariances cut back to their initial size.

    Each has the eigenvectors of APAᵀ and the eigenvalues of the covariance at node 0.
    """
    covariance = start.covariance / np.outer(units, units)
    sizes, path = np.linalg.eigvalsh(covariance).clip(0), [start.points]
    for mean, matrix in zip(nominal.states[1:], nominal.linearised[1], strict=True):
        matrix = matrix * units / units[:, None]
        _, directions = np.linalg.eigh(matrix @ covariance @ matrix.T)
        root = directions * np.sqrt(sizes)
        covariance = root @ root.T
        # Of all the roots, take the one that moves the points least from their linear flow.
        flowed = matrix @ ((path[-1] - start.weights @ path[-1]) / units).T @ start.projector
        left, _, right = np.linalg.svd(root.T @ flowed)
        path.append(mean + start.basis @ (root @ left @ right).T * units)
    path[-1] += np.nan_to_num(nominal.mission.target - nominal.states[-1])
    return np.array(path)
