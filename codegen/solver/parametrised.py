"""The subproblem's CVXPY statement in the form that CVXPYgen takes."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from codegen.solver.structure import ordered
from ground.convex.conic import ConicProgram
from ground.convex.statement import model


def parametrised(program: ConicProgram) -> cp.Problem:
    """The statement with every number a parameter.

    All are set to one, so that the code depends on the structure alone and CVXPYgen's twenty
    printed decimals lose nothing.
    """
    rows, variables = shape = program.matrix.shape
    places = ordered(program.matrix).tocoo().coords
    matrix = cp.Parameter(shape, "matrix", sparsity=places)
    matrix.value_sparse = sparse.coo_array((np.ones(len(places[0])), places), shape)
    offset = cp.Parameter(rows, "offset", np.ones(rows))
    curvature = cp.Parameter(variables, "curvature", np.ones(variables), nonneg=True)
    cost = cp.Parameter(variables, "cost", np.ones(variables))
    x = cp.Variable(variables, "x")
    return model(program, x, matrix @ x + offset, curvature, cost)
