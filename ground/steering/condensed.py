"""The condensed formulation: only the policy is a variable, and every iterate is a true rollout."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ground.arrays import FloatArray
from ground.conic import ConicSolver
from ground.plant import Plant
from ground.scvx import Outcome, Penalty, Step
from ground.steering.correction import Correction
from ground.steering.goals import Goal, Goals
from ground.steering.regulator import regulator
from ground.steering.rollout import Flight, Law, Rule, roll_out, transition
from ground.steering.screening import solve_screened
from ground.steering.sensitivity import Sensitivity, differentiate, stepped_law
from ground.steering.subproblem import GAIN_PENALTY, Subproblem
from ground.terms import Term

CORRECTIONS = 4


@dataclass(frozen=True)
class Condensed:
    plant: Plant
    rule: Rule
    goals: Goals
    solver: ConicSolver

    def fly(self, law: Law) -> "Iterate | None":
        with suppress(np.linalg.LinAlgError):
            flight = roll_out(self.plant, self.rule, law)
            return Iterate(self, flight) if flight else None
        return None

    def solve(
        self, reference: "Iterate", penalty: Penalty, radius: float
    ) -> "Step[Iterate] | None":
        try:
            model = reference.model(radius)
        except np.linalg.LinAlgError:
            return None
        x = solve_screened(model, reference.outcome, penalty, self.solver)
        if x is None:
            return None
        return Step(model.predict(x), partial(self._take, reference, model, x, penalty))

    def _take(
        self, reference: "Iterate", model: Subproblem, x: FloatArray, penalty: Penalty
    ) -> "Iterate | None":
        """The best of the step and its corrections."""

        def fly(x: FloatArray) -> Iterate | None:
            scales, steps = self.goals.scales, model.steps(x)
            return self.fly(stepped_law(reference.flight, reference.linearised[0], scales, steps))

        best = trial = fly(x)
        predicted, correction = model.predict(x), None
        promised = penalty.merit(predicted)
        enough = promised + 0.05 * (penalty.merit(reference.outcome) - promised)
        allowed = max(self.goals.back_off, 2 * predicted.violation)
        for _ in range(CORRECTIONS):
            if best is None or trial is None:
                break
            if penalty.merit(best.outcome) < enough and best.outcome.violation < allowed:
                break
            if penalty.merit(trial.outcome) - promised > 5 * (
                penalty.merit(best.outcome) - promised
            ):
                break  # the corrections diverge
            try:
                correction = correction or Correction(
                    model, reference.flight, reference.goal, x, penalty.weight
                )
                x = correction(x, trial.flight, trial.outcome)
            except (np.linalg.LinAlgError, ValueError):
                break
            trial = fly(x)
            if trial and penalty.merit(trial.outcome) < penalty.merit(best.outcome):
                best = trial
        return best


@dataclass(frozen=True)
class Iterate:
    problem: Condensed
    flight: Flight

    @cached_property
    def goal(self) -> Goal[Term]:
        return self.problem.goals.assess(self.flight.stages)

    @cached_property
    def gains(self) -> FloatArray:
        scales = self.problem.goals.scales
        return self.flight.policy.gain * scales.state / scales.burn

    @cached_property
    def outcome(self) -> Outcome:
        outcome = self.goal.outcome(
            lambda term: term.size, GAIN_PENALTY / 2 * np.sum(self.gains**2)
        )
        # A transfer's own ΔV would hide what the dispersions cost, so progress is judged on that.
        burns = [stage.burns for stage in self.flight.stages if stage.burns]
        spread = 3 * sum(float(np.linalg.norm(cloud.sigma)) for cloud in burns)
        steady = sum(float(np.linalg.norm(cloud.mean)) for cloud in burns)
        share = spread / (spread + steady) if spread else 0
        return replace(outcome, size=max(outcome.cost * max(share, 1e-3), 1e-3))

    @cached_property
    def linearised(self) -> tuple[FloatArray, Sensitivity]:
        """The regulator, and the sensitivities under it."""
        problem, flight, weights = self.problem, self.flight, self.problem.rule.start.weights
        scales, may_burn = problem.goals.scales, problem.goals.mission.may_burn
        transitions = [transition(problem.plant, problem.rule, s) for s in flight.stages[:-1]]
        states = np.array([np.tensordot(weights, each.state, 1) for each in transitions])
        burns = np.array([np.tensordot(weights, each.burn, 1) for each in transitions])
        gains = regulator(states, burns, scales, may_burn)
        return gains, differentiate(flight, transitions, gains, scales, may_burn, self.goal.terms)

    def model(self, radius: float) -> Subproblem:
        return Subproblem(self.goal, self.gains, self.linearised[1], radius)
