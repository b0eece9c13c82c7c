"""One SCvx* solve: a function from a problem and a starting policy to a solution."""

from dataclasses import dataclass, replace

import numpy as np

from ground.convex.conic import ConicProgram
from ground.convex.scvx import Observer, Penalty, Result, minimise
from ground.errors import InfeasibleError
from ground.solving.forecast import Forecast, own_forecast
from ground.solving.problem import Problem
from ground.steering.formulation import Iterate
from ground.steering.rollout import Policy, Rollout

FIXED_MISS = 0.01  # a scaled miss that no burn can change, and that is beyond the points' error


@dataclass(frozen=True)
class Solution:
    problem: Problem
    result: Result[Iterate]
    rollout: Rollout
    forecast: Forecast  # by the problem's own points
    feasible: bool


def solve(
    problem: Problem, start: Policy | Solution | None, observer: Observer | None = None
) -> Solution:
    """Minimise from the guess, a policy, or an earlier solution and its multipliers."""
    resume = None
    if isinstance(start, Solution):
        resume = start.result if start.problem.rule is problem.rule else None
        start = start.result.point.rollout.policy
    mission, scales, first = problem.mission, problem.nominal.scales, _first(problem, start)
    _refuse_unsteerable(problem, own_forecast(mission, first.rollout, scales))
    result = minimise(problem.formulation.solve, first, problem.settings, observer, resume)
    flown = problem.formulation.flown(result.point)
    rollout = flown or result.point.rollout
    forecast = own_forecast(mission, rollout, scales)
    feasible = result.point.outcome.violation <= problem.settings.feasibility or forecast.holds
    return Solution(problem, result, rollout, forecast, feasible and flown is not None)


def first_program(problem: Problem) -> ConicProgram:
    """The convex problem of the first iteration, with every constraint in it."""
    first = _first(problem, None)
    penalty = Penalty.initial(first.outcome, problem.settings.weight)
    every = np.ones(len(penalty.inequalities), bool)
    return first.model(problem.settings.radius).program(penalty, every)


def infeasible(problem: Problem, forecast: Forecast, reason: str) -> InfeasibleError:
    """The error that names the worst constraint and its miss."""
    imposed = [c for c in forecast.constraints if any(c.limit is b.limit for b in problem.bounds)]
    missed = [each for each in imposed if not each.holds] or imposed
    worst = max(missed, key=lambda each: np.max(each.miss / each.scale)).worst
    return InfeasibleError(
        f"no design of {problem.tables.name} meets the limits: {worst.describe()} ({reason}). "
        "Loosen that limit, or add nodes or time"
    )


def _first(problem: Problem, policy: Policy | None) -> Iterate:
    if first := problem.formulation.start(problem.nominal, policy, problem.settings.weight):
        return first
    raise InfeasibleError(
        f"the guess for {problem.tables.name} cannot be flown: a point is lost. Add nodes, "
        'reduce the sigmas, or try method.formulation = "paper"'
    )


def _refuse_unsteerable(problem: Problem, forecast: Forecast) -> None:
    for each in forecast.constraints:
        if (~each.steered & (each.miss > FIXED_MISS * each.scale)).any():
            fixed = replace(each, error=np.where(each.steered, -np.inf, each.error))
            forecast = replace(forecast, constraints=[fixed])
            raise infeasible(problem, forecast, "before any burn can act")
