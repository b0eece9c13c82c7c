"""The condensed formulation: only the policy is a variable, and every iterate is a true rollout."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ground.convex.conic import ConicSolver
from ground.convex.scvx import Outcome, Penalty, Settings, Step
from ground.convex.terms import Term
from ground.points.arrays import FloatArray
from ground.steering.condensed.correction import Correction
from ground.steering.condensed.sensitivity import Sensitivity, differentiate, stepped_law
from ground.steering.condensed.subproblem import GAIN_PENALTY, Subproblem
from ground.steering.flying.flight import Rollout
from ground.steering.flying.plant import PointPlant
from ground.steering.nominal import Nominal
from ground.steering.policy import Law, regulator
from ground.steering.scaled_problem import Program, ScaledProblem
from ground.steering.screening import solve_screened

CORRECTIONS = 4  # of one step
GOOD_ENOUGH = 0.05  # of the promised decrease: a step that falls short by less needs no correction
DIVERGING = 5.0  # times the best trial's shortfall, at which corrections are given up
LEAST_SHARE_OF_COST = 0.01  # that counts as the dispersions', when progress is judged


@dataclass(frozen=True)
class Condensed:
    plant: PointPlant
    nominal: Nominal
    scaled: ScaledProblem
    solver: ConicSolver

    DEFAULTS = Settings(
        max_iterations=150, optimality=3e-3, feasibility=5e-4, shrink=3, grow=2, radius=1,
        min_radius=1e-8, max_radius=1e4, max_weight=1e7, weight_growth=1.5,
    )  # fmt: skip

    def start(self, rollout: Rollout) -> CondensedIterate:
        return CondensedIterate(self, rollout)

    def flown(self, iterate: CondensedIterate) -> Rollout:
        return iterate.rollout

    def fly(self, law: Law) -> CondensedIterate | None:
        rollout = self.plant.roll_out(law)
        return CondensedIterate(self, rollout) if rollout else None

    def solve(
        self, reference: CondensedIterate, penalty: Penalty, radius: float
    ) -> Step[CondensedIterate] | None:
        try:
            model = reference.model(radius)
        except np.linalg.LinAlgError:
            return None
        x = solve_screened(model, reference.outcome, penalty, self.solver)
        if x is None:
            return None
        return Step(model.predict(x), partial(self._take, reference, model, x, penalty))

    def _take(
        self, reference: CondensedIterate, model: Subproblem, x: FloatArray, penalty: Penalty
    ) -> CondensedIterate | None:
        """The best of the step and its corrections."""

        def fly(x: FloatArray) -> CondensedIterate | None:
            step = self.scaled.scales, self.scaled.burning, model.steps(x)
            return self.fly(stepped_law(reference.rollout, reference.linearised[0], *step))

        best = trial = fly(x)
        predicted, correction = model.predict(x), None
        promised = penalty.merit(predicted)
        enough = promised + GOOD_ENOUGH * (penalty.merit(reference.outcome) - promised)
        allowed = max(self.scaled.back_off, 2 * predicted.violation)
        for _ in range(CORRECTIONS):
            if best is None or trial is None:
                break
            least = penalty.merit(best.outcome)
            if least < enough and best.outcome.violation < allowed:
                break
            if penalty.merit(trial.outcome) - promised > DIVERGING * (least - promised):
                break
            try:
                correction = correction or Correction(
                    model, reference.rollout, reference.nlp, x, penalty.weight
                )
                x = correction(x, trial.rollout, trial.outcome)
            except np.linalg.LinAlgError:
                break
            trial = fly(x)
            if trial and penalty.merit(trial.outcome) < least:
                best = trial
        return best


@dataclass(frozen=True)
class CondensedIterate:
    problem: Condensed
    rollout: Rollout

    @cached_property
    def nlp(self) -> Program[Term]:
        return self.problem.scaled.assess(self.rollout.snapshots)

    @cached_property
    def gains(self) -> FloatArray:
        scales = self.problem.scaled.scales
        return self.rollout.policy.gain * scales.state / scales.burn

    @cached_property
    def outcome(self) -> Outcome:
        outcome = self.nlp.outcome(lambda term: term.size, GAIN_PENALTY / 2 * np.sum(self.gains**2))
        # A transfer's own ΔV would hide what the dispersions cost, so progress is judged on that.
        burns = [snapshot.burns for snapshot in self.rollout.snapshots if snapshot.burns]
        spread = 3 * sum(float(np.linalg.norm(cloud.sigma)) for cloud in burns)
        steady = sum(float(np.linalg.norm(cloud.mean)) for cloud in burns)
        share = spread / (spread + steady) if spread else 0
        return replace(outcome, size=max(outcome.cost * max(share, LEAST_SHARE_OF_COST), 1e-3))

    @cached_property
    def linearised(self) -> tuple[FloatArray, Sensitivity]:
        """The regulator, and the sensitivities under it."""
        problem, rollout, weights = self.problem, self.rollout, self.problem.plant.start.weights
        scales, burning, bases = problem.scaled.scales, problem.scaled.burning, problem.scaled.bases
        transitions = [problem.plant.transition(rollout.snapshots, k) for k in range(len(bases))]
        _, flows, effects = (each.copy() for each in problem.nominal.linearised)
        for node, each in enumerate(transitions):
            if not problem.plant.passed[node : node + 2].any():
                flows[node], effects[node] = (np.tensordot(weights, a, 1) for a in each[1:])
        gains = regulator(problem.nominal, flows, effects, bases, burning.at_all)
        terms = self.nlp.terms
        return gains, differentiate(rollout, transitions, gains, scales, burning, bases, terms)

    def model(self, radius: float) -> Subproblem:
        bases = self.problem.scaled.bases
        return Subproblem(self.nlp, self.gains, bases, self.linearised[1], radius)
