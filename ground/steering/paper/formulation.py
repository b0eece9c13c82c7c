"""The paper's formulation: the state of every point at every node is a variable.

Iterates need not obey the dynamics, so it can start from a guess that cannot be rolled out. On a
single point it is ordinary multiple shooting, which finds the deterministic transfers.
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
from ground.steering.guess.points import scaled_covariance
from ground.steering.nominal import Nominal
from ground.steering.paper.subproblem import PaperSubproblem, Slack, with_defects
from ground.steering.rollout import Policy, Rollout, Rule, Transition, roll_out, transition
from ground.steering.scaled_problem import Program, ScaledProblem
from ground.steering.screening import solve_screened
from ground.world.plant import Plant


@dataclass(frozen=True)
class Paper:
    plant: Plant
    rule: Rule
    scaled: ScaledProblem  # whose scales are the units of the trust region and the penalty
    solver: ConicSolver
    slack: Slack  # the segments on which the linearised dynamics may be broken at a price
    typical: float = 1.0  # the size of a dispersion in those units
    inexact: bool = False  # whether the cost's model leaves out how the covariance moves

    DEFAULTS = Settings(
        optimality=1e-4, feasibility=1e-7, acceptance="inexact", thresholds=(1, 0.2, 0.1), shrink=3,
        grow=2, max_radius=0.1, max_weight=1e10, weight_growth=1.5, stationarity_decay=0.99,
    )  # fmt: skip

    def start(self, nominal: Nominal, policy: Policy | None, weight: float) -> Iterate | None:
        if policy and (rollout := roll_out(self.plant, self.rule, policy.law)):
            return self.place(rollout.path, rollout.policy.feedforward, rollout.policy.gain)
        path, burns = scaled_covariance(nominal, self.scaled.scales.state), nominal.burns
        path[-1] += np.nan_to_num(nominal.mission.target - nominal.states[-1])
        return self.place(path, burns, np.zeros((*burns.shape, path.shape[2])))

    def flown(self, iterate: Iterate) -> Rollout | None:
        return roll_out(self.plant, self.rule, iterate.rollout.policy.law)

    def place(self, path: FloatArray, feedforward: FloatArray, gain: FloatArray) -> Iterate | None:
        """The iterate with these points (nodes, count, nx) and this policy."""
        rollout = roll_out(self.plant, self.rule, lambda k, _: (feedforward[k], gain[k]), path)
        iterate = Iterate(self, rollout) if rollout else None
        return iterate if iterate and np.isfinite(iterate.defects).all() else None

    def solve(self, reference: Iterate, penalty: Penalty, radius: float) -> Step[Iterate] | None:
        model = reference.model(radius)
        x = solve_screened(model, reference.outcome, penalty, self.solver)
        if x is None:
            return None
        return Step(model.predict(x), lambda: self.place(*model.stepped(x)))


@dataclass(frozen=True)
class Iterate:
    problem: Paper
    rollout: Rollout

    @cached_property
    def transitions(self) -> list[Transition]:
        problem = self.problem
        return [transition(problem.plant, s) for s in self.rollout.snapshots[:-1]]

    @cached_property
    def defects(self) -> FloatArray:
        """Scaled, (nodes - 1, count, nx)."""
        ends = np.array([each.ends for each in self.transitions])
        return (self.rollout.path[1:] - ends) / self.problem.scaled.scales.state

    @cached_property
    def nlp(self) -> Program[Term]:
        snapshots, weights = self.rollout.snapshots, self.problem.rule.start.weights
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
