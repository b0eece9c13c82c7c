"""Second-order correction of a step, by least squares in place of another conic solve.

The merit has kinks wherever a burn is zero or a limit is active, and there a second-order error in
the rollout costs first-order money. A correction moves the step so that those quantities come
back to what the model predicted, which lets the penalty be steep without the steps being short.
"""

from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ground.convex.assembly import Convex
from ground.convex.scvx import Outcome
from ground.convex.terms import Term
from ground.points.arrays import FloatArray, IntArray
from ground.steering.condensed.sensitivity import gram
from ground.steering.condensed.subproblem import Subproblem
from ground.steering.flying.flight import Rollout
from ground.steering.scaled_problem import Program, Sum

KINK = 1e-5  # a scaled burn this small counts as zero
ACTIVE = 1e-4  # an inequality this near its bound counts as on it
LEAST_WEIGHT = 1e4  # on the constraints


class Correction:
    def __init__(
        self,
        model: Subproblem,
        reference: Rollout,
        nlp: Program[Term],
        x: FloatArray,
        weight: float,
    ) -> None:
        self.model, self.reference, self.x = model, reference, x[: model.size]
        self.predicted = model.predict(x)
        self.active = self.predicted.inequalities > -ACTIVE
        # A norm's curvature is one over its size, so small burns have the greatest weight.
        self.burns = [
            (term, convex, (convex.at(x) + KINK) ** -0.5)
            for term, convex in zip(nlp.cost.terms, model.nlp.cost.terms, strict=True)
            if term.kind in ("norm", "spectral")
        ]
        self.weight = max(weight, LEAST_WEIGHT) ** 0.5
        active = [model.nlp.inequalities[index] for index in np.flatnonzero(self.active)]
        self.rows: list[tuple[FloatArray, IntArray]] = [
            (convex.slope.reshape(convex.value.size, len(convex.columns)) * root, convex.columns)
            for _, convex, root in self.burns
        ] + [_gradient(total, x, self.weight) for total in (*model.nlp.equalities, *active)]
        self.factors = self._factorise()

    def __call__(self, x: FloatArray, rollout: Rollout, outcome: Outcome) -> FloatArray:
        """A better x than the one that gave this flight."""
        errors = [
            root * (self._change(term, rollout) - convex.slope @ self.x[convex.columns]).ravel()
            for term, convex, root in self.burns
        ]
        misses = np.r_[
            outcome.equalities - self.predicted.equalities,
            (outcome.inequalities - self.predicted.inequalities)[self.active],
        ]
        errors += list(self.weight * misses[:, None])
        x = x[: self.model.size]
        gradient = (x - self.x) / self.model.radius
        for (rows, columns), error in zip(self.rows, errors, strict=True):
            gradient[columns] += error @ rows
        return x + self._newton_step(gradient)

    def _change(self, term: Term, rollout: Rollout) -> FloatArray:
        """In the reference's whitened points, in which the term's argument is linear."""
        after, before = rollout.snapshots[term.node], self.reference.snapshots[term.node]
        burns = after.burns.points - before.burns.points if after.burns and before.burns else None
        return term.change(after.states.points - before.states.points, burns)

    def _factorise(self) -> list[tuple[Any, FloatArray]]:
        """A Riccati recursion over the blocks: each one's factor, and its answer to the past."""
        model, factors, future = self.model, [], np.zeros((0, 0))
        for index, block in reversed(list(enumerate(model.variables))):
            size, old = len(block.columns), block.inherited
            mine = [rows for rows, at in self.rows if len(at) and at[0] == block.columns[0]]
            curvature = np.eye(size) / model.radius + gram(mine, size)
            if future.size:
                curvature += model.links[index].T @ future @ model.links[index]
            factor = cho_factor(curvature[old:, old:], check_finite=False)
            answer = cho_solve(factor, curvature[old:, :old], check_finite=False)
            future = curvature[:old, :old] - curvature[:old, old:] @ answer
            factors.append((factor, answer))
        return factors[::-1]

    def _newton_step(self, gradient: FloatArray) -> FloatArray:
        model = self.model
        slopes = [gradient[block.columns] for block in model.variables]
        for index in reversed(range(len(model.links))):
            past, own = np.split(slopes[index + 1], [model.variables[index + 1].inherited])
            slopes[index] += (past - own @ self.factors[index + 1][1]) @ model.links[index]
        steps = [np.zeros(0)]
        links = [np.zeros((0, 0)), *model.links]
        for slope, link, (factor, answer) in zip(slopes, links, self.factors, strict=True):
            past = link @ steps[-1]
            own = cho_solve(factor, slope[len(past) :], check_finite=False)
            steps.append(np.r_[past, -own - answer @ past])
        return np.concatenate(steps)


def _gradient(total: Sum[Convex], x: FloatArray, factor: float) -> tuple[FloatArray, IntArray]:
    """The terms of one constraint share a node, so their columns start alike."""
    columns = max((term.columns for term in total.terms), key=len)
    row = np.zeros((1, len(columns)))
    for term in total.terms:
        row[0, : len(term.columns)] += factor * term.gradient(x)
    return row, columns
