"""Solve a subproblem without the inequalities that are far from mattering."""

from typing import Protocol

from ground.convex.conic import ConicProgram, ConicSolver
from ground.convex.scvx import Outcome, Penalty
from ground.points.arrays import BoolArray, FloatArray

FAR = 0.2  # a scaled margin beyond which an inequality is left out until a step breaks it


class ConvexModel(Protocol):
    def program(self, penalty: Penalty, included: BoolArray) -> ConicProgram:
        """With only some of the inequalities."""

    def predict(self, x: FloatArray) -> Outcome:
        """With all of them."""


def solve_screened(
    model: ConvexModel, reference: Outcome, penalty: Penalty, solver: ConicSolver
) -> FloatArray | None:
    """The whole subproblem's minimiser, or None where the solver fails."""
    included = (reference.inequalities > -FAR) | solver.fixed_structure
    while (x := solver.solve(model.program(penalty, included))) is not None:
        predicted = model.predict(x).inequalities
        if not (predicted[~included] > 0).any():
            break
        included |= predicted > -FAR
    return x
