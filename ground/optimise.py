"""Scenario in, design out: guess, steer, check on denser points, and refine."""

from dataclasses import dataclass, replace

import numpy as np

from ground.convex.conic import Clarabel, ConicProgram, ConicSolver
from ground.convex.history import Iteration
from ground.convex.scvx import Observer, Status
from ground.errors import InfeasibleError, InputError
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.problem.scenario import Scenario, mission_of
from ground.solving.forecast import Forecast, own_forecast
from ground.solving.gaussian import GaussianSolution, too_large
from ground.solving.linear import LinearStart, for_polishing, linear_start
from ground.solving.problem import Problem, pose
from ground.solving.refine import Candidate, refine
from ground.solving.solve import (
    Solution,
    first_program,
    infeasible,
    second_opinion,
    solve,
    thriftier,
    with_real_errors,
)
from ground.steering.baselines import regulated
from ground.steering.covariance.passes import Steering
from ground.steering.covariance.search import Search
from ground.steering.rollout import Policy
from ground.world.dynamics.agreement import agreeing

_UNCHECKED = {
    "moment_steering": "The limits were checked on the design's own points alone.",
    "linear_covariance": "A baseline: its forecast is linear, and it ignores higher moments.",
    "lqr": "A baseline: it aims at the target and ignores the other limits.",
}


@dataclass(frozen=True)
class _Outcome:
    problem: Problem
    policy: Policy
    forecast: Forecast  # the densest
    own: Forecast | None  # by the optimiser's points, where it has any
    status: Status = Status.CONVERGED
    notes: tuple[str, ...] = ()


def optimise(
    scenario: Scenario,
    *,
    solver: ConicSolver | None = None,
    start: Design | None = None,
    observer: Observer | None = None,
) -> Design:
    """The cheapest policy found that meets the limits; `start` is a design to begin from."""
    history: list[Iteration] = []

    def record(iteration: Iteration) -> None:
        history.append(iteration)
        if observer:
            observer(iteration)

    with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then rejected
        policy = _policy_of(start, mission_of(scenario)) if start else None
        mission: Mission | None = mission_of(scenario)
        while mission:
            problem = pose(scenario, solver or Clarabel(1e-6), policy, mission)
            regulator = problem.tables.method.kind == "lqr"
            outcome = _regulated(problem) if regulator else _steered(problem, policy, record)
            mission = _with_shorter_steps(mission, outcome.policy)
    return _design(scenario, problem, outcome, history)


def first_subproblem(scenario: Scenario) -> ConicProgram:
    """The convex problem of the first iteration, with every constraint in it."""
    with np.errstate(all="ignore"):
        problem, search = pose(scenario, Clarabel()), Search(lambda _: None)
        if start := _linear_start(problem, search):
            problem = for_polishing(start, search)
        return first_program(problem)


def _with_shorter_steps(mission: Mission, policy: Policy) -> Mission | None:
    """None if a second integrator confirms the policy's mean path, and the coast before it."""
    dynamics = agreeing(mission.dynamics, mission.times, policy.mean, policy.feedforward)
    if mission.coast:
        ends = np.array([mission.initial.mean, policy.mean[0]])
        dynamics = agreeing(
            dynamics, np.array([-mission.coast, 0]), ends, np.zeros((1, dynamics.nu))
        )
    if dynamics is mission.dynamics:
        return None
    return replace(mission, plant=replace(mission.plant, dynamics=dynamics))


def _regulated(problem: Problem) -> _Outcome:
    problem = with_real_errors(problem, None)
    mission = replace(problem.mission, plant=problem.plant)
    rollout = regulated(replace(problem.nominal, mission=mission), problem.rule)
    forecast = own_forecast(mission, problem.objective, rollout, problem.nominal.scales)
    return _Outcome(problem, rollout.policy, forecast, forecast)


def _linear_start(problem: Problem, search: Search, large: bool = False) -> LinearStart | None:
    return None if problem.tables.method.as_published else linear_start(problem, search, large)


def _steered(problem: Problem, policy: Policy | None, record: Observer) -> _Outcome:
    slow = too_large(problem)
    large = problem.checked and problem.condensed and (slow or bool(problem.tracked))

    def report(steering: Steering) -> None:
        if large:
            record(Iteration(steering.cost, max(steering.miss, 0.0), None, None, 0.0, 0.0, True))

    search = Search(report)
    solution: Candidate
    start = _linear_start(problem, search, large)
    notes = start.notes if start else ()
    try:
        # With a filter, SCvx* is worth its time only where it can move the mean to ease a limit.
        enough = start and (start.sufficient if slow else start.complete)
        if start and large and (enough or start.steering.hopeless):
            solution = GaussianSolution.of(start, search)
        else:
            solution = _polished(for_polishing(start, search) if start else problem, policy, record)
            if start and problem.condensed:
                thrift, polished = start.steering.thrift, solution
                solution = second_opinion(polished, thrift, record)
                if solution is polished and not start.complete:
                    solution = thriftier(polished, thrift, record)
        forecast, more = solution.forecast, list[str]()
        if problem.checked:
            solution, forecast, more = refine(solution, record)
    except InfeasibleError as error:
        raise InfeasibleError("; ".join([str(error), *notes])) from None
    assert forecast is not None
    notes = (*notes, *more, *(start.advice(forecast) if start else ()))
    return _Outcome(
        solution.problem, solution.policy, forecast, solution.forecast, solution.status, notes
    )


def _polished(problem: Problem, policy: Policy | None, record: Observer) -> Solution:
    """SCvx*'s solution. It may begin from `policy`, unless only some nodes are to burn."""
    if policy and not problem.chosen:
        problem = replace(problem, suggested=(policy.law, *problem.suggested))
    solution = solve(problem, None, record)
    if not solution.feasible:
        raise infeasible(problem, solution.forecast, solution.status.value)
    return solution


def _design(
    scenario: Scenario, posed: Problem, outcome: _Outcome, history: list[Iteration]
) -> Design:
    problem, forecast, policy = outcome.problem, outcome.forecast, outcome.policy
    own, method = outcome.own or forecast, problem.tables.method
    notes = [*problem.mission.notes, *_rule_notes(posed, outcome), *outcome.notes]
    if not problem.checked:
        notes.append(f"{_UNCHECKED[method.kind]} Rely on it only once Monte Carlo agrees.")
    if outcome.status is not Status.CONVERGED:
        notes.append(
            f"The limits are met, but the cost may not be the least: {outcome.status.value}."
        )
    return Design(
        scenario=scenario,
        converged=outcome.status is Status.CONVERGED,
        iterations=len(history),
        times=problem.mission.times,
        mean=policy.mean,
        feedforward=policy.feedforward,
        gain=policy.gain,
        dv99_bound=forecast.dv99_bound,
        dv_mean=forecast.dv_mean,
        cost=forecast.cost,
        covariance=own.dispersions.covariance,
        skewness=own.dispersions.skewness,
        kurtosis=own.dispersions.kurtosis,
        burn_sigma=own.dispersions.burn_sigma,
        envelope=forecast.envelope,
        margins=tuple(constraint.worst for constraint in forecast.constraints),
        rule=problem.rule.name if outcome.own else "sampled",
        points=own.points,
        solver=problem.solver.name,
        notes=tuple(notes),
        history=tuple(history),
        knowledge=forecast.dispersions.knowledge if problem.tracked else None,
    )


def _rule_notes(problem: Problem, outcome: _Outcome) -> list[str]:
    method = problem.tables.method
    if outcome.own is None:
        unread = {"rule", "points"} & method.model_fields_set
        keys = [f"method.{key}" for key in sorted(unread)]
        keys += [f"solver.{key}" for key in sorted(problem.tables.solver.model_fields_set)]
        cause = "The points carry a filter" if problem.tracked else "The problem is large"
        note = (
            f"{cause}, so Riccati passes made the design in place of SCvx*, and "
            f"{outcome.forecast.points} sampled points corrected it."
        )
        return [note + (f" That leaves {', '.join(keys)} with no effect." if keys else "")]
    notes = []
    if method.rule not in ("auto", problem.rule.name):
        reason = f"{method.rule} has no points for noise, tails or sample files"
        notes.append(f"{reason}, so {problem.rule} stand in for it.")
    if method.points and problem.rule.name != "sampled":
        notes.append(f'method.points has no effect on {problem.rule}; set method.rule = "sampled".')
    return notes


def _policy_of(start: Design, mission: Mission) -> Policy:
    dynamics, allowed = mission.dynamics, mission.may_burn[:, None]
    if start.gain.shape != (len(allowed), dynamics.nu, dynamics.nx):
        raise InputError(
            f"the starting design has {len(start.times)} nodes and {start.mean.shape[1]} "
            f"states, and the scenario {len(allowed) + 1} and {dynamics.nx}; start without it"
        )
    return Policy(start.mean, start.feedforward * allowed, start.gain * allowed[..., None])
