"""The objective and the limits as SCvx* sees them: scaled terms, placed in a subproblem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ground.convex.assembly import Affine, Builder, Convex, combine
from ground.convex.scvx import Outcome, Penalty
from ground.convex.terms import Scales, Snapshot, Term
from ground.goals.limits.base import Limit
from ground.goals.objectives import OBJECTIVES
from ground.points.arrays import BoolArray, FloatArray
from ground.problem.mission import Mission

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class TightenedBound:
    """The bounds that the optimiser imposes on a limit's statistic, on its own points."""

    limit: Limit
    lower: FloatArray  # (limit.nodes, components)
    upper: FloatArray

    @classmethod
    def at_bounds(cls, limit: Limit) -> "TightenedBound":
        shape = len(limit.nodes), len(limit.components)
        return cls(limit, np.full(shape, limit.lower), np.full(shape, limit.upper))


@dataclass(frozen=True)
class Sum(Generic[T]):
    """constant + Σ terms"""

    terms: list[T]
    constant: float = 0.0


@dataclass(frozen=True)
class Program(Generic[T]):
    """Minimise `cost`, with the `equalities` zero and the `inequalities` at most zero."""

    cost: Sum[T]
    equalities: list[Sum[T]] = field(default_factory=list)
    inequalities: list[Sum[T]] = field(default_factory=list)
    emphasis: list[float] = field(default_factory=list)  # one over each equality's natural unit

    @cached_property
    def terms(self) -> list[T]:
        return [t for s in (self.cost, *self.equalities, *self.inequalities) for t in s.terms]

    def mapped(self, convert: Callable[[T], U]) -> "Program[U]":
        def each(total: Sum[T]) -> Sum[U]:
            return Sum([convert(term) for term in total.terms], total.constant)

        sums = [*map(each, self.equalities)], [*map(each, self.inequalities)]
        return Program(each(self.cost), *sums, self.emphasis)

    def outcome(self, value: Callable[[T], float], extra_cost: float = 0.0) -> Outcome:
        def each(totals: list[Sum[T]]) -> FloatArray:
            return np.array([total.constant + sum(map(value, total.terms)) for total in totals])

        cost = float(each([self.cost])[0]) + extra_cost
        h, g = each(self.equalities), each(self.inequalities)
        return Outcome(cost, h, g, np.array(self.emphasis))


@dataclass(frozen=True)
class ScaledProblem:
    mission: Mission
    objective: str
    bounds: Sequence[TightenedBound]
    scales: Scales
    back_off: float  # how far inside each bound to aim, so that convergence means it is met

    @cached_property
    def cost_unit(self) -> float:
        pricing = self.mission.pricing
        if self.objective != "effort":
            return self.scales.burn * float(pricing.fuel.mean())
        return float(self.scales.burn**2 * pricing.control.mean())

    def assess(self, snapshots: list[Snapshot]) -> Program[Term]:
        terms = OBJECTIVES[self.objective](snapshots, self.mission.pricing)
        nlp = Program(Sum([term.times(1 / self.cost_unit) for term in terms]))
        for limit, terms, scale, lower, upper in self._rows(snapshots):
            scaled = [term.times(1 / scale) for term in terms]
            if limit.equality:
                nlp.equalities.append(Sum(scaled, -(lower + upper) / 2 / scale))
                nlp.emphasis.append(self.back_off * scale / ((limit.upper - limit.lower) / 16))
                continue
            inside = min(self.back_off, (upper - lower) / scale / 2)
            nlp.inequalities.append(Sum(scaled, inside - upper / scale))
            if np.isfinite(lower):
                negated = [term.times(-1) for term in scaled]
                nlp.inequalities.append(Sum(negated, inside + lower / scale))
        return nlp

    def _rows(
        self, snapshots: list[Snapshot]
    ) -> Iterator[tuple[Limit, list[Term], float, float, float]]:
        for bound in self.bounds:
            limit = bound.limit
            for node, lower, upper in zip(limit.nodes, bound.lower, bound.upper, strict=True):
                if self.mission.steers(limit, node):
                    scales = np.broadcast_to(limit.scale(snapshots[node], self.scales), lower.shape)
                    for row in zip(limit.model(snapshots[node]), scales, lower, upper, strict=True):
                        yield limit, *row


def add_program(
    builder: Builder, nlp: Program[Convex], penalty: Penalty, included: BoolArray, hard: int = 0
) -> None:
    """The cost and the penalised constraints, of which the first `hard` equalities get no slack."""
    for term in nlp.cost.terms:
        builder.minimise(term)
    for index, total in enumerate(nlp.equalities):
        row = _bound(builder, total)
        if index < hard:
            builder.zero(row)
        else:
            penalise_equality(builder, row, penalty.weight, penalty.equalities[index])
    for index in np.flatnonzero(included).tolist():
        # μζ + (w/2)ζ² with the slack ζ ≥ [g]₊
        row, slack = _bound(builder, nlp.inequalities[index]), builder.variable(penalty.weight)
        builder.pay(slack, penalty.inequalities[index])
        builder.nonnegative(slack, combine((1, slack), (-1, row)))


def penalise_equality(builder: Builder, row: Affine, weight: float, multiplier: float) -> None:
    """λξ + (w/2)ξ² with the slack ξ = h."""
    slack = builder.variable(weight)
    builder.pay(slack, multiplier)
    builder.zero(combine((1, row), (-1, slack)))


def _bound(builder: Builder, total: Sum[Convex]) -> Affine:
    return combine(*((1, builder.bound(term)) for term in total.terms), constant=total.constant)
