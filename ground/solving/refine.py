"""Make the limits hold for the true distribution, and not only on the design's points.

The gap between a statistic on dense points and on the design's own changes slowly with the
policy. So each bound is moved by that gap and the problem solved again. Where that does not settle,
the rule is too coarse, and a finer one takes its place.
"""

from dataclasses import dataclass, replace

import numpy as np

from ground.convex.scvx import Observer
from ground.solving.forecast import CONFIDENCE, ConstraintEstimate, Forecast, dense_forecast
from ground.solving.solve import Solution, infeasible, solve
from ground.steering.rules import finer_rule
from ground.steering.scaled_problem import TightenedBound

ROUNDS = 4  # with one rule
BOUND_GAP = 0.02  # a rule that misjudges the ΔV99 bound by more has been optimising an illusion
WASTE = 0.03  # a scaled margin that is worth one more solve to give back
BINDING = 0.01  # a limit with a smaller scaled margin is taken to bind
MARGIN = 1.5 * CONFIDENCE  # in standard errors, with room for the next check's to differ
OVERSHOOT = 0.1  # of a miss is added to its correction, as the gap moves with the next solve


@dataclass(frozen=True)
class Attempt:
    """A solution, and what denser points say of it."""

    solution: Solution
    dense: Forecast | None  # None where one of its points was lost

    @property
    def holds(self) -> bool:
        return self.dense is not None and self.dense.holds

    @property
    def miss(self) -> float:
        """The largest scaled violation that exceeds its sampling error."""
        estimates = self.dense.constraints if self.dense else []
        return max(np.max((c.miss - CONFIDENCE * c.error) / c.scale) for c in estimates)

    @property
    def misjudged(self) -> bool:
        """Whether the design's points lose sight of flights or of the cost."""
        own = self.solution.forecast.dv99_bound
        return self.dense is None or abs(self.dense.dv99_bound - own) > BOUND_GAP * own


def refine(first: Solution, observer: Observer) -> tuple[Solution, Forecast, list[str]]:
    """A solution whose limits hold on dense points, their forecast, and notes for the user."""
    problem = first.problem
    attempts, last = _tighten(first, [], observer)
    while last and (finer := finer_rule(problem.mission, last.problem.rule)):
        solution = solve(replace(problem, rule=finer), last, observer)
        attempts, last = _tighten(solution, attempts, observer)
    for attempt in reversed(attempts):
        if attempt.dense and attempt.holds:
            return attempt.solution, attempt.dense, _notes(attempts[0], attempt)
    if (dense := attempts[-1].dense) is None:
        own = attempts[-1].solution.forecast
        raise infeasible(problem, own, "but the policy loses some of the rarer flights")
    raise infeasible(problem, dense, "on points that it was not designed on")


def _tighten(
    solution: Solution, attempts: list[Attempt], observer: Observer
) -> tuple[list[Attempt], Solution | None]:
    """Tighten the bounds and solve again, on the same rule, until the dense check passes.

    Returns all attempts so far and, if none is good enough, the solution to go on from.
    """
    for number in range(1, ROUNDS + 1):
        if not solution.feasible:
            break
        problem, own = solution.problem, solution.forecast
        dense = dense_forecast(problem.mission, solution.rollout.policy, own)
        attempts = [*attempts, Attempt(solution, dense)]
        if dense is None or attempts[-1].misjudged:
            return attempts, solution
        pairs = list(zip(own.constraints, dense.constraints, strict=True))
        if dense.holds and (number > 1 or not any(_wasteful(*pair) for pair in pairs)):
            return attempts, None
        if number == ROUNDS or (number > 1 and attempts[-1].miss > attempts[-2].miss / 2 > 0):
            break  # the optimiser is chasing the rule's errors
        bounds = [_corrected(*pair) for pair in pairs]
        solution = solve(replace(problem, bounds=bounds), solution, observer)
    return attempts, None if any(a.holds and not a.misjudged for a in attempts) else solution


def _corrected(own: ConstraintEstimate, dense: ConstraintEstimate) -> TightenedBound:
    limit, gap = own.limit, dense.value - own.value
    margin = MARGIN * dense.error + OVERSHOOT * dense.miss.clip(0)
    margin = np.minimum(margin, (limit.upper - limit.lower) / 2)
    return TightenedBound(limit, limit.lower + margin - gap, limit.upper - margin - gap)


def _wasteful(own: ConstraintEstimate, dense: ConstraintEstimate) -> bool:
    """Whether a limit binds on the design's points but has room to spare in truth."""
    binds = own.steered & (own.miss > -BINDING * own.scale)
    band = own.limit.upper - own.limit.lower
    spare = -dense.miss - MARGIN * dense.error > np.minimum(WASTE * own.scale, band / 4)
    return not own.limit.equality and bool((binds & spare).any())


def _notes(first: Attempt, last: Attempt) -> list[str]:
    if first is last or last.dense is None:
        return []
    own = first.solution.forecast
    before = (first.dense or own).constraints
    faults = [c.worst.describe() for c in before if (c.miss > c.error * CONFIDENCE).any()]
    if first.misjudged:
        faults.append("the ΔV99 bound is misjudged" if first.dense else "some flights are lost")
    coarse, fine = (each.solution.problem.rule for each in (first, last))
    cause = "The limits were adjusted to the true distribution."
    if faults:
        cause = f"The {coarse} were too coarse: on denser ones, {'; '.join(faults)}."
    change = last.dense.dv99_bound / own.dv99_bound - 1 if own.dv99_bound else 0
    return [f"{cause} Refined on {fine}, the ΔV99 bound changed by {change:+.3%}."]
