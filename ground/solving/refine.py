"""Make the limits hold for the true distribution, with the reserve that Monte Carlo needs.

The gap between a statistic on dense points and in the optimiser changes slowly with the policy. So
each bound is moved by that gap and the problem solved again. Where that does not settle, the
optimiser's view is too coarse, and a finer one takes its place.
"""

from dataclasses import dataclass

import numpy as np

from ground.convex.scvx import Observer
from ground.errors import InfeasibleError
from ground.points.arrays import FloatArray
from ground.solving.dense import dense_forecast
from ground.solving.forecast import CONFIDENCE, ConstraintEstimate, Forecast
from ground.solving.gaussian import GaussianSolution
from ground.solving.solve import Solution, infeasible, refuse_unsteerable
from ground.steering.scaled_problem import TightenedBound

Candidate = Solution | GaussianSolution

BOUND_GAP = 0.02  # a rule that misjudges the ΔV99 bound by more has been optimising an illusion
WASTE = 0.03  # a scaled margin that is worth one more solve to give back
BINDING = 0.01  # a limit with a smaller scaled margin is taken to bind
MARGIN = 1.5 * CONFIDENCE  # in standard errors, with room for the next check's to differ
RESERVE_MARGIN = 2.0  # standard errors that are added to the reserve, for the same reason
OVERSHOOT = 0.1  # of a miss is added to its correction, as the gap moves with the next solve
DENSER = 4  # the least ratio of the dense points to the design's own


@dataclass(frozen=True)
class Attempt:
    """A solution, and what denser points say of it."""

    solution: Candidate
    dense: Forecast | None  # None where one of its points was lost

    @property
    def holds(self) -> bool:
        return self.dense is not None and self.dense.holds

    @property
    def has_reserve(self) -> bool:
        caution = self.solution.problem.caution
        return self.dense is not None and all(
            c.has_reserve(caution) for c in self.dense.constraints
        )

    @property
    def miss(self) -> float:
        """The largest scaled violation that exceeds its sampling error."""
        estimates = self.dense.constraints if self.dense else []
        return max(
            (np.max((c.miss - CONFIDENCE * c.error) / c.scale) for c in estimates), default=0
        )

    @property
    def misjudged(self) -> bool:
        """Whether the design's points lose sight of flights or of the cost."""
        if self.dense is None or (own := self.solution.forecast) is None:
            return self.dense is None
        return abs(self.dense.dv99_bound - own.dv99_bound) > BOUND_GAP * own.dv99_bound


def refine(first: Candidate, observer: Observer) -> tuple[Candidate, Forecast, list[str]]:
    """A solution whose limits hold on dense points, their forecast, and notes for the user."""
    attempts, last = _tighten(first, [], observer)
    while last and (finer := last.finer(observer)):
        attempts, last = _tighten(finer, attempts, observer)
        if not attempts and last and last.forecast:
            raise infeasible(last.problem, last.forecast, last.status.value)
    sound = [each for each in reversed(attempts) if each.holds]
    if (best := max(sound, key=lambda each: each.has_reserve, default=None)) and best.dense:
        return best.solution, best.dense, _notes(attempts[0], best)
    if dense := attempts[-1].dense:
        cause = (
            "no gains can do better"
            if attempts[-1].solution.hopeless
            else "on points that it was not designed on"
        )
        raise infeasible(first.problem, dense, cause)
    if own := attempts[-1].solution.forecast:
        raise infeasible(first.problem, own, "but the policy loses some of the rarer flights")
    raise InfeasibleError(
        f"no design of {first.problem.tables.name} was found whose flights can all be propagated. "
        "Add nodes, or reduce the sigmas"
    )


def _tighten(
    solution: Candidate, attempts: list[Attempt], observer: Observer
) -> tuple[list[Attempt], Candidate | None]:
    """Tighten the bounds and solve again, in the same way, until the dense check passes.

    Returns all attempts so far and, if none is good enough, the solution to go on from.
    """
    points = 1 << (DENSER * solution.forecast.points - 1).bit_length() if solution.forecast else 0
    for number in range(1, solution.rounds + 1):
        if not solution.feasible:
            break
        problem = solution.problem
        attempt = Attempt(solution, dense := dense_forecast(problem, solution.policy, points))
        attempts = [*attempts, attempt]
        if dense is None or attempt.misjudged:
            return attempts, solution
        refuse_unsteerable(problem, dense)
        rows = list(zip(problem.bounds, solution.values, dense.constraints, strict=True))
        if attempt.has_reserve and (
            number > 1 or not any(_wasteful(*row, problem.caution) for row in rows)
        ):
            return attempts, None
        chasing = number > 1 and attempt.miss > attempts[-2].miss / 2 > 0  # the rule's own errors
        if number == solution.rounds or (chasing and solution.forecast) or solution.hopeless:
            break
        solution = solution.again([_corrected(*row) for row in rows], dense, observer)
        points = dense.points
    return attempts, None if any(a.holds and not a.misjudged for a in attempts) else solution


def _margin(dense: ConstraintEstimate) -> FloatArray:
    return np.maximum(MARGIN * dense.error, dense.reserve + RESERVE_MARGIN * dense.error)


def _corrected(
    bound: TightenedBound, own: FloatArray | None, dense: ConstraintEstimate
) -> TightenedBound:
    if own is None:
        return bound
    limit, gap = dense.limit, dense.value - own
    margin = _margin(dense) + OVERSHOOT * dense.miss.clip(0)
    margin = np.minimum(margin, (limit.upper - limit.lower) / 2)
    return TightenedBound(limit, limit.lower + margin - gap, limit.upper - margin - gap)


def _wasteful(
    bound: TightenedBound, own: FloatArray | None, dense: ConstraintEstimate, caution: float
) -> bool:
    """Whether a limit binds in the optimiser but has room to spare in truth."""
    if own is None or (limit := dense.limit).equality:
        return False
    binds = np.maximum(own - bound.upper, bound.lower - own) > -BINDING * dense.scale
    worthwhile = np.minimum(WASTE * max(caution, 1) * dense.scale, (limit.upper - limit.lower) / 4)
    return bool((dense.steered & binds & (-dense.miss - _margin(dense) > worthwhile)).any())


def _notes(first: Attempt, last: Attempt) -> list[str]:
    notes = []
    if not last.has_reserve:
        notes.append(
            "A limit leaves little margin, so Monte Carlo may need many flights to show it."
        )
    if first is last or last.dense is None or (own := first.solution.forecast) is None:
        return notes
    before = (first.dense or own).constraints
    faults = [c.worst.describe() for c in before if (c.miss > c.error * CONFIDENCE).any()]
    if first.misjudged:
        faults.append("the ΔV99 bound is misjudged" if first.dense else "some flights are lost")
    coarse, fine = (each.solution.problem.rule for each in (first, last))
    cause = "The limits were adjusted to the true distribution."
    if faults:
        cause = f"The {coarse} were too coarse: on denser ones, {'; '.join(faults)}."
    change = last.dense.dv99_bound / own.dv99_bound - 1 if own.dv99_bound else 0
    return [*notes, f"{cause} Refined on {fine}, the ΔV99 bound changed by {change:+.3%}."]
