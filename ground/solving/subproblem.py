"""The convex problem of SCvx*'s first iteration, for which a solver can be generated."""

import numpy as np

from ground.convex.conic import Clarabel, ConicProgram
from ground.problem.scenario import Scenario, mission_of, tables_of
from ground.solving.engine import Attempt
from ground.solving.infeasibility import not_found
from ground.solving.ladder import first_rung, scvx_rung
from ground.solving.problem import pose
from ground.solving.progress import Progress
from ground.solving.scvx import ScvxEngine


def first_subproblem(scenario: Scenario) -> ConicProgram:
    """With every constraint in it."""
    with np.errstate(all="ignore"):
        problem = pose(tables_of(scenario), mission_of(scenario), Clarabel(), Progress(), None)
        engine, bounds, _ = rung = first_rung(problem)
        if engine.name != "scvx":
            start = Attempt(*rung, 0, engine.solve(bounds), None)
            paper = problem.method.formulation == "paper"
            engine, bounds, _ = scvx_rung(problem, start, "", problem.rule, paper)
        assert isinstance(engine, ScvxEngine)
        if (program := engine.first_program(bounds)) is None:
            raise not_found(problem.tables.name, None, "some flights are lost")
        return program
