"""The convex subproblem as a second-order cone program, and its one CVXPY model."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import Protocol

import cvxpy as cp
import numpy as np
from scipy import sparse

from ground.points.arrays import FloatArray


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
    rows: "cp.Expression | _NumericRows",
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


@dataclass(frozen=True)
class _NumericRows:
    """Slicing before multiplying spares CVXPY one pass over the whole matrix for each slice."""

    matrix: sparse.csr_array
    offset: FloatArray
    x: cp.Variable

    def __getitem__(self, rows: slice) -> cp.Expression:
        return self.matrix[rows] @ self.x + self.offset[rows]


# Iterative refinement doubles the time and is seldom needed, so it waits for a numerical failure.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {"iterative_refinement_enable": False, "static_regularization_constant": 1e-7},
    {"equilibrate_enable": False},
    {"static_regularization_constant": 1e-6},
)


class Clarabel:
    """Solves each program afresh, so that its structure may change between iterations."""

    name = "clarabel"
    fixed_structure = False

    def __init__(self, tolerance: float = 1e-8) -> None:
        self.tolerance = tolerance

    def solve(self, program: ConicProgram) -> FloatArray | None:
        x, matrix = cp.Variable(len(program.cost)), program.matrix.copy()
        matrix.eliminate_zeros()
        rows = _NumericRows(matrix, program.offset, x)
        problem = model(program, x, rows, program.curvature, program.cost)
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), self.tolerance)
        for settings in _ATTEMPTS:
            with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
                problem.solve(
                    cp.CLARABEL,
                    warm_start=False,
                    direct_solve_method="faer",
                    max_threads=1,
                    **tolerances | settings,
                )
                if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                    return np.asarray(x.value)
        return None
