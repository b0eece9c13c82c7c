"""Scenario in, design out: solve, check on dense points, move the bounds, keep the best."""

from dataclasses import replace
from functools import partial

import numpy as np

from ground.convex.conic import Clarabel, ConicSolver
from ground.errors import about
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.problem.scenario import Scenario, mission_of, tables_of
from ground.solving.choice import OUT_OF_TIME, choose
from ground.solving.clearance import refuse_buried_start, threatening_surfaces
from ground.solving.dense import dense_check
from ground.solving.engine import Attempt
from ground.solving.forecast import Forecast
from ground.solving.infeasibility import not_found
from ground.solving.ladder import bounds_for, engine_for, first_engine, next_rung
from ground.solving.problem import Problem, WatchedSolver, pose
from ground.solving.progress import Observer, Progress, TimeUp
from ground.solving.result import cost_text, design_of
from ground.world.dynamics.agreement import agreeing

SOLVER_TOLERANCE = 1e-6


def climb(problem: Problem, progress: Progress) -> list[Attempt]:
    """Solve with ever finer engines, until `next_rung` has no reason to or the time is up."""
    attempts: list[Attempt] = []
    with progress.until_time_is_up():
        done, check = len(progress.history), None
        progress.begin("Riccati passes")
        engine = first_engine(problem, progress.report)
        while True:
            progress.begin(f"SCvx* on {engine.rule}" if engine.name == "scvx" else "Riccati passes")
            bounds = bounds_for(problem, engine, attempts)
            solution, earlier, check = engine.solve(bounds), check, None
            if solution and problem.checked:
                progress.begin("dense check")
                check = dense_check(problem, engine, solution.policy, earlier, progress.poll)
            attempts.append(Attempt(engine, bounds, len(progress.history) - done, solution, check))
            if (rung := next_rung(problem, attempts)) is None:
                break
            done, attempts[-1].next = len(progress.history), rung.reason
            engine = engine_for(problem, progress.report, rung, attempts)
    return attempts


def optimise(
    scenario: Scenario,
    *,
    solver: ConicSolver | None = None,
    start: Design | None = None,
    observer: Observer | None = None,
    time_limit: float | None = None,
) -> Design:
    """The cheapest policy found that meets the limits; `start` is a design to begin from."""
    tables, mission, attempts = tables_of(scenario), mission_of(scenario), list[Attempt]()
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
                attempts += (climbed := climb(problem, progress))
                best, forecast = choose(problem, climbed, progress.timed_out)
                if (stricter := _stricter(problem, forecast)) is None:
                    return design_of(scenario, problem, attempts, best, forecast, progress)
                mission, attempts[-1].next = stricter
                problem = problem.again(mission, forecast.totals.policy)
        except TimeUp:
            raise not_found(tables.name, None, OUT_OF_TIME) from None


def _stricter(problem: Problem, forecast: Forecast) -> tuple[Mission, str] | None:
    """The mission to design instead and why, if this policy shows that something was left out."""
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
