"""The convex subproblem as a second-order cone program, and its one CVXPY model."""

import warnings
from dataclasses import dataclass
from itertools import groupby
from typing import Protocol

import cvxpy as cp
import numpy as np
from scipy import sparse

from ground.arrays import FloatArray


@dataclass(frozen=True)
class ConicProgram:
    """Minimise ½ Σ curvature·x² + cost·x with the rows `matrix @ x + offset` in cones.

    The first `equalities` rows are zero and the next `inequalities` are nonnegative. The rest
    form second-order cones (t, v) with ‖v‖ ≤ t, of the sizes in `cones`.
    """

    curvature: FloatArray  # (variables,), nonnegative
    cost: FloatArray  # (variables,)
    matrix: sparse.csr_array  # (rows, variables); stored zeros belong to the structure
    offset: FloatArray  # (rows,)
    equalities: int
    inequalities: int
    cones: tuple[int, ...]  # ascending

    def objective(self, x: FloatArray) -> float:
        return float(0.5 * self.curvature @ x**2 + self.cost @ x)


class ConicSolver(Protocol):
    """Anything that solves a `ConicProgram`."""

    name: str
    fixed_structure: bool  # whether a change of sparsity is costly, so that no row may be left out

    def solve(self, program: ConicProgram) -> FloatArray | None:
        """The minimiser, or None where the solver failed or stopped early."""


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


class Clarabel:
    """Solves each program afresh, so that its structure may change between iterations."""

    name = "clarabel"
    fixed_structure = False

    def __init__(self, tolerance: float = 1e-8) -> None:
        self.tolerance = tolerance

    def solve(self, program: ConicProgram) -> FloatArray | None:
        x = cp.Variable(len(program.cost))
        rows = program.matrix @ x + program.offset
        problem = model(program, x, rows, program.curvature, program.cost)
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(
                    cp.CLARABEL,
                    tol_gap_abs=self.tolerance,
                    tol_gap_rel=self.tolerance,
                    tol_feas=self.tolerance,
                )
        except cp.SolverError:
            return None
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        return np.asarray(x.value)
