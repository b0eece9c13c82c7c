"""The convex subproblem as a second-order cone program, and Clarabel as its default solver."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import clarabel
import numpy as np
from scipy import sparse

from ground.convex.interruptible import interruptible
from ground.errors import ToolError
from ground.points.arrays import FloatArray

DENSE_ROW = 20  # mean entries in a row, above which a supernodal factorisation is the quicker

# Iterative refinement doubles the time and is seldom needed, so it waits for a numerical failure.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"iterative_refinement_enable": False, "static_regularization_constant": 1e-7},
    {"equilibrate_enable": False},
    {"static_regularization_constant": 1e-6, "direct_solve_method": "qdldl"},
)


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
    failure: str  # why the last solve that gave None did so

    def solve(self, program: ConicProgram) -> FloatArray | None:
        """The minimiser, or None where the solver failed or stopped early."""


def solver_error(solver: ConicSolver) -> ToolError:
    """The error for a design that ends because its subproblems cannot be solved."""
    other = "generated" if solver.name == "clarabel" else "clarabel"
    return ToolError(
        f"the {solver.name} solver failed on the convex subproblem "
        f"({solver.failure or 'it could not be formed'}), so it is not known whether the limits "
        f"can be met; try --solver {other}, or check the scenario for numbers of extreme size"
    )


class Clarabel:
    """Solves each program afresh, so that its structure may change between iterations."""

    name = "clarabel"
    fixed_structure = False

    def __init__(self, tolerance: float = 1e-8) -> None:
        self.tolerance = tolerance
        self.failure = ""

    def solve(self, program: ConicProgram) -> FloatArray | None:
        """The minimiser, or None where it is found with none of the settings."""
        numbers = program.curvature, program.cost, program.matrix.data, program.offset
        if not all(np.isfinite(array).all() for array in numbers):
            self.failure = "it holds a number that is not finite"
            return None
        problem = _standard_form(program)
        dense = program.matrix.nnz > DENSE_ROW * program.matrix.shape[0]
        usual = {
            **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), self.tolerance),
            "direct_solve_method": "faer" if dense else "qdldl",
            "max_threads": 1,
            "verbose": False,
        }
        for attempt in _ATTEMPTS:
            answer = interruptible(partial(_attempt, problem, usual | attempt))
            if not isinstance(answer, str):
                return answer
            self.failure = f"{answer}, at the last of {len(_ATTEMPTS)} attempts"
        return None


def _standard_form(program: ConicProgram) -> tuple[Any, ...]:
    """Clarabel's P, q, A, b and cones: minimise ½xᵀPx + q·x with b − Ax in the cones."""
    matrix = -program.matrix.tocsc()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    cones = [
        clarabel.ZeroConeT(program.equalities),
        clarabel.NonnegativeConeT(program.inequalities),
        *map(clarabel.SecondOrderConeT, program.cones),
    ]
    curvature = sparse.diags_array(program.curvature, format="csc")
    return curvature, program.cost, matrix, program.offset, cones


def _attempt(
    problem: tuple[Any, ...], choices: dict[str, Any], abandoned: threading.Event
) -> FloatArray | str:
    """The minimiser, or how Clarabel failed."""
    settings = clarabel.DefaultSettings()
    for name, value in choices.items():
        setattr(settings, name, value)
    try:
        solver = clarabel.DefaultSolver(*problem, settings)
        solver.set_termination_callback(lambda _: abandoned.is_set())
        solution = solver.solve()
    except BaseException as error:  # a Rust panic is no Exception, and no signal reaches here
        return f"{type(error).__name__}: {error}"
    x = np.array(solution.x)
    solved = clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved
    if solution.status in solved and np.isfinite(x).all():
        return x
    # Every subproblem is feasible and bounded, so a certificate that it is not comes of rounding.
    return (
        "rounding errors" if "Infeasible" in str(solution.status) else f"status {solution.status}"
    )
