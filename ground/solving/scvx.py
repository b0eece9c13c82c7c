"""The SCvx* engine: moment steering on a rule's points, in either formulation."""

from dataclasses import replace
from typing import Any

import numpy as np

from ground.convex.conic import ConicProgram
from ground.convex.history import Iteration
from ground.convex.scvx import Penalty, Result, Settings, minimise
from ground.convex.terms import total
from ground.errors import InputError, about
from ground.goals.objectives import OBJECTIVES
from ground.solving.engine import Engine, Solution
from ground.solving.plants import rule_plant
from ground.solving.problem import Problem
from ground.solving.reserve import first_bounds
from ground.steering.bounds import Bound, Statistic
from ground.steering.condensed.formulation import Condensed
from ground.steering.flying.flight import Rollout
from ground.steering.flying.rules import Rule
from ground.steering.formulation import Formulation, Iterate
from ground.steering.nominal import burn_bases
from ground.steering.paper.formulation import Paper
from ground.steering.paper.guess import scaled_covariance
from ground.steering.policy import Burning, Policy, tracking
from ground.steering.rows import Imposed
from ground.steering.scaled_problem import ScaledProblem
from ground.steering.views import Neighbourhood

MAX_PAPER_ENTRIES = 50_000_000  # each node's roots couple all of its points
FIRST_PENALTY = 5.0  # times the objective, which the first violation then costs
FIRST_WEIGHTS = 100.0, 2e4  # the range of the weight that does so


class ScvxEngine(Engine):
    name = "scvx"

    def __init__(
        self,
        problem: Problem,
        rule: Rule,
        paper: bool,
        burning: Burning,
        starts: list[Policy],
        factor: float,
    ) -> None:
        """It may use the nodes `burning`. `factor` is that on the reserves.

        It begins from the most promising of the `starts`, the user's start and a regulator.
        """
        self.problem, self.rule, self.burning, self.margin_factor = problem, rule, burning, factor
        self.title, self.paper = f"SCvx* on {rule}", paper
        nominal, nodes, solver = problem.nominal, len(problem.mission.times), problem.tables.solver
        if self.paper and rule.start.points.size**2 * nodes > MAX_PAPER_ENTRIES:
            raise InputError(
                f'method.formulation "paper" is too large with {len(rule)} points and {nodes} '
                "nodes; remove it, or use fewer of either"
            )
        self.settings = (Paper if paper else Condensed).DEFAULTS
        # The scenario's settings are for the formulation that it names.
        self.named = paper == (problem.method.formulation == "paper")
        self.settings = solver.settings(self.settings) if self.named else self.settings
        with about("solver."):
            dynamics = problem.mission.dynamics
            self.units = solver.units(dynamics, nominal.states) if self.paper else nominal.scales
        if (given := problem.suggested) and (given.burning.at_all <= burning.at_all).all():
            starts = [*starts, given]
        policies = [*starts, regulator := tracking(nominal, burning.feedback)]
        self.plant = rule_plant(problem, rule, policies, burning.at_all | self.paper)
        self.result: Result[Any] | None = None
        self.start: Policy | None = None
        self.imposed: list[Imposed] = []
        if self.paper and not starts:
            path = scaled_covariance(nominal, self.plant.start, self.units.state)
            unsteered = replace(regulator, gain=0 * regulator.gain)
            self._move_to(self.plant.roll_out(unsteered.law, path))
        else:
            self._start_from(policies)

    def statistics(self) -> list[Statistic]:
        bounds = first_bounds(self.problem, self.margin_factor)
        if self.rollout is None:
            return [bound.blind() for bound in bounds]
        return self._scaled(bounds, self.rollout).statistics(self.rollout.snapshots)

    def solve(self, bounds: list[Bound]) -> Solution | None:
        if self.rollout is None:
            return None
        formulation, first, settings = self._begin(bounds, self.rollout)
        # The paper's formulation ends under a penalty too steep to move from.
        resume = None if self.paper else self.result
        self.result = result = minimise(formulation.solve, first, settings, self._report, resume)
        self._move_to(rollout := formulation.flown(result.point))
        if rollout is None:
            return None
        feasible = result.point.outcome.violation <= settings.feasibility
        unsolved = all(each.predicted is None for each in result.history)
        return Solution(rollout.policy, result.status, feasible, self._cost(rollout), unsolved)

    def first_program(self, bounds: list[Bound]) -> ConicProgram | None:
        """The convex problem of the first iteration, with every constraint in it."""
        if self.rollout is None:
            return None
        _, first, settings = self._begin(bounds, self.rollout)
        penalty = Penalty.initial(first.outcome, settings.weight)
        every = np.ones(len(penalty.inequalities), bool)
        return first.model(settings.radius).program(penalty, every)

    def _start_from(self, policies: list[Policy]) -> None:
        """The user's if no other misses by less, or else the cheapest with its misses counted."""
        flown = [(each, points) for each in policies if (points := self.plant.roll_out(each.law))]
        self._move_to(flown[0][1] if flown else None)
        if not flown:
            return
        scaled = self._scaled(first_bounds(self.problem, self.margin_factor), flown[0][1])
        outcomes = [scaled.assess(each.snapshots).outcome(lambda t: t.size) for _, each in flown]
        best = int(np.argmin([each.violation for each in outcomes]))
        if flown[best][0] is not self.problem.suggested:
            best = int(np.argmin([each.cost * (1 + each.violation) for each in outcomes]))
        self.start, rollout = flown[best]
        if rollout is not self.rollout:
            self._move_to(rollout)

    def _move_to(self, rollout: Rollout | None) -> None:
        self.rollout, problem = rollout, self.problem
        if rollout:
            policy, grids = rollout.policy, self.imposed[0].near.grids if self.imposed else {}
            near = Neighbourhood(problem.nominal, policy.mean, policy.feedforward, grids)
            seen = near, rollout.snapshots, self.plant.constants
            self.imposed = [Imposed(limit, *seen) for limit in problem.limits]

    def _begin(
        self, bounds: list[Bound], rollout: Rollout
    ) -> tuple[Formulation[Any], Iterate, Settings]:
        problem, scaled, settings = self.problem, self._scaled(bounds, rollout), self.settings
        if self.paper:
            typical = float(np.max(problem.nominal.scales.state / self.units.state))
            inexact = problem.method.objective == "dv99" and settings.acceptance == "inexact"
            slack = problem.tables.solver.slack or "all"
            paper = Paper(self.plant, scaled, problem.solver, slack, typical, inexact)
            return paper, paper.start(rollout), settings
        condensed = Condensed(self.plant, problem.nominal, scaled, problem.solver)
        first = condensed.start(rollout)
        weight = 2 * FIRST_PENALTY * first.outcome.size / max(first.outcome.violation**2, 1e-300)
        weight = (self.named and problem.tables.solver.weight) or float(
            np.clip(weight, *FIRST_WEIGHTS)
        )
        return condensed, first, replace(settings, weight=weight)

    def _scaled(self, bounds: list[Bound], rollout: Rollout) -> ScaledProblem:
        problem, bases = self.problem, burn_bases(self.problem.mission, rollout.policy.mean)
        seen = [i for i, each in enumerate(bounds) if not problem.linear or each.limit.order <= 2]
        aims = problem.method.objective, [bounds[i] for i in seen], [self.imposed[i] for i in seen]
        return ScaledProblem(
            problem.mission, *aims, self.units, self.settings.feasibility, self.burning, bases
        )

    def _report(self, step: Iteration, reference: Iterate) -> None:
        self.problem.progress.report(step, self._cost(reference.rollout))

    def _cost(self, rollout: Rollout) -> float:
        objective = OBJECTIVES[self.problem.method.objective]
        return total(objective(list(rollout.snapshots), self.problem.mission.pricing))
