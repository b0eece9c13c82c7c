"""Scenario in, design out: guess, steer, check on denser points, and refine."""

from contextlib import suppress

import numpy as np

from ground.convex.conic import Clarabel, ConicProgram, ConicSolver
from ground.convex.history import Iteration
from ground.convex.scvx import Observer, Status
from ground.convex.terms import total
from ground.errors import InfeasibleError, InputError
from ground.goals.objectives import OBJECTIVES
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.problem.scenario import Scenario, mission_of, tables_of
from ground.solving.forecast import own_forecast
from ground.solving.problem import Problem, pose
from ground.solving.refine import refine
from ground.solving.solve import first_program, infeasible, solve
from ground.steering.baselines import regulated
from ground.steering.rollout import Policy

_UNCHECKED = {
    "moment_steering": "The limits were checked on the design's own points alone.",
    "linear_covariance": "A baseline: its forecast is linear, and it ignores higher moments.",
    "lqr": "A baseline: it aims at the target and ignores the other limits.",
}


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

    method = tables_of(scenario).method
    if start is None and method.kind == "moment_steering" and method.objective == "cvar":
        # The tail rests on few points and is slow to descend; the mean leads there more surely.
        changes = {"objective": "expected_dv", "rule": "sampled", "dense_check": False}
        by_mean = scenario.changed({f"method.{key}": value for key, value in changes.items()})
        with suppress(InfeasibleError):
            start = optimise(by_mean, solver=solver, observer=record)

    with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then rejected
        policy = _policy_of(start, mission_of(scenario)) if start else None
        problem = pose(scenario, solver or Clarabel(1e-6), policy)
        notes, status, rule = _rule_notes(problem), Status.CONVERGED, problem.rule
        if method.kind == "lqr":
            rollout = regulated(problem.nominal, rule)
            forecast = own_forecast(problem.mission, rollout, problem.nominal.scales)
        else:
            solution = solve(problem, policy, record)
            forecast = solution.forecast
            if not solution.feasible:
                raise infeasible(problem, forecast, solution.result.status.value)
            if method.kind == "moment_steering" and method.dense_check:
                solution, forecast, more = refine(solution, record)
                notes += more
            rollout, status, rule = solution.rollout, solution.result.status, solution.problem.rule
    if method.kind != "moment_steering" or not method.dense_check:
        notes.append(f"{_UNCHECKED[method.kind]} Rely on it only once Monte Carlo agrees.")
    if status is not Status.CONVERGED:
        notes.append(f"The limits are met, but the cost may not be the least: {status.value}.")
    snapshots, mission = rollout.snapshots, problem.mission
    return Design(
        scenario=scenario,
        converged=status is Status.CONVERGED,
        iterations=len(history),
        times=mission.times,
        mean=rollout.policy.mean,
        feedforward=rollout.policy.feedforward,
        gain=rollout.policy.gain,
        dv99_bound=forecast.dv99_bound,
        dv_mean=forecast.dv_mean,
        cost=total(OBJECTIVES[method.objective](snapshots, mission.pricing)),
        covariance=np.array([snapshot.states.covariance for snapshot in snapshots]),
        skewness=np.array([snapshot.states.standardised(3) for snapshot in snapshots]),
        kurtosis=np.array([snapshot.states.standardised(4) for snapshot in snapshots]),
        burn_sigma=np.array([np.linalg.norm(s.burns.root, 2) for s in snapshots if s.burns]),
        envelope=forecast.envelope,
        margins=tuple(constraint.worst for constraint in forecast.constraints),
        rule=rule.name,
        points=len(rule.start.weights),
        solver=problem.solver.name,
        notes=tuple(notes),
        history=tuple(history),
    )


def first_subproblem(scenario: Scenario) -> ConicProgram:
    """The convex problem of the first iteration, with every constraint in it."""
    return first_program(pose(scenario, Clarabel()))


def _rule_notes(problem: Problem) -> list[str]:
    if (asked := problem.tables.method.rule) in ("auto", problem.rule.name):
        return []
    reason = f"{asked} has no points for noise, tails or sample files"
    return [f"{reason}, so {problem.rule} stand in for it."]


def _policy_of(start: Design, mission: Mission) -> Policy:
    dynamics, allowed = mission.dynamics, mission.may_burn[:, None]
    if start.gain.shape != (len(allowed), dynamics.nu, dynamics.nx):
        raise InputError(
            f"the starting design has {len(start.times)} nodes and {start.mean.shape[1]} "
            f"states, and the scenario {len(allowed) + 1} and {dynamics.nx}; start without it"
        )
    return Policy(start.mean, start.feedforward * allowed, start.gain * allowed[..., None])
