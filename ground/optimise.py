"""Scenario in, design out: solve, check on dense points, move the bounds, keep the best."""

from dataclasses import replace
from functools import partial

import numpy as np

from ground.convex.conic import Clarabel, ConicProgram, ConicSolver, solver_error
from ground.errors import about
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.problem.scenario import Scenario, mission_of, tables_of
from ground.solving.clearance import refuse_buried_start, threatening_surfaces
from ground.solving.dense import dense_check
from ground.solving.engine import Attempt
from ground.solving.forecast import Forecast
from ground.solving.infeasibility import not_found, refuse_unsteerable
from ground.solving.ladder import (
    Rung,
    bounds_for,
    engine_for,
    first_engine,
    next_rung,
    wish_for_scvx,
)
from ground.solving.problem import Problem, WatchedSolver, pose
from ground.solving.progress import Observer, Progress, TimeUp
from ground.solving.reserve import first_bounds
from ground.solving.result import cost_text, design_of, own_forecast
from ground.world.dynamics.agreement import agreeing

DENSER = 4  # the least ratio of the dense points to an engine's own
SOLVER_TOLERANCE = 1e-6

Log = list[tuple[Attempt, str]]  # each attempt, and why another followed it


def climb(problem: Problem, progress: Progress, log: Log) -> None:
    """Solve with ever finer engines, for as long as `next_rung` gives a reason to."""
    attempts: list[Attempt] = []
    done, points = len(progress.history), 0
    progress.begin("first policy")
    engine = first_engine(problem, progress.report)
    while True:
        progress.begin(f"SCvx* on {engine.rule}" if engine.name == "scvx" else "Riccati passes")
        bounds = bounds_for(problem, engine, attempts[-1] if attempts else None)
        solution, check = engine.solve(bounds), None
        if solution and problem.checked:
            progress.begin("dense check")
            points = max(points, DENSER * len(engine.rule or ()) * 2 - 1)
            check = dense_check(
                problem, solution.policy, points, engine.margin_factor, progress.poll
            )
            if check:
                refuse_unsteerable(problem, check.constraints)
                points = check.points  # with other points, the bounds would chase their noise
        attempts.append(Attempt(engine, bounds, len(progress.history) - done, solution, check))
        done, rung = len(progress.history), next_rung(problem, attempts)
        log.append((attempts[-1], rung.reason if rung else ""))
        if rung is None:
            return
        engine = engine_for(problem, progress.report, rung, attempts)


def optimise(
    scenario: Scenario,
    *,
    solver: ConicSolver | None = None,
    start: Design | None = None,
    observer: Observer | None = None,
    time_limit: float | None = None,
) -> Design:
    """The cheapest policy found that meets the limits; `start` is a design to begin from."""
    tables, mission, log = tables_of(scenario), mission_of(scenario), Log()
    with about("solver."):
        seconds = time_limit or tables.solver.seconds
    progress = Progress(observer, seconds, partial(cost_text, mission, tables.method.objective))
    watched = WatchedSolver(solver or Clarabel(SOLVER_TOLERANCE), progress.poll)
    with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then rejected
        try:
            progress.begin("first guess")
            problem = pose(tables, mission, watched, start, timed=bool(seconds))
            refuse_buried_start(problem)
            while True:
                best, forecast, timed_out = _best(problem, progress, log)
                if (stricter := _stricter(problem, forecast)) is None:
                    return design_of(
                        scenario, problem, log, best, forecast, progress.history, timed_out
                    )
                log[-1] = log[-1][0], stricter[1]
                problem = problem.again(stricter[0], forecast.totals.policy)
        except TimeUp:
            raise not_found(tables.name, None, _OUT_OF_TIME) from None


_OUT_OF_TIME = "the time limit passed before any had met the dense check"


def _best(problem: Problem, progress: Progress, log: Log) -> tuple[Attempt, Forecast, bool]:
    """The best attempt of a climb, its forecast, and whether the time limit cut the climb short."""
    before, timed_out = len(log), False
    try:
        climb(problem, progress, log)
    except TimeUp:
        timed_out = True
    attempts = [attempt for attempt, _ in log[before:]]
    if not attempts or (timed_out and not problem.checked):
        raise TimeUp
    last, wish = attempts[-1], wish_for_scvx(problem)
    holding = [(each, each.check) for each in attempts if each.check and each.holds]
    if getattr(last.engine, "unsolved", False) and (wish or not holding):
        raise solver_error(problem.solver)
    if not problem.checked and (own := own_forecast(problem, last)) and last.solution:
        if problem.method.kind != "lqr":
            refuse_unsteerable(
                problem, [c for c in own.constraints if getattr(c.limit, "order", 2) <= 2]
            )
        if last.solution.feasible or own.holds:
            return last, own, False
        raise not_found(problem.tables.name, own, last.solution.status.value)
    if holding:

        def rank(pair: tuple[Attempt, Forecast]) -> tuple[bool, bool, float]:
            return (
                bool(wish) and pair[0].engine.name != "scvx",
                not pair[0].has_reserve,
                pair[1].merit,
            )

        return *min(holding, key=rank), timed_out
    cause = _OUT_OF_TIME if timed_out else "some flights are lost"
    nearest = min(attempts, key=lambda each: each.miss)
    if nearest.check and last.solution and not timed_out:
        cause = (
            "moving the bounds did not settle"
            if last.solution.feasible
            else last.solution.status.value
        )
    raise not_found(problem.tables.name, nearest.check, cause)


def _stricter(problem: Problem, forecast: Forecast) -> tuple[Mission, str] | None:
    """The mission to design instead and why, if this policy shows something to have been left out."""
    mission, policy = problem.mission, forecast.totals.policy
    dynamics = agreeing(mission.dynamics, mission.times, policy.mean, policy.feedforward)
    if mission.coast:
        ends, calm = np.array([mission.initial.mean, policy.mean[0]]), np.zeros((1, dynamics.nu))
        dynamics = agreeing(dynamics, np.array([-mission.coast, 0]), ends, calm)
    if dynamics is not mission.dynamics:
        plant = replace(mission.plant, dynamics=dynamics)
        return replace(mission, plant=plant), "a second integrator called for shorter steps"
    if surfaces := threatening_surfaces(problem, forecast.totals):
        return replace(mission, limits=(*mission.limits, *surfaces)), "flights came near a surface"
    return None


def first_subproblem(scenario: Scenario) -> ConicProgram:
    """The convex problem of SCvx*'s first iteration, with every constraint in it."""
    tables, progress = tables_of(scenario), Progress(None, None, str)
    with np.errstate(all="ignore"):
        problem = pose(tables, mission_of(scenario), WatchedSolver(Clarabel(), progress.poll), None)
        engine = first_engine(problem, progress.report)
        if engine.name != "scvx":
            bounds = first_bounds(problem, engine.margin_factor)
            attempt = Attempt(engine, bounds, 0, solution := engine.solve(bounds), None)
            rung = Rung("", problem.rule, solution.policy.burning if solution else None)
            engine = engine_for(problem, progress.report, rung, [attempt])
        if (program := engine.first_program()) is None:  # type: ignore[attr-defined]
            raise not_found(tables.name, None, "some flights are lost")
        return program
