"""The convex model of the paper's formulation, in scaled changes of the states and the policy."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from ground.convex.assembly import Affine, Builder, Convex, rows_of
from ground.convex.conic import ConicProgram
from ground.convex.scvx import Outcome, Penalty
from ground.convex.terms import Term
from ground.points.arrays import BoolArray, FloatArray, IntArray
from ground.steering.flying.flight import Rollout
from ground.steering.flying.plant import Transition
from ground.steering.scaled_problem import Program, ScaledProblem, add_program, penalise_equality

Slack = Literal["all", "last", "none"]


def with_defects(outcome: Outcome, defects: FloatArray) -> Outcome:
    """The defects are equalities too, and all count alike."""
    return replace(outcome, equalities=np.r_[outcome.equalities, defects.ravel()], emphasis=1.0)


@dataclass
class PaperSubproblem:
    rollout: Rollout
    transitions: list[Transition]
    defects: FloatArray
    terms: Program[Term]
    scaled: ScaledProblem
    slack: Slack
    typical: float
    inexact: bool
    radius: float

    def __post_init__(self) -> None:
        _, count, nx = self.defects.shape
        may_burn, nu = self.scaled.mission.may_burn.tolist(), self.scaled.mission.dynamics.nu
        layout = Builder()
        self.states = [layout.variables(count * nx * (s.node > 0)) for s in self.rollout.snapshots]
        self.means = [layout.variables(nx * (len(states) > 0)) for states in self.states[:-1]]
        self.feedforward = [layout.variables(nu * burns) for burns in may_burn]
        self.gains = [layout.variables(nu * nx * burns) for burns in may_burn]
        # The solver sees dispersions of order one; it fails on them in the paper's units.
        self.units = np.full(layout.size, self.typical)
        self.units[np.concatenate(self.gains)] = 1
        self.dynamics = [self._segment(node) for node in range(len(may_burn))]
        inexact = {id(t) for t in self.terms.cost.terms if self.inexact}
        self.nlp = self.terms.mapped(lambda term: self._convex(term, id(term) in inexact))

    def program(self, penalty: Penalty, included: BoolArray) -> ConicProgram:
        builder = Builder()
        builder.variables(len(self.units))
        # Slack on the last segment can always meet the target, so that needs none of its own.
        hard = np.isfinite(self.scaled.mission.target).sum() * (self.slack != "none")
        add_program(builder, self.nlp, penalty, included, hard)
        self._add_dynamics(builder, penalty)
        self._add_directions(builder)
        for column in np.concatenate([*self.states, *self.gains])[:, None]:
            builder.nonnegative(*(Affine(column, side, self.radius) for side in _SIDES))

        program, typical = builder.program(), self.typical
        units = np.r_[self.units, np.full(builder.size - len(self.units), typical)]
        matrix = program.matrix
        values = matrix.data * units[matrix.indices] / typical
        return replace(
            program,
            curvature=program.curvature * units**2 / typical,
            cost=program.cost * units / typical,
            matrix=sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape),
            offset=program.offset / typical,
        )

    def predict(self, x: FloatArray) -> Outcome:
        x = x[: len(self.units)] * self.units
        defects = [r.values @ x[r.columns] + r.offset for rows in self.dynamics for r in rows]
        return with_defects(self.nlp.outcome(lambda term: term.at(x)), np.array(defects))

    def stepped(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The points, the feedforward and the gains after a step."""
        x = x[: len(self.units)] * self.units
        policy, scales = self.rollout.policy, self.scaled.scales

        def change(like: FloatArray, blocks: list[IntArray]) -> FloatArray:
            steps = [x[block] if block.size else np.zeros(like[0].size) for block in blocks]
            return np.reshape(steps, like.shape)

        return (
            self.rollout.path + change(self.rollout.path, self.states) * scales.state,
            policy.feedforward + change(policy.feedforward, self.feedforward) * scales.burn,
            policy.gain + change(policy.gain, self.gains) * scales.burn / scales.state,
        )

    def _segment(self, node: int) -> list[Affine]:
        """The linearised defect of each coordinate of each point."""
        scale, snapshot = self.scaled.scales.state, self.rollout.snapshots[node]
        _, state, burn = self.transitions[node]
        feedback = burn @ self.rollout.policy.gain[node] * scale / scale[:, None]
        state = state * scale / scale[:, None]
        burn = burn * self.scaled.scales.burn / scale[:, None]
        by_gain = burn[..., None] * (snapshot.estimates.deviations / scale)[:, None, None]
        count, nx, _ = state.shape
        parts = [
            (np.broadcast_to(np.eye(nx), state.shape), self.states[node + 1].reshape(count, -1)),
            (-state - feedback, self.states[node].reshape(count, -1)),
            (feedback, self.means[node]),
            (-burn, self.feedforward[node]),
            (-by_gain.reshape(count, nx, -1), self.gains[node]),
        ]
        parts = [(slope, columns) for slope, columns in parts if columns.size]
        slopes = np.concatenate([slope for slope, _ in parts], axis=2)
        columns = np.hstack([np.broadcast_to(c, (count, c.shape[-1])) for _, c in parts])
        points = zip(self.defects[node], slopes, columns, strict=True)
        return [row for point in points for row in rows_of(*point)]

    def _convex(self, term: Term, inexact: bool) -> Convex:
        """The paper's ΔV99 model is inexact: it leaves out how the covariance moves."""
        node, parts, projector = term.node, [], term.projector
        by_states, by_burns = (
            slope if slope is None or projector is None else projector @ slope
            for slope in term.slopes
        )
        scales = self.scaled.scales
        if by_burns is not None:
            estimates, total = self.rollout.snapshots[node].estimates, by_burns.sum(axis=-2)
            by_gain = by_burns.swapaxes(-1, -2) @ (estimates.deviations / scales.state)
            parts += [(total * scales.burn, self.feedforward[node])]
            parts += [(by_gain * scales.burn, self.gains[node])]
            if not inexact:
                centred = by_burns - total[..., None, :] * estimates.weights[:, None]
                fed_back = centred @ self.rollout.policy.gain[node]
                by_states = fed_back if by_states is None else by_states + fed_back
        if by_states is not None:
            parts.append((by_states * scales.state, self.states[node]))
        parts = parts or [(np.zeros(1), np.zeros(0, int))]  # a constant
        slopes = [slope.reshape(*term.value.shape, -1)[..., : len(at)] for slope, at in parts]
        columns = np.concatenate([at for _, at in parts])
        return Convex(term.kind, term.value, np.concatenate(slopes, axis=-1), columns)

    def _add_directions(self, builder: Builder) -> None:
        """No step has a part in a barred direction."""
        for basis, *steps in zip(self.scaled.bases, self.feedforward, self.gains, strict=True):
            for barred in np.linalg.svd(basis)[0].T[basis.shape[1] :]:
                columns = np.concatenate(
                    [step.reshape(len(basis), -1).T for step in steps if step.size]
                    or [np.zeros((0, 0), int)]
                )
                builder.zero(*(Affine(each, barred) for each in columns if len(each)))

    def _add_dynamics(self, builder: Builder, penalty: Penalty) -> None:
        segments = len(self.dynamics)
        multipliers = penalty.equalities[len(self.nlp.equalities) :].reshape(segments, -1)
        first_slack = {"all": 0, "last": segments - 1, "none": segments}[self.slack]
        weights = np.r_[self.rollout.snapshots[0].states.weights, -1]
        for node, (rows, means) in enumerate(zip(self.dynamics, self.means, strict=True)):
            if node < first_slack:
                builder.zero(*rows)
            else:
                for row, multiplier in zip(rows, multipliers[node], strict=True):
                    penalise_equality(builder, row, penalty.weight, multiplier)
            # The mean is a variable of its own, which keeps each point's rows short.
            for axis, mean in enumerate(means):
                builder.zero(Affine(np.r_[self.states[node][axis :: len(means)], mean], weights))


_SIDES = np.array([[1.0], [-1.0]])
