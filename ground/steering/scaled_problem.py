"""The objective and the limits as SCvx* sees them: scaled terms, placed in a subproblem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ground.convex.assembly import Affine, Builder, Convex, combine
from ground.convex.scvx import Outcome, Penalty
from ground.convex.terms import Scales, Snapshot, Term
from ground.goals.objectives import OBJECTIVES, expected_dv, tie_break
from ground.points.arrays import BoolArray, FloatArray
from ground.problem.mission import Mission
from ground.steering.bounds import Bound, Statistic
from ground.steering.policy import Burning
from ground.steering.rows import Imposed, statistic_of

T = TypeVar("T")
U = TypeVar("U")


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
    bounds: Sequence[Bound]
    imposed: Sequence[Imposed]  # for each bound
    scales: Scales
    back_off: float  # how far inside each bound to aim, so that convergence means it is met
    burning: Burning
    bases: FloatArray  # (nodes - 1, nu, d), of the burns that are allowed

    @cached_property
    def cost_unit(self) -> float:
        pricing = self.mission.pricing
        if self.objective != "effort":
            return self.scales.burn * float(pricing.fuel.mean())
        return float(self.scales.burn**2 * pricing.control.mean())

    def assess(self, snapshots: Sequence[Snapshot]) -> Program[Term]:
        nlp = Program(Sum([term.times(1 / self.cost_unit) for term in self._cost(list(snapshots))]))
        for bound, imposed in zip(self.bounds, self.imposed, strict=True):
            limit, (uppers, inflations) = bound.limit, bound.linear_in_sigma()
            for row in (row for row in imposed.rows(snapshots) if row.steered):
                at, scale = (row.place, row.component), row.scale
                lower, upper = bound.lower[at] / scale, uppers[at] / scale
                terms = [term.times(1 / scale) for term in row.offset]
                terms += [row.spread.times(inflations[at] / scale)] if row.spread else []
                if limit.equality:
                    nlp.equalities.append(Sum(terms, -(lower + upper) / 2))
                    nlp.emphasis.append(self.back_off * scale / ((limit.upper - limit.lower) / 16))
                    continue
                inside = min(self.back_off, (upper - lower) / 2)
                nlp.inequalities.append(Sum(terms, inside - upper))
                if np.isfinite(lower):
                    nlp.inequalities.append(Sum([term.times(-1) for term in terms], inside + lower))
        return nlp

    def statistics(self, snapshots: Sequence[Snapshot]) -> list[Statistic]:
        pairs = zip(self.bounds, self.imposed, strict=True)
        return [statistic_of(*pair, snapshots) for pair in pairs]

    def _cost(self, snapshots: list[Snapshot]) -> list[Term]:
        """A burn without feedback is the same in every flight, and has a shorter term."""
        pricing, burning, weight = self.mission.pricing, self.burning, tie_break(self.objective)
        terms = OBJECTIVES[self.objective](snapshots, pricing)
        if self.objective not in ("dv99", "expected_dv", "cvar"):
            return terms
        if weight:
            terms += [term.times(weight) for term in expected_dv(snapshots, pricing)]
        terms = [term for term in terms if term.by_burns is None or burning.feedback[term.node]]
        identity = np.eye(self.mission.dynamics.nu)
        for node in np.flatnonzero(burning.at_all & ~burning.feedback):
            size = snapshots[node].of_burns(identity).mean("norm", identity)
            terms.append(size.times(pricing.fuel[node] * (1 + weight)))
        return terms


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
