"""The paper's formulation: the state of every point at every node is a variable.

Iterates need not obey the dynamics, so it can start from a guess that cannot be rolled out. On a
single point it is ordinary multiple shooting, which finds the deterministic transfers.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.arrays import FloatArray
from ground.cloud import Cloud
from ground.conic import ConicSolver
from ground.plant import Plant
from ground.scvx import Outcome, Penalty, Step
from ground.steering.goals import Goal, Goals
from ground.steering.paper_subproblem import PaperSubproblem, Slack, with_defects
from ground.steering.rollout import Flight, Rule, Transition, roll_out, transition
from ground.steering.screening import solve_screened
from ground.terms import Term


@dataclass(frozen=True)
class Paper:
    plant: Plant
    rule: Rule
    goals: Goals  # whose scales are the units of the trust region and the penalty
    solver: ConicSolver
    slack: Slack  # the segments on which the linearised dynamics may be broken at a price
    typical: float = 1.0  # the size of a dispersion in those units
    inexact: bool = False  # whether the cost's model leaves out how the covariance moves

    def place(
        self, path: FloatArray, feedforward: FloatArray, gain: FloatArray
    ) -> "Iterate | None":
        """The iterate with these points (nodes, count, nx) and this policy."""
        flight = roll_out(self.plant, self.rule, lambda k, _: (feedforward[k], gain[k]), path)
        iterate = Iterate(self, flight) if flight else None
        return iterate if iterate and np.isfinite(iterate.defects).all() else None

    def solve(
        self, reference: "Iterate", penalty: Penalty, radius: float
    ) -> "Step[Iterate] | None":
        model = reference.model(radius)
        x = solve_screened(model, reference.outcome, penalty, self.solver)
        if x is None:
            return None
        return Step(model.predict(x), lambda: self.place(*model.stepped(x)))


@dataclass(frozen=True)
class Iterate:
    problem: Paper
    flight: Flight

    @cached_property
    def transitions(self) -> list[Transition]:
        problem = self.problem
        return [transition(problem.plant, problem.rule, s) for s in self.flight.stages[:-1]]

    @cached_property
    def defects(self) -> FloatArray:
        """Scaled, (nodes - 1, count, nx)."""
        ends = np.array([each.ends for each in self.transitions])
        return (self.flight.path[1:] - ends) / self.problem.goals.scales.state

    @cached_property
    def goal(self) -> Goal[Term]:
        stages = [
            replace(stage, states=_FreeCloud(stage.states.points, stage.states.weights))
            for stage in self.flight.stages
        ]
        return self.problem.goals.assess(stages)

    @cached_property
    def outcome(self) -> Outcome:
        return with_defects(self.goal.outcome(lambda term: term.size), self.defects)

    def model(self, radius: float) -> PaperSubproblem:
        problem = self.problem
        return PaperSubproblem(
            self.flight,
            self.transitions,
            self.defects,
            self.goal,
            problem.goals,
            problem.slack,
            problem.typical,
            problem.inexact,
            radius,
        )


class _FreeCloud(Cloud):
    """Points that can each move anywhere need the root with a column for every one of them."""

    @cached_property
    def projector(self) -> FloatArray:
        return (np.eye(len(self.weights)) - self.weights[:, None]) * np.sqrt(self.weights)
