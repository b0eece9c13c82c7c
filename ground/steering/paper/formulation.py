"""The paper's formulation: the state of every point at every node is a variable.

Iterates need not obey the dynamics, so it can start from a guess that cannot be rolled out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.convex.conic import ConicSolver
from ground.convex.scvx import Outcome, Penalty, Settings, Step
from ground.convex.terms import Term
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.steering.flying.flight import Rollout
from ground.steering.flying.plant import PointPlant, Transition
from ground.steering.paper.subproblem import PaperSubproblem, Slack, with_defects
from ground.steering.scaled_problem import Program, ScaledProblem
from ground.steering.screening import solve_screened


@dataclass(frozen=True)
class Paper:
    plant: PointPlant
    scaled: ScaledProblem  # whose scales are the units of the trust region and the penalty
    solver: ConicSolver
    slack: Slack  # the segments on which the linearised dynamics may be broken at a price
    typical: float = 1.0  # the size of a dispersion in those units
    inexact: bool = False  # whether the cost's model leaves out how the covariance moves

    DEFAULTS = Settings(
        optimality=1e-4, feasibility=1e-7, acceptance="inexact", thresholds=(1, 0.2, 0.1), shrink=3,
        grow=2, max_radius=0.1, max_weight=1e10, weight_growth=1.5, stationarity_decay=0.99,
    )  # fmt: skip

    def start(self, rollout: Rollout) -> PaperIterate:
        return PaperIterate(self, rollout)

    def flown(self, iterate: PaperIterate) -> Rollout | None:
        return self.plant.roll_out(iterate.rollout.policy.law)

    def place(
        self, path: FloatArray, feedforward: FloatArray, gain: FloatArray
    ) -> PaperIterate | None:
        """The iterate with these points (nodes, count, nx) and this policy."""
        rollout = self.plant.roll_out(lambda k, _: (feedforward[k], gain[k]), path)
        iterate = PaperIterate(self, rollout) if rollout else None
        return iterate if iterate and np.isfinite(iterate.defects).all() else None

    def solve(
        self, reference: PaperIterate, penalty: Penalty, radius: float
    ) -> Step[PaperIterate] | None:
        model = reference.model(radius)
        x = solve_screened(model, reference.outcome, penalty, self.solver)
        if x is None:
            return None
        return Step(model.predict(x), lambda: self.place(*model.stepped(x)))


@dataclass(frozen=True)
class PaperIterate:
    problem: Paper
    rollout: Rollout

    @cached_property
    def transitions(self) -> list[Transition]:
        plant, snapshots = self.problem.plant, self.rollout.snapshots
        return [plant.transition(snapshots, node) for node in range(len(self.defects))]

    @cached_property
    def defects(self) -> FloatArray:
        """Scaled, (nodes - 1, count, nx)."""
        plant, snapshots = self.problem.plant, self.rollout.snapshots
        ends = [
            plant.arrival(k, *plant.departures(snapshots, k)) for k in range(len(snapshots) - 1)
        ]
        return (self.rollout.path[1:] - ends) / self.problem.scaled.scales.state

    @cached_property
    def nlp(self) -> Program[Term]:
        snapshots, weights = self.rollout.snapshots, self.problem.plant.start.weights
        free = [replace(each, states=_FreeCloud(each.states.points, weights)) for each in snapshots]
        return self.problem.scaled.assess(free)

    @cached_property
    def outcome(self) -> Outcome:
        return with_defects(self.nlp.outcome(lambda term: term.size), self.defects)

    def model(self, radius: float) -> PaperSubproblem:
        reference, it = (self.rollout, self.transitions, self.defects, self.nlp), self.problem
        return PaperSubproblem(*reference, it.scaled, it.slack, it.typical, it.inexact, radius)


class _FreeCloud(Cloud):
    """Points that can each move anywhere need the root with a column for every one of them."""

    @cached_property
    def projector(self) -> FloatArray:
        return (np.eye(len(self.weights)) - self.weights[:, None]) * np.sqrt(self.weights)
