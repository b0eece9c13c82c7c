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
from ground.solving.engine import Attempt, Rung
from ground.solving.forecast import Forecast
from ground.solving.infeasibility import not_found
from ground.solving.ladder import first_rung, next_rung
from ground.solving.problem import Problem, pose
from ground.solving.progress import Observer, Progress, TimeUp
from ground.solving.result import cost_text, design_of
from ground.world.dynamics.agreement import agreeing

SOLVER_TOLERANCE = 1e-6


def climb(problem: Problem) -> list[Attempt]:
    """Solve with ever finer engines, until `next_rung` has no reason to or the time is up."""
    attempts: list[Attempt] = []
    with problem.progress.until_time_is_up() as progress:
        rung: Rung | None = first_rung(problem)
        while rung:
            progress.begin(rung.engine.title)
            solution, check = rung.engine.solve(rung.bounds), None
            if solution and problem.checked:
                progress.begin("dense check")
                earlier = attempts[-1].check if attempts else None
                check = dense_check(problem, rung.engine, solution.policy, earlier)
            attempts.append(Attempt(*rung, len(progress.history), solution, check))
            rung = next_rung(problem, attempts)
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
    tables, mission = tables_of(scenario), mission_of(scenario)
    attempts, reason = list[Attempt](), ""
    with about("solver."):
        seconds = time_limit or tables.solver.seconds
    progress = Progress(observer, seconds, partial(cost_text, mission, tables.method.objective))
    with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then rejected
        try:
            progress.begin("first guess")
            problem = pose(tables, mission, solver or Clarabel(SOLVER_TOLERANCE), progress, start)
            refuse_buried_start(problem)
            while True:
                climbed = climb(problem)
                best, forecast = choose(problem, climbed)
                climbed[0].reason, attempts = reason, attempts + climbed
                if (stricter := _stricter(problem, forecast)) is None:
                    return design_of(scenario, problem, attempts, best, forecast)
                mission, reason = stricter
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
