"""The SCvx* engine: moment steering on a rule's points, in either formulation."""

from dataclasses import replace
from typing import Any

import numpy as np

from ground.convex.conic import ConicProgram
from ground.convex.history import Iteration
from ground.convex.scvx import Penalty, Result, Settings, minimise
from ground.convex.terms import Scales, total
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
# The first penalty makes the first violation cost this many times the objective, within the range.
FIRST_PENALTY = 5.0
FIRST_WEIGHTS = 100.0, 2e4
MENDING = 0.1  # the share of a start's cost that it may take to mend a scaled miss of one


class ScvxEngine(Engine):
    name = "scvx"

    def __init__(
        self,
        problem: Problem,
        rule: Rule,
        burning: Burning,
        start: Policy | None,
        margin_factor: float,
    ) -> None:
        """`burning` gives the nodes that it may use. Without a `start` it begins from the guess."""
        self.problem, self.rule, self.burning = problem, rule, burning
        self.title = f"SCvx* on {rule}"
        self.start, self.margin_factor = start, margin_factor
        self.paper = problem.method.formulation == "paper"
        if (
            self.paper
            and rule.start.points.size**2 * len(problem.mission.times) > MAX_PAPER_ENTRIES
        ):
            raise InputError(
                f'method.formulation "paper" is too large with {len(rule)} points and '
                f"{len(problem.mission.times)} nodes; remove it, or use fewer of either"
            )
        self.settings = problem.tables.solver.settings(
            (Paper if self.paper else Condensed).DEFAULTS
        )
        self.firm = tracking(problem.nominal, burning.at_all)
        self.plant = rule_plant(problem, rule, [start, self.firm], burning.at_all | self.paper)
        self.result: Result[Any] | None = None
        self.rollout = self.plant.roll_out(start.law) if start else None
        self.imposed: list[Imposed] = []
        if self.rollout:
            self.imposed = self._imposed(self.rollout)

    def statistics(self) -> list[Statistic]:
        bounds = first_bounds(self.problem, self.margin_factor)
        if self.rollout is None:
            return [bound.blind() for bound in bounds]
        return self._scaled(bounds, self.rollout).statistics(self.rollout.snapshots)

    def solve(self, bounds: list[Bound]) -> Solution | None:
        if (begun := self._begin(bounds)) is None:
            return None
        formulation, first, settings = begun
        # The paper's formulation ends under a penalty too steep to move from.
        resume = None if self.paper else self.result
        self.result = result = minimise(formulation.solve, first, settings, self._report, resume)
        if (rollout := formulation.flown(result.point)) is None:
            return None
        self.rollout, self.imposed = rollout, self._imposed(rollout)
        feasible = result.point.outcome.violation <= settings.feasibility
        unsolved = all(each.predicted is None for each in result.history)
        return Solution(rollout.policy, result.status, feasible, self._cost(rollout), unsolved)

    def _report(self, step: Iteration, reference: Iterate) -> None:
        self.problem.progress.report(step, self._cost(reference.rollout))

    def _cost(self, rollout: Rollout) -> float:
        objective = OBJECTIVES[self.problem.method.objective]
        return total(objective(list(rollout.snapshots), self.problem.mission.pricing))

    def first_program(self) -> ConicProgram | None:
        """The convex problem of the first iteration, with every constraint in it."""
        if (begun := self._begin(first_bounds(self.problem, self.margin_factor))) is None:
            return None
        _, first, settings = begun
        penalty = Penalty.initial(first.outcome, settings.weight)
        return first.model(settings.radius).program(
            penalty, np.ones(len(penalty.inequalities), bool)
        )

    def _begin(self, bounds: list[Bound]) -> tuple[Formulation[Any], Iterate, Settings] | None:
        """From the last solve's points or, at first, from the most promising."""
        if not (rollouts := [self.rollout] if self.result and self.rollout else self._candidates()):
            return None
        self.imposed = self.imposed or self._imposed(rollouts[0])
        formulation = self._formulation(bounds, rollouts[0])
        first = min(map(formulation.start, rollouts), key=_promise)
        if not self.result and (given := self._given()):
            first = min(first, formulation.start(given), key=lambda it: it.outcome.violation)
        if self.paper or self.problem.tables.solver.weight:
            return formulation, first, self.settings
        weight = 2 * FIRST_PENALTY * first.outcome.size / max(first.outcome.violation**2, 1e-300)
        weight = float(np.clip(weight, *FIRST_WEIGHTS))
        return formulation, first, replace(self.settings, weight=weight)

    def _candidates(self) -> list[Rollout]:
        start = self.start or self.problem.suggested
        nominal = self.problem.nominal
        if self.paper and start is None:
            path = scaled_covariance(nominal, self.plant.start, self._units.state)
            guess = self.plant.roll_out(
                lambda k, _: (nominal.burns[k], 0 * self.firm.gain[k]), path
            )
            return [guess] if guess else []
        laws = [self.firm.law, *([start.held_by(self.firm.gain)] if start else [])]
        return [each for each in (self.rollout, *map(self.plant.roll_out, laws)) if each]

    def _given(self) -> Rollout | None:
        """That of the user's own start, if it keeps to this engine's burns."""
        given = self.problem.suggested
        fits = given and (given.burning.at_all <= self.burning.at_all).all()
        return self.plant.roll_out(given.law) if given and fits else None

    def _imposed(self, rollout: Rollout) -> list[Imposed]:
        policy, problem = rollout.policy, self.problem
        grids = self.imposed[0].near.grids if self.imposed else {}
        near = Neighbourhood(problem.nominal, policy.mean, policy.feedforward, grids)
        return [
            Imposed(each, near, rollout.snapshots, self.plant.constants) for each in problem.limits
        ]

    @property
    def _units(self) -> Scales:
        problem = self.problem
        if not self.paper:
            return problem.nominal.scales
        with about("solver."):
            return problem.tables.solver.units(problem.mission.dynamics, problem.nominal.states)

    def _scaled(self, bounds: list[Bound], rollout: Rollout) -> ScaledProblem:
        problem, bases = self.problem, burn_bases(self.problem.mission, rollout.policy.mean)
        seen = [i for i, each in enumerate(bounds) if not problem.linear or each.limit.order <= 2]
        aims = problem.method.objective, [bounds[i] for i in seen], [self.imposed[i] for i in seen]
        return ScaledProblem(
            problem.mission, *aims, self._units, self.settings.feasibility, self.burning, bases
        )

    def _formulation(self, bounds: list[Bound], rollout: Rollout) -> Formulation[Any]:
        problem, scaled = self.problem, self._scaled(bounds, rollout)
        if not self.paper:
            return Condensed(self.plant, problem.nominal, scaled, problem.solver)
        typical = float(np.max(problem.nominal.scales.state / scaled.scales.state))
        inexact = problem.method.objective == "dv99" and self.settings.acceptance == "inexact"
        slack = problem.tables.solver.slack or "all"
        return Paper(self.plant, scaled, problem.solver, slack, typical, inexact)


def _promise(start: Iterate) -> float:
    """A rough cost once the misses are mended."""
    return start.outcome.cost * (1 + MENDING * start.outcome.violation)
