"""The objective and the limits as SCvx* sees them: scaled terms, placed in a subproblem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ground.arrays import BoolArray, FloatArray
from ground.assembly import Affine, Builder, Convex, combine
from ground.limits.base import Limit
from ground.mission import Mission
from ground.objectives import OBJECTIVES
from ground.scvx import Outcome, Penalty
from ground.terms import Scales, Stage, Term

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Aim:
    """Where the optimiser puts a limit's statistic, as the sigma points measure it."""

    limit: Limit
    lower: FloatArray  # (limit.nodes, components)
    upper: FloatArray

    @classmethod
    def at_bounds(cls, limit: Limit) -> "Aim":
        shape = len(limit.nodes), len(limit.components)
        return cls(limit, np.full(shape, limit.lower), np.full(shape, limit.upper))


@dataclass(frozen=True)
class Sum(Generic[T]):
    """constant + Σ terms"""

    terms: list[T]
    constant: float = 0.0


@dataclass(frozen=True)
class Goal(Generic[T]):
    """Minimise `cost`, with the `equalities` zero and the `inequalities` at most zero."""

    cost: Sum[T]
    equalities: list[Sum[T]] = field(default_factory=list)
    inequalities: list[Sum[T]] = field(default_factory=list)
    emphasis: list[float] = field(default_factory=list)  # one over each equality's natural unit

    @cached_property
    def terms(self) -> list[T]:
        return [t for s in (self.cost, *self.equalities, *self.inequalities) for t in s.terms]

    def mapped(self, convert: Callable[[T], U]) -> "Goal[U]":
        def each(total: Sum[T]) -> Sum[U]:
            return Sum([convert(term) for term in total.terms], total.constant)

        sums = [*map(each, self.equalities)], [*map(each, self.inequalities)]
        return Goal(each(self.cost), *sums, self.emphasis)

    def outcome(self, value: Callable[[T], float], extra_cost: float = 0.0) -> Outcome:
        def each(totals: list[Sum[T]]) -> FloatArray:
            return np.array([total.constant + sum(map(value, total.terms)) for total in totals])

        cost = float(each([self.cost])[0]) + extra_cost
        return Outcome(
            cost, each(self.equalities), each(self.inequalities), np.array(self.emphasis)
        )


@dataclass(frozen=True)
class Goals:
    mission: Mission
    objective: str
    aims: Sequence[Aim]
    scales: Scales
    back_off: float  # how far inside each bound to aim, so that convergence means it is met

    @cached_property
    def cost_unit(self) -> float:
        pricing = self.mission.pricing
        if self.objective != "effort":
            return self.scales.burn * float(pricing.fuel.mean())
        return float(self.scales.burn**2 * pricing.control.mean())

    def assess(self, stages: list[Stage]) -> Goal[Term]:
        terms = OBJECTIVES[self.objective](stages, self.mission.pricing)
        goal = Goal(Sum([term.times(1 / self.cost_unit) for term in terms]))
        for limit, terms, scale, lower, upper in self._rows(stages):
            scaled = [term.times(1 / scale) for term in terms]
            if limit.equality:
                goal.equalities.append(Sum(scaled, -(lower + upper) / 2 / scale))
                goal.emphasis.append(self.back_off * scale / ((limit.upper - limit.lower) / 16))
                continue
            inside = min(self.back_off, (upper - lower) / scale / 2)
            goal.inequalities.append(Sum(scaled, inside - upper / scale))
            if np.isfinite(lower):
                negated = [term.times(-1) for term in scaled]
                goal.inequalities.append(Sum(negated, inside + lower / scale))
        return goal

    def _rows(self, stages: list[Stage]) -> Iterator[tuple[Limit, list[Term], float, float, float]]:
        for aim in self.aims:
            limit = aim.limit
            for node, lower, upper in zip(limit.nodes, aim.lower, aim.upper, strict=True):
                if self.mission.steers(limit, node):
                    scales = np.broadcast_to(limit.scale(stages[node], self.scales), lower.shape)
                    for row in zip(limit.model(stages[node]), scales, lower, upper, strict=True):
                        yield limit, *row


def add_goal(
    builder: Builder, goal: Goal[Convex], penalty: Penalty, included: BoolArray, hard: int = 0
) -> None:
    """The cost and the penalised constraints, of which the first `hard` equalities get no slack."""
    for term in goal.cost.terms:
        builder.minimise(term)
    for index, total in enumerate(goal.equalities):
        if index < hard:
            builder.zero(_bound(builder, total))
        else:
            row = _bound(builder, total)
            penalise_equality(builder, row, penalty.weight, penalty.equalities[index])
    for index in np.flatnonzero(included).tolist():
        # μζ + (w/2)ζ² with the slack ζ ≥ [g]₊
        row, slack = _bound(builder, goal.inequalities[index]), builder.variable(penalty.weight)
        builder.pay(slack, penalty.inequalities[index])
        builder.nonnegative(slack, combine((1, slack), (-1, row)))


def penalise_equality(builder: Builder, row: Affine, weight: float, multiplier: float) -> None:
    """λξ + (w/2)ξ² with the slack ξ = h."""
    slack = builder.variable(weight)
    builder.pay(slack, multiplier)
    builder.zero(combine((1, row), (-1, slack)))


def _bound(builder: Builder, total: Sum[Convex]) -> Affine:
    return combine(*((1, builder.bound(term)) for term in total.terms), constant=total.constant)
