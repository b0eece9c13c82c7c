"""All that one solve needs, made from a scenario."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ground.convex.conic import ConicSolver
from ground.convex.scvx import Settings
from ground.convex.terms import Scales
from ground.errors import InputError, about
from ground.problem.mission import Mission
from ground.problem.scenario import Scenario, Tables, mission_of, tables_of
from ground.steering.baselines import LinearPlant
from ground.steering.between import Instant
from ground.steering.condensed.formulation import Condensed
from ground.steering.filtered.knowledge import TrackedPath, track
from ground.steering.formulation import Formulation
from ground.steering.guess.transfer import cheapest_transfer, sketches
from ground.steering.nominal import Nominal
from ground.steering.paper.formulation import Paper
from ground.steering.rollout import Law, Policy, Rule
from ground.steering.rules import choose_rule
from ground.steering.scaled_problem import Burning, ScaledProblem, TightenedBound
from ground.world.plant import Plant

MAX_PAPER_ENTRIES = 50_000_000  # each node's roots couple all of its points


@dataclass(frozen=True)
class Problem:
    tables: Tables
    mission: Mission
    nominal: Nominal
    plant: Plant  # the mission's; for a baseline its linearisation; or with a filter's errors
    rule: Rule
    bounds: list[TightenedBound]
    settings: Settings
    solver: ConicSolver
    tracked: TrackedPath | None = None  # where there is a filter
    filter_flown: bool = False  # whether `plant` and `rule` hold its errors yet
    caution: float = 1.0  # as in `margins`
    thrift: float = 0.0  # the weight of the mean ΔV beside the objective
    chosen: Burning | None = None  # if only some of the nodes that may burn are to
    instants: tuple[Instant, ...] = ()  # for the limits that always apply
    suggested: tuple[Law, ...] = ()  # to start SCvx* from

    @property
    def objective(self) -> str:
        return self.tables.method.objective

    @property
    def condensed(self) -> bool:
        return self.tables.method.formulation == "condensed"

    @property
    def checked(self) -> bool:
        """Whether the design will go through the dense check."""
        return self.tables.method.kind == "moment_steering" and self.tables.method.dense_check

    @cached_property
    def formulation(self) -> Formulation[Any]:
        return _FORMULATIONS[self.tables.method.formulation][0](self)

    def scaled(self, scales: Scales) -> ScaledProblem:
        mission, back_off = replace(self.mission, plant=self.plant), self.settings.feasibility
        aims = self.objective, self.bounds, scales, back_off
        return ScaledProblem(mission, *aims, self.thrift, self.chosen, self.instants)


def pose(
    scenario: Scenario,
    solver: ConicSolver,
    start: Policy | None = None,
    mission: Mission | None = None,
) -> Problem:
    """The scenario's problem, about the mean path of `start` or of a first guess."""
    tables, mission = tables_of(scenario), mission or mission_of(scenario)
    method, plant, limits = tables.method, mission.plant, mission.limits
    settings = tables.solver.settings(_FORMULATIONS[method.formulation][1])
    rule = choose_rule(mission, method)
    if start:
        nominal = Nominal(mission, rule.start, start.mean, start.feedforward)
    elif method.as_published and method.kind == "moment_steering":
        nominal = sketches(mission, tables.guess, rule.start)[0]  # it needs no flyable guess
    else:
        paths = sketches(mission, tables.guess, rule.start)
        nominal = cheapest_transfer(paths, method.objective, solver)
    plant = plant.along(nominal.states, nominal.burns)
    mission = replace(mission, plant=plant)
    nominal = replace(nominal, mission=mission)
    if method.kind == "linear_covariance":
        plant = LinearPlant.about(nominal)
        limits = tuple(limit for limit in limits if getattr(limit, "order", 2) <= 2)
    bounds = [TightenedBound.at_bounds(limit) for limit in limits]
    tracked = track(mission, nominal.states, nominal.burns) if mission.filter else None
    return Problem(tables, mission, nominal, plant, rule, bounds, settings, solver, tracked)


def _condensed(problem: Problem) -> Condensed:
    scaled = problem.scaled(problem.nominal.scales)
    return Condensed(problem.plant, problem.rule, scaled, problem.solver, problem.suggested)


def _paper(problem: Problem) -> Paper:
    tables, nominal, rule = problem.tables, problem.nominal, problem.rule
    if rule.start.points.size**2 * len(nominal.states) > MAX_PAPER_ENTRIES:
        raise InputError(
            f'method.formulation "paper" is too large with {len(rule.start.weights)} '
            f"points and {len(nominal.states)} nodes; remove it, or use fewer of either"
        )
    with about("solver."):
        units = tables.solver.units(problem.mission.dynamics, nominal.states)
    typical = float(np.max(nominal.scales.state / units.state))
    inexact = tables.method.objective == "dv99" and problem.settings.acceptance == "inexact"
    scaled, slack = problem.scaled(units), tables.solver.slack or "all"
    return Paper(problem.plant, rule, scaled, problem.solver, slack, typical, inexact)


_FORMULATIONS: dict[str, tuple[Callable[[Problem], Formulation[Any]], Settings]] = {
    "condensed": (_condensed, Condensed.DEFAULTS),
    "paper": (_paper, Paper.DEFAULTS),
}
