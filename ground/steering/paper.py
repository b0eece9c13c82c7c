"""The paper's formulation: the state of every point at every node is a variable.

Iterates need not obey the dynamics, so it can start from a guess that cannot be rolled out. On a
single point it is ordinary multiple shooting, which finds the deterministic transfers.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from ground.arrays import FloatArray, IntArray
from ground.assembly import Affine, Builder, Convex, rows_of
from ground.conic import ConicProgram, ConicSolver
from ground.plant import Plant
from ground.scvx import Outcome, Penalty, Step
from ground.steering.goals import Goal, Goals, bound, penalise_equality, penalise_inequality
from ground.steering.rollout import Flight, Rule, Transition, roll_out, transition
from ground.terms import Term

Slack = Literal["all", "last", "none"]


@dataclass(frozen=True)
class Paper:
    plant: Plant
    rule: Rule
    goals: Goals  # whose scales are the units of the trust region and the penalty
    solver: ConicSolver
    slack: Slack  # the segments on which the linearised dynamics may be broken at a price
    typical: float = 1.0  # the size of a dispersion in those units

    def place(
        self, path: FloatArray, feedforward: FloatArray, gain: FloatArray
    ) -> "Iterate | None":
        """The iterate with these points (nodes, count, nx) and this policy."""
        flight = roll_out(self.plant, self.rule, lambda k, _: (feedforward[k], gain[k]), path)
        iterate = Iterate(self, flight) if flight else None
        return iterate if iterate and np.isfinite(iterate.defects).all() else None

    def program(self, reference: "Iterate", penalty: Penalty, radius: float) -> ConicProgram:
        return _Model(reference, penalty, radius).program

    def solve(
        self, reference: "Iterate", penalty: Penalty, radius: float
    ) -> "Step[Iterate] | None":
        model = _Model(reference, penalty, radius)
        solution = self.solver.solve(model.program)
        if solution is None:
            return None
        x = solution * model.units
        return Step(model.predict(x), lambda: self.place(*model.stepped(x)))


@dataclass(frozen=True)
class Iterate:
    problem: Paper
    flight: Flight

    @cached_property
    def path(self) -> FloatArray:
        return np.array([stage.states.points for stage in self.flight.stages])

    @cached_property
    def transitions(self) -> list[Transition]:
        problem = self.problem
        return [transition(problem.plant, problem.rule, s) for s in self.flight.stages[:-1]]

    @cached_property
    def defects(self) -> FloatArray:
        """Scaled, (nodes - 1, count, nx)."""
        ends = np.array([each.ends for each in self.transitions])
        return (self.path[1:] - ends) / self.problem.goals.scales.state

    @cached_property
    def goal(self) -> Goal[Term]:
        return self.problem.goals.assess(self.flight.stages)

    @cached_property
    def outcome(self) -> Outcome:
        return _with_defects(self.goal.outcome(lambda term: term.size), self.defects)


def _with_defects(outcome: Outcome, defects: FloatArray) -> Outcome:
    return replace(outcome, equalities=np.r_[outcome.equalities, defects.ravel()], emphasis=1.0)


class _Model:
    """The convex model about one reference, in scaled changes of the states and the policy."""

    def __init__(self, reference: Iterate, penalty: Penalty, radius: float) -> None:
        self.reference, self.builder = reference, Builder()
        problem, may_burn = reference.problem, reference.problem.goals.mission.may_burn
        self.scales = problem.goals.scales
        _, count, nx = reference.path.shape
        nu, fresh = problem.plant.dynamics.nu, self.builder.variables
        self.states = [fresh(count * nx * (node > 0)) for node in range(len(reference.path))]
        self.means = [fresh(nx * (len(states) > nx)) for states in self.states[:-1]]
        self.feedforward = [fresh(nu * burns) for burns in may_burn.tolist()]
        self.gains = [fresh(nu * nx * burns * (count > 1)) for burns in may_burn.tolist()]

        self.dynamics = [self._segment(node) for node in range(len(may_burn))]
        cost = {id(term) for term in reference.goal.cost.terms}
        inexact = problem.goals.objective == "dv99"
        self.goal = reference.goal.mapped(lambda t: self._convex(t, inexact and id(t) in cost))
        self._add_goal(penalty)
        self._add_dynamics(penalty)
        for column in np.concatenate([*self.states, *self.gains])[:, None]:
            self.builder.nonnegative(*(Affine(column, np.array([s]), radius) for s in (1.0, -1.0)))
        self.program, self.units = self._conditioned(self.builder.program())

    def _segment(self, node: int) -> list[Affine]:
        """The linearised defect of each coordinate of each point."""
        scale, stage = self.scales.state, self.reference.flight.stages[node]
        _, state, burn = self.reference.transitions[node]
        feedback = burn @ self.reference.flight.policy.gain[node] * scale / scale[:, None]
        state, burn = state * scale / scale[:, None], burn * self.scales.burn / scale[:, None]
        by_gain = burn[..., None] * (stage.estimates.deviations / scale)[:, None, None]
        count, nx, _ = state.shape
        parts = [
            (np.broadcast_to(np.eye(nx), state.shape), self.states[node + 1].reshape(count, -1)),
            (-state - feedback * (count > 1), self.states[node].reshape(count, -1)),
            (feedback, self.means[node]),
            (-burn, self.feedforward[node]),
            (-by_gain.reshape(count, nx, -1), self.gains[node]),
        ]
        parts = [(slope, columns) for slope, columns in parts if columns.size]
        slopes = np.concatenate([slope for slope, _ in parts], axis=2)
        columns = np.hstack([np.broadcast_to(c, (count, c.shape[-1])) for _, c in parts])
        points = zip(self.reference.defects[node], slopes, columns, strict=True)
        return [row for point in points for row in rows_of(*point)]

    def _convex(self, term: Term, inexact: bool) -> Convex:
        """The paper's ΔV99 model is inexact: it leaves out how the covariance moves."""
        node, scale, shape = term.node, self.scales.state, term.value.shape
        parts = [(term.jacobian * scale, self.states[node])] if term.subject == "states" else []
        if term.subject == "burns":
            estimates = self.reference.flight.stages[node].estimates
            total = term.jacobian.sum(axis=-2)
            by_gain = term.jacobian.swapaxes(-1, -2) @ (estimates.deviations / scale)
            parts += [(total * self.scales.burn, self.feedforward[node])]
            parts += [(by_gain * self.scales.burn, self.gains[node])]
            if not inexact:
                centred = term.jacobian - total[..., None, :] * estimates.weights[:, None]
                parts += [
                    (centred @ self.reference.flight.policy.gain[node] * scale, self.states[node])
                ]
        slopes = [slope.reshape(*shape, -1)[..., : len(columns)] for slope, columns in parts]
        columns = np.concatenate([columns for _, columns in parts])
        return Convex(term.kind, term.value, np.concatenate(slopes, axis=-1), columns)

    def _add_goal(self, penalty: Penalty) -> None:
        builder, problem = self.builder, self.reference.problem
        for term in self.goal.cost.terms:
            builder.minimise(term)
        # Slack on the last segment can always meet the target, so that needs none of its own.
        hard = np.isfinite(problem.goals.mission.target).sum() * (problem.slack != "none")
        for index, total in enumerate(self.goal.equalities):
            row, multiplier = bound(builder, total), penalty.equalities[index]
            if index < hard:
                builder.zero(row)
            else:
                penalise_equality(builder, row, penalty.weight, multiplier)
        for total, multiplier in zip(self.goal.inequalities, penalty.inequalities, strict=True):
            penalise_inequality(builder, bound(builder, total), penalty.weight, multiplier)

    def _add_dynamics(self, penalty: Penalty) -> None:
        builder, problem = self.builder, self.reference.problem
        multipliers = penalty.equalities[len(self.goal.equalities) :].reshape(
            len(self.dynamics), -1
        )
        first_slack = {"all": 0, "last": len(self.dynamics) - 1, "none": np.inf}[problem.slack]
        for node, rows in enumerate(self.dynamics):
            if node < first_slack:
                builder.zero(*rows)
            else:
                for row, multiplier in zip(rows, multipliers[node], strict=True):
                    penalise_equality(builder, row, penalty.weight, multiplier)
            # The mean is a variable of its own, which keeps each point's rows short.
            weights, means = np.r_[problem.rule.start.weights, -1], self.means[node]
            for axis, mean in enumerate(means):
                builder.zero(Affine(np.r_[self.states[node][axis :: len(means)], mean], weights))

    def _conditioned(self, program: ConicProgram) -> tuple[ConicProgram, FloatArray]:
        """The same program with dispersions of order one, and the units of its variables."""
        typical = self.reference.problem.typical
        units = np.full(len(program.cost), typical)
        units[np.concatenate(self.gains)] = 1
        matrix = program.matrix
        values = matrix.data * units[matrix.indices] / typical
        return replace(
            program,
            curvature=program.curvature * units**2 / typical,
            cost=program.cost * units / typical,
            matrix=sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape),
            offset=program.offset / typical,
        ), units

    def predict(self, x: FloatArray) -> Outcome:
        defects = [
            row.values @ x[row.columns] + row.offset for rows in self.dynamics for row in rows
        ]
        return _with_defects(self.goal.outcome(lambda term: term.at(x)), np.array(defects))

    def stepped(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        def moved(
            before: FloatArray, blocks: list[IntArray], unit: FloatArray | float
        ) -> FloatArray:
            steps = [x[block] if block.size else np.zeros(before[0].size) for block in blocks]
            return before + np.reshape(steps, before.shape) * unit

        policy, scales = self.reference.flight.policy, self.scales
        return (
            moved(self.reference.path, self.states, scales.state),
            moved(policy.feedforward, self.feedforward, scales.burn),
            moved(policy.gain, self.gains, scales.burn / scales.state),
        )
