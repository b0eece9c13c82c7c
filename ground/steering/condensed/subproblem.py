"""The convex model of the condensed formulation about one reference.

The trust region is the term ‖the change in the points and the burns‖²/2r. With the gain penalty it
is a dense quadratic, which a change of variables turns into a plain sum of squares.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ground.convex.assembly import Affine, Builder, Convex
from ground.convex.conic import ConicProgram
from ground.convex.scvx import Outcome, Penalty
from ground.convex.terms import Term
from ground.points.arrays import BoolArray, FloatArray, IntArray
from ground.steering.condensed.sensitivity import Sensitivity, whitener
from ground.steering.scaled_problem import Program, add_program

# κ. Without it, gains grow without bound as feedback squeezes the covariance towards singular.
GAIN_PENALTY = 1e-4


@dataclass(frozen=True)
class Variables:
    """One block's part of the subproblem's variables."""

    columns: IntArray
    whitener: FloatArray  # from these to the block's own variables
    inherited: int


class Subproblem:
    def __init__(
        self,
        nlp: Program[Term],
        gains: FloatArray,
        bases: FloatArray,
        sensitivity: Sensitivity,
        radius: float,
    ) -> None:
        """`gains` are the reference's, scaled, (nodes - 1, nu, nx)."""
        self.radius, self.blocks, self.shape = radius, sensitivity.blocks, gains.shape
        self.bases = bases
        self.variables: list[Variables] = []
        self.size = 0
        for block in self.blocks:
            metric = block.length + radius * GAIN_PENALTY * block.gain_length
            columns = self.size + np.arange(block.size)
            self.variables.append(Variables(columns, whitener(metric), block.inherited))
            self.size += block.size
        self.nlp = nlp.mapped(
            lambda term: Convex(term.kind, term.value, *self._slope(*sensitivity.slopes[id(term)]))
        )
        self.gains = [
            Convex("square", gains[node].ravel(), *self._slope(index, slope))
            for index, block in enumerate(self.blocks)
            for node, slope in zip(block.nodes, block.gains, strict=True)
        ]
        # Each block's inherited variables, as a matrix on those of the block before.
        self.links = []
        for index, after in enumerate(self.variables[1:]):
            handed_on, old = self._slope(index, self.blocks[index].handed_on)[0], after.inherited
            self.links.append(np.linalg.solve(after.whitener[:old, :old], handed_on))

    def _slope(self, block: int, slope: FloatArray) -> tuple[FloatArray, IntArray]:
        variables, known = self.variables[block], slope.shape[-1]
        return np.tensordot(slope, variables.whitener[:known, :known], 1), variables.columns[:known]

    def program(self, penalty: Penalty, included: BoolArray) -> ConicProgram:
        """With only some of the inequalities."""
        builder = Builder()
        builder.variables(self.size, 1 / self.radius)
        for link, (before, after) in zip(self.links, pairwise(self.variables), strict=True):
            for row, column in zip(link, after.columns, strict=False):
                builder.zero(Affine(np.append(before.columns, column), np.append(row, -1)))
        for gain in self.gains:
            builder.pay(Affine(gain.columns, gain.value @ gain.slope), GAIN_PENALTY)
        add_program(builder, self.nlp, penalty, included)
        return builder.program()

    def predict(self, x: FloatArray) -> Outcome:
        gains = GAIN_PENALTY / 2 * sum(gain.at(x) for gain in self.gains)
        return self.nlp.outcome(lambda term: term.at(x), gains)

    def steps(self, x: FloatArray) -> FloatArray:
        """The step at each node, (nodes - 1, nu, 1 + nx)."""
        (segments, nu, nx), free = self.shape, self.bases.shape[2]
        steps = np.zeros((segments, nu, 1 + nx))
        for block, variables in zip(self.blocks, self.variables, strict=True):
            own = variables.whitener @ x[variables.columns]
            parts = np.split(own[block.inherited :], free * np.cumsum(block.widths)[:-1])
            for node, width, part in zip(block.nodes, block.widths, parts, strict=True):
                steps[node, :, :width] = self.bases[node] @ part.reshape(free, width)
        return steps
