"""The convex problem of SCvx*'s first iteration, for which a solver can be generated."""

import numpy as np

from ground.convex.conic import Clarabel, ConicProgram
from ground.problem.scenario import Scenario, mission_of, tables_of
from ground.solving.engine import Attempt
from ground.solving.infeasibility import not_found
from ground.solving.ladder import Rung, engine_for, first_engine
from ground.solving.problem import WatchedSolver, pose
from ground.solving.progress import Progress
from ground.solving.reserve import first_bounds
from ground.solving.scvx import ScvxEngine


def first_subproblem(scenario: Scenario) -> ConicProgram:
    """With every constraint in it."""
    tables, progress = tables_of(scenario), Progress(None, None, str)
    solver = WatchedSolver(Clarabel(), progress.poll)
    with np.errstate(all="ignore"):
        problem = pose(tables, mission_of(scenario), solver, None)
        engine = first_engine(problem, progress.report)
        if not isinstance(engine, ScvxEngine):
            bounds = first_bounds(problem, engine.margin_factor)
            attempts = [Attempt(engine, bounds, 0, engine.solve(bounds), None)]
            rung = Rung("", problem.rule, attempts[0].burning)
            engine = engine_for(problem, progress.report, rung, attempts)
        if not isinstance(engine, ScvxEngine) or (program := engine.first_program()) is None:
            raise not_found(tables.name, None, "some flights are lost")
        return program
