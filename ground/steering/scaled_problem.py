"""The objective and the limits as SCvx* sees them: scaled terms, placed in a subproblem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ground.convex.assembly import Affine, Builder, Convex, combine
from ground.convex.scvx import Outcome, Penalty
from ground.convex.terms import Scales, Snapshot, Term, mean_term
from ground.goals.limits.base import Limit
from ground.goals.objectives import OBJECTIVES, expected_dv
from ground.points.arrays import BoolArray, FloatArray
from ground.problem.mission import Mission
from ground.steering.between import Instant, always, first_times, peaks, terms_at

T = TypeVar("T")
U = TypeVar("U")

SLIP = 2.0  # back-offs by which a limit may be broken between the instants, before one is added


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
class Burning:
    """The nodes that burn, each (nodes - 1,)."""

    feedback: BoolArray  # those with a gain
    at_all: BoolArray  # those, and the ones with a feedforward alone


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
    thrift: float = 0.0  # the weight of the mean ΔV beside the objective
    chosen: Burning | None = None  # if only some of the nodes that may burn are to
    instants: Sequence[Instant] = ()

    @cached_property
    def burning(self) -> Burning:
        return self.chosen or Burning(self.mission.may_burn, self.mission.may_burn)

    @cached_property
    def cost_unit(self) -> float:
        pricing = self.mission.pricing
        if self.objective != "effort":
            return self.scales.burn * float(pricing.fuel.mean())
        return float(self.scales.burn**2 * pricing.control.mean())

    def assess(self, snapshots: list[Snapshot]) -> Program[Term]:
        nlp = Program(Sum([term.times(1 / self.cost_unit) for term in self._cost(snapshots)]))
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

    def more_instants(self, snapshots: list[Snapshot]) -> list[Instant]:
        """Where a limit that always applies is broken. At first, also some more."""
        found = []
        for index, bound in enumerate(self.bounds):
            limit = bound.limit
            for node in limit.nodes[:-1] if always(limit) else ():
                if not self.mission.may_burn[: node + 1].any():
                    continue
                tops = peaks(self.mission, limit, snapshots[node])
                if self.instants:
                    slip = SLIP * self.back_off * limit.scale(snapshots[node], self.scales)
                    times = [t for t, top in tops.items() if top > bound.upper[node, 0] + slip]
                else:
                    times = [*tops, *first_times(self.mission, snapshots[node])]
                end = self.mission.times[node + 1]
                found += [Instant(index, node, float(time)) for time in times if time < end]
        return [each for each in found if each not in self.instants]

    def _cost(self, snapshots: list[Snapshot]) -> list[Term]:
        """A burn without feedback is the same in every flight, and has a shorter term."""
        pricing, burning = self.mission.pricing, self.burning
        terms = OBJECTIVES[self.objective](snapshots, pricing)
        if self.objective == "effort":
            return terms
        if self.thrift:
            terms += [term.times(self.thrift) for term in expected_dv(snapshots, pricing)]
        terms = [term for term in terms if term.variable != "burns" or burning.feedback[term.node]]
        for node in np.flatnonzero(burning.at_all & ~burning.feedback):
            size = mean_term("norm", snapshots[node], "burns", np.eye(self.mission.dynamics.nu))
            terms.append(size.times(pricing.fuel[node] * (1 + self.thrift)))
        return terms

    def _rows(
        self, snapshots: list[Snapshot]
    ) -> Iterator[tuple[Limit, list[Term], float, float, float]]:
        for bound in self.bounds:
            limit = bound.limit
            for node, lower, upper in zip(limit.nodes, bound.lower, bound.upper, strict=True):
                snapshot = snapshots[node]
                scales = np.broadcast_to(limit.scale(snapshot, self.scales), lower.shape)
                if self.mission.steers(limit, node):
                    for row in zip(limit.model(snapshot), scales, lower, upper, strict=True):
                        yield limit, *row
        for index, node, time in self.instants:  # last, so that more of them move no other row
            bound, snapshot = self.bounds[index], snapshots[node]
            terms = terms_at(self.mission, bound.limit, snapshot, time)
            scale = float(bound.limit.scale(snapshot, self.scales))
            yield bound.limit, terms, scale, bound.lower[node, 0], bound.upper[node, 0]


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
