"""The condensed formulation: only the policy is a variable, and every iterate is a true rollout."""

from __future__ import annotations

from contextlib import suppress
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
from ground.steering.guess.points import starting_laws
from ground.steering.nominal import Nominal
from ground.steering.regulator import regulator
from ground.steering.rollout import Law, Policy, Rollout, Rule, roll_out, transition
from ground.steering.scaled_problem import Program, ScaledProblem
from ground.steering.screening import solve_screened
from ground.world.dynamics.model import slope_tolerance
from ground.world.plant import Plant

CORRECTIONS = 4


@dataclass(frozen=True)
class Condensed:
    plant: Plant
    rule: Rule
    scaled: ScaledProblem
    solver: ConicSolver
    suggested: tuple[Law, ...] = ()  # to start from, if they are no worse than a regulator

    DEFAULTS = Settings(
        max_iterations=150, optimality=1.5e-3, feasibility=5e-4, shrink=3, grow=2, radius=10,
        min_radius=1e-8, max_radius=1e4, max_weight=1e7, weight_growth=1.5,
    )  # fmt: skip

    def start(self, nominal: Nominal, policy: Policy | None, weight: float) -> Iterate | None:
        if policy and (first := self.fly(policy.law)):
            return first

        def merit(first: Iterate) -> float:
            return Penalty.initial(first.outcome, weight).merit(first.outcome)

        *regulators, last_resort = starting_laws(nominal)
        laws = [*self.suggested, *([] if self.scaled.chosen else regulators)]
        first = min(filter(None, map(self.fly, laws)), key=merit, default=None)
        return first or (None if self.scaled.chosen else self.fly(last_resort))

    def flown(self, iterate: Iterate) -> Rollout:
        return iterate.rollout

    def fly(self, law: Law) -> Iterate | None:
        with suppress(np.linalg.LinAlgError):
            rollout = roll_out(self.plant, self.rule, law)
            return Iterate(self, rollout) if rollout else None
        return None

    def solve(self, reference: Iterate, penalty: Penalty, radius: float) -> Step[Iterate] | None:
        try:
            model = reference.model(radius)
        except np.linalg.LinAlgError:
            return None
        x = solve_screened(model, reference.outcome, penalty, self.solver)
        if x is None:
            return None
        return Step(model.predict(x), partial(self._take, reference, model, x, penalty))

    def _take(
        self, reference: Iterate, model: Subproblem, x: FloatArray, penalty: Penalty
    ) -> Iterate | None:
        """The best of the step and its corrections."""

        def fly(x: FloatArray) -> Iterate | None:
            step = self.scaled.scales, self.scaled.burning, model.steps(x)
            return self.fly(stepped_law(reference.rollout, reference.linearised[0], *step))

        best = trial = fly(x)
        predicted, correction = model.predict(x), None
        promised = penalty.merit(predicted)
        enough = promised + 0.05 * (penalty.merit(reference.outcome) - promised)
        allowed = max(self.scaled.back_off, 2 * predicted.violation)
        for _ in range(CORRECTIONS):
            if best is None or trial is None:
                break
            least = penalty.merit(best.outcome)
            if least < enough and best.outcome.violation < allowed:
                break
            if penalty.merit(trial.outcome) - promised > 5 * (least - promised):
                break  # the corrections diverge
            try:
                correction = correction or Correction(
                    model, reference.rollout, reference.nlp, x, penalty.weight
                )
                x = correction(x, trial.rollout, trial.outcome)
            except (np.linalg.LinAlgError, ValueError):
                break
            trial = fly(x)
            if trial and penalty.merit(trial.outcome) < least:
                best = trial
        return best


@dataclass(frozen=True)
class Iterate:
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
        return replace(outcome, size=max(outcome.cost * max(share, 1e-3), 1e-3))

    @cached_property
    def linearised(self) -> tuple[FloatArray, Sensitivity]:
        """The regulator, and the sensitivities under it."""
        problem, rollout, weights = self.problem, self.rollout, self.problem.rule.start.weights
        scales, burning = problem.scaled.scales, problem.scaled.burning
        plant = replace(problem.plant, slope_tolerance=slope_tolerance(len(weights)))
        transitions = [transition(plant, s) for s in rollout.snapshots[:-1]]
        states = np.array([np.tensordot(weights, each.state, 1) for each in transitions])
        burns = np.array([np.tensordot(weights, each.burn, 1) for each in transitions])
        gains = regulator(states, burns, scales, burning.at_all)
        return gains, differentiate(rollout, transitions, gains, scales, burning, self.nlp.terms)

    def model(self, radius: float) -> Subproblem:
        return Subproblem(self.nlp, self.gains, self.linearised[1], radius)
