"""One SCvx* solve: a function from a problem and a starting policy to a solution."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ground.convex.conic import ConicProgram, solver_error
from ground.convex.scvx import Observer, Penalty, Result, Status, minimise
from ground.errors import InfeasibleError, ToolError
from ground.points.arrays import FloatArray
from ground.solving.forecast import Forecast, own_forecast
from ground.solving.problem import Problem
from ground.steering.baselines import LinearPlant
from ground.steering.condensed.formulation import Condensed
from ground.steering.covariance.search import is_bargain
from ground.steering.dense.flights import LostPoint
from ground.steering.filtered.crowds import with_filter_errors
from ground.steering.formulation import Iterate
from ground.steering.guess.points import tracking
from ground.steering.regulator import close_approaches
from ground.steering.rollout import Policy, Rollout, roll_out
from ground.steering.rules import finer_rule
from ground.steering.scaled_problem import TightenedBound

RESTRICTED_ITERATIONS = 40  # on the chosen nodes; a start that needs more chose them badly
MANY_STEPS, MISLED = 5, 1.04  # and the ratio of the first step's cost to the last one's
THRIFTY_ITERATIONS = 12
EXCHANGES = 6  # solves with more instants; the dense check makes up for what is left
WORTHWHILE = 0.1  # the least share of the mean ΔV that feedback must take, for thrift to be tried
TIE = 0.006  # of the ΔV99 bound; the rest of the 1% is for the reserves
FIXED_MISS = 0.01  # a scaled miss that no burn can change, and that is beyond the points' error


@dataclass(frozen=True)
class Solution:
    problem: Problem
    result: Result[Iterate]
    rollout: Rollout
    forecast: Forecast  # by the problem's own points
    feasible: bool

    hopeless = False  # SCvx* says so itself, by ending infeasible
    rounds = 4  # of the dense check, before a finer rule is tried

    @property
    def policy(self) -> Policy:
        return self.rollout.policy

    @property
    def status(self) -> Status:
        return self.result.status

    @property
    def values(self) -> list[FloatArray | None]:
        return [each.value for each in self.forecast.constraints]

    def again(
        self, bounds: list[TightenedBound], dense: Forecast, observer: Observer
    ) -> "Solution":
        return solve(replace(self.problem, bounds=bounds), self, observer)

    def finer(self, observer: Observer) -> "Solution | None":
        problem = self.problem
        if not (rule := finer_rule(problem.mission, problem.rule)):
            return None
        return solve(replace(problem, rule=rule, filter_flown=False), self, observer)


def solve(
    problem: Problem, start: Policy | Solution | None, observer: Observer | None = None
) -> Solution:
    """Minimise from the guess, a policy, or an earlier solution and its multipliers.

    Where the chosen nodes cannot meet the limits, all that may burn are tried.
    """
    resume = None
    if isinstance(start, Solution):
        # The paper's formulation ends under a penalty too steep to move from.
        resume = start.result if start.problem.rule is problem.rule and problem.condensed else None
        start = start.result.point.rollout.policy
    problem = with_real_errors(problem, start)
    if problem.chosen:
        with suppress(InfeasibleError, ToolError):
            patience = min(problem.settings.max_iterations, RESTRICTED_ITERATIONS)
            found = _solve(problem, start, observer, resume, patience)
            if found.feasible:
                return found
        settings = problem.tables.solver.settings(Condensed.DEFAULTS)
        problem, resume = replace(problem, chosen=None, settings=settings), None
    return _solve(problem, start, observer, resume, problem.settings.max_iterations)


def second_opinion(found: Solution, thrift: float, observer: Observer) -> Solution:
    """The better of this solution and one from a regulator, if the linear start may mislead.

    It may where a node is at a close approach, or where SCvx* needed many steps and gained much.
    """
    history, problem, nominal = found.result.history, found.problem, found.problem.nominal
    gained = len(history) >= MANY_STEPS and history[0].cost >= MISLED * history[-1].cost
    if not (gained or close_approaches(nominal.linearised[1], nominal.scales).any()):
        return found
    settings = problem.tables.solver.settings(Condensed.DEFAULTS)
    afresh = replace(problem, suggested=(), chosen=None, thrift=0.0, settings=settings)
    with suppress(InfeasibleError, ToolError):
        if (other := solve(afresh, None, observer)).feasible:
            return _better(found, thriftier(other, thrift, observer), thrift)
    return found


def _better(one: Solution, other: Solution, thrift: float) -> Solution:
    """The cheaper, unless with thrift the other saves enough of the mean ΔV for what it costs."""
    least, dearer = sorted((one, other), key=lambda each: each.forecast.cost)
    low, high = ((each.forecast.cost, each.forecast.dv_mean) for each in (least, dearer))
    worthwhile = _wins_the_tie(dearer.forecast, least.forecast) or is_bargain(high, low)
    return dearer if thrift and worthwhile else least


def _wins_the_tie(thrifty: Forecast, least: Forecast) -> bool:
    """Whether `thrifty` has nearly the same ΔV99 bound, and a lower mean ΔV."""
    return thrifty.dv99_bound < (1 + TIE) * least.dv99_bound and thrifty.dv_mean < least.dv_mean


def thriftier(least: Solution, thrift: float, observer: Observer) -> Solution:
    """A solution of lower mean ΔV and nearly the same ΔV99 bound, if a few steps find one."""
    before, problem = least.forecast, replace(least.problem, thrift=thrift)
    steady = problem.mission.pricing.fuel @ np.linalg.norm(least.policy.feedforward, axis=1)
    if not thrift or steady > (1 - WORTHWHILE) * before.dv_mean:
        return least
    resume = replace(least.result, radius=problem.settings.radius)
    found = _solve(problem, least.policy, observer, resume, THRIFTY_ITERATIONS)
    if found.feasible and _wins_the_tie(found.forecast, before):
        return replace(found, result=replace(found.result, status=least.status))
    return least


def _solve(
    problem: Problem,
    start: Policy | None,
    observer: Observer | None,
    resume: Result[Iterate] | None,
    iterations: int,
) -> Solution:
    def forecast_of(rollout: Rollout) -> Forecast:
        mission = replace(problem.mission, plant=problem.plant)
        return own_forecast(mission, problem.objective, rollout, problem.nominal.scales)

    problem, first = _watched_from(problem, start)
    settings = replace(problem.settings, max_iterations=iterations)
    refuse_unsteerable(problem, forecast_of(first.rollout))
    result = minimise(problem.formulation.solve, first, settings, observer, resume)
    flown = problem.formulation.flown(result.point)
    for _ in range(EXCHANGES):
        if result.status is not Status.CONVERGED or not (
            flown and (more := _watched(problem, flown))
        ):
            break
        problem, resume = more, replace(result, radius=max(result.radius, settings.radius))
        first = _first(problem, flown.policy)
        result = minimise(problem.formulation.solve, first, settings, observer, resume)
        flown = problem.formulation.flown(result.point)
    rollout = flown or result.point.rollout
    forecast = forecast_of(rollout)
    feasible = result.point.outcome.violation <= problem.settings.feasibility or forecast.holds
    solved = any(each.predicted is not None for each in result.history)
    if result.status is Status.UNSOLVED and not (solved and feasible):
        raise solver_error(problem.solver)
    return Solution(problem, result, rollout, forecast, feasible and flown is not None)


def with_real_errors(problem: Problem, start: Policy | None) -> Problem:
    """The problem whose points have the errors of the filter, if there is one."""
    if not problem.tracked or problem.filter_flown:
        return problem
    laws = [*([start.law] if start else []), *problem.suggested, tracking(problem.nominal).law]
    for law in laws:
        with suppress(LostPoint):
            plant, rule = with_filter_errors(
                problem.mission.plant, problem.rule, problem.tracked, law
            )
            if isinstance(problem.plant, LinearPlant):
                plant = replace(problem.plant, noise=plant.noise, added=None)
            return replace(problem, plant=plant, rule=rule, filter_flown=True)
    raise InfeasibleError(
        f"the filter of {problem.tables.name} loses some flights, whatever the gains. Add "
        "tracking, or reduce the sigmas"
    )


def first_program(problem: Problem) -> ConicProgram:
    """The convex problem of the first iteration, with every constraint in it."""
    problem, first = _watched_from(with_real_errors(problem, None), None)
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


def _watched(problem: Problem, rollout: Rollout) -> Problem | None:
    """With the instants that this rollout calls for. None if it calls for no more."""
    more = problem.scaled(problem.nominal.scales).more_instants(rollout.snapshots)
    return replace(problem, instants=(*problem.instants, *more)) if more else None


def _watched_from(problem: Problem, policy: Policy | None) -> tuple[Problem, Iterate]:
    """The first iterate, and the problem with the instants that it calls for."""
    first = _first(problem, policy)
    more = _watched(problem, first.rollout)
    return (more, _first(more, policy)) if more else (problem, first)


def _first(problem: Problem, policy: Policy | None) -> Iterate:
    if policy is None and not problem.condensed:  # the condensed one weighs them by itself
        flown = (roll_out(problem.plant, problem.rule, law) for law in problem.suggested)
        policy = next((rollout.policy for rollout in flown if rollout), None)
    if first := problem.formulation.start(problem.nominal, policy, problem.settings.weight):
        return first
    raise InfeasibleError(
        f"the guess for {problem.tables.name} cannot be flown: a point is lost. Add nodes, "
        'reduce the sigmas, or try method.formulation = "paper"'
    )


def refuse_unsteerable(problem: Problem, forecast: Forecast) -> None:
    for each in forecast.constraints:
        if (~each.steered & (each.miss > FIXED_MISS * each.scale)).any():
            fixed = replace(each, error=np.where(each.steered, -np.inf, each.error))
            forecast = replace(forecast, constraints=[fixed])
            raise infeasible(problem, forecast, "before any burn can act")
