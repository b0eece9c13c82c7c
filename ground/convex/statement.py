"""The one CVXPY statement of the subproblem, which is CVXPYgen's input.

CVXPY is slow to import and to canonicalise, so a design hands Clarabel the same cones directly.
A test holds the two to each other.
"""

from itertools import groupby

import cvxpy as cp

from ground.convex.conic import ConicProgram
from ground.points.arrays import FloatArray


def model(
    program: ConicProgram,
    x: cp.Variable,
    rows: cp.Expression,
    curvature: FloatArray | cp.Parameter,
    cost: FloatArray | cp.Parameter,
) -> cp.Problem:
    """The CVXPY problem for `rows = matrix @ x + offset`, whose data are numbers or parameters.

    Cones of one size share a constraint object, because CVXPY's memory grows with their count.
    """
    start = program.equalities + program.inequalities
    constraints: list[cp.Constraint] = []
    if program.equalities:
        constraints.append(rows[: program.equalities] == 0)
    if program.inequalities:
        constraints.append(rows[program.equalities : start] >= 0)
    for size, run in groupby(program.cones):
        count = len(list(run))
        cones = cp.reshape(rows[start : start + size * count], (size, count), order="F")
        constraints.append(cp.SOC(cones[0], cones[1:], axis=0))
        start += size * count
    return cp.Problem(cp.Minimize(0.5 * (curvature @ cp.square(x)) + cost @ x), constraints)
