"""Cone programs with known answers."""

import numpy as np
from scipy import sparse

from ground.convex.conic import ConicProgram


def planted(seed=0, variables=12, equalities=2, inequalities=5, cones=(3, 3, 4, 6, 6)):
    """A program and its minimiser, about which it is made from the optimality conditions."""
    rows = equalities + inequalities + sum(cones)
    stored = np.random.default_rng(0).random((rows, variables)) < 0.7
    stored[:, 0] = True
    rng = np.random.default_rng(seed)
    matrix = sparse.csr_array(rng.normal(size=stored.shape) * stored)

    active = np.arange(inequalities) % 2 == 0
    slack = [np.zeros(equalities), rng.uniform(1, 2, inequalities) * ~active]
    dual = [rng.normal(size=equalities), rng.uniform(1, 2, inequalities) * active]
    for size in cones:
        tail = rng.normal(size=size - 1)
        slack.append(np.r_[np.linalg.norm(tail), tail])
        dual.append(np.r_[np.linalg.norm(tail), -tail])

    x = rng.normal(size=variables)
    curvature = rng.uniform(0.5, 2, variables) * (np.arange(variables) % 6 != 5)
    cost = matrix.T @ np.concatenate(dual) - curvature * x
    offset = np.concatenate(slack) - matrix @ x
    return ConicProgram(curvature, cost, matrix, offset, equalities, inequalities, cones), x
