"""First guesses of the whole distribution, about a nominal trajectory."""

from functools import reduce

import numpy as np

from ground.points.arrays import FloatArray
from ground.steering.nominal import Nominal
from ground.steering.regulator import regulator
from ground.steering.rollout import Law, Policy


def tracking(nominal: Nominal, effort: float = 1.0) -> Policy:
    """The regulator that holds the nominal trajectory."""
    _, states, burns = nominal.linearised
    gains = regulator(states, burns, nominal.scales, nominal.mission.may_burn, effort)
    return Policy(nominal.states, nominal.burns, gains)


def starting_laws(nominal: Nominal) -> list[Law]:
    """Laws that hold the mean to the nominal trajectory, with gains to start from.

    A tight distribution is the easiest to optimise where errors grow fast, but it hides the cheap
    policies that let a stable one drift. So the slower errors grow, the weaker the first gains.
    """
    firm = tracking(nominal)
    flow = reduce(np.matmul, nominal.linearised[1][::-1])
    growth = np.abs(np.linalg.eigvals(flow)).max() if np.isfinite(flow).all() else np.inf
    weak = tracking(nominal, float(np.clip(1e4 / max(growth, 1), 1, 1e3)))

    def with_gains(gains: FloatArray) -> Law:
        return lambda node, estimates: (firm.law(node, estimates)[0], gains[node])

    return [with_gains(gains) for gains in (weak.gain, 0 * weak.gain, firm.gain)]


def scaled_covariance(nominal: Nominal, units: FloatArray) -> FloatArray:
    """The paper's guess, (nodes, count, nx): linear covariances cut back to their initial size.

    Each has the eigenvectors of APAᵀ and the eigenvalues of the covariance at node 0.
    """
    start = nominal.start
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
    return np.array(path)
