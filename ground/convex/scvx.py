"""SCvx*: minimise f subject to nonconvex h = 0 and g ≤ 0, by a sequence of convex models."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Generic, Literal, Protocol, TypeVar

import numpy as np

from ground.convex.history import Iteration
from ground.points.arrays import FloatArray

MAX_FAILURES = 6  # of the solver in a row, each in a smaller trust region than the last


@dataclass(frozen=True)
class Settings:
    max_iterations: int = 200
    optimality: float = 1e-5  # ε_opt
    feasibility: float = 1e-5  # ε_feas
    acceptance: Literal["original", "inexact"] = "original"
    thresholds: tuple[float, ...] = (0.0, 0.25, 0.7)  # ρ₀, ρ₁, ρ₂, or η₀, η₁, η₂ if inexact
    shrink: float = 2.0  # α₁
    grow: float = 3.0  # α₂
    radius: float = 0.1
    min_radius: float = 1e-10
    max_radius: float = 10.0
    weight: float = 100.0  # w
    max_weight: float = 1e8
    weight_growth: float = 2.0  # β
    stationarity_decay: float = 0.9  # γ

    def judge(self, ratio: float, radius: float) -> tuple[bool, float]:
        """Whether a step with this ρ is accepted, and the next radius."""
        if self.acceptance == "original":
            accept, keep, grow = (ratio >= threshold for threshold in self.thresholds)
        else:
            accept, keep, grow = (abs(ratio - 1) <= threshold for threshold in self.thresholds)
        radius *= self.grow if grow else 1 if keep else 1 / self.shrink
        return accept, min(max(radius, self.min_radius), self.max_radius)


@dataclass(frozen=True)
class Outcome:
    """The values of f, h and g at a point, or as a convex model predicts them."""

    cost: float
    equalities: FloatArray
    inequalities: FloatArray
    emphasis: FloatArray | float = 1.0  # how much each equality counts in χ
    size: float = 1.0  # the cost of which ε_opt is a fraction

    @property
    def violation(self) -> float:
        """χ"""
        misses = np.r_[self.emphasis * self.equalities, self.inequalities.clip(0)]
        return float(np.linalg.norm(misses))


@dataclass(frozen=True)
class Penalty:
    """The augmented Lagrangian's parameters."""

    weight: float  # w
    equalities: FloatArray  # λ
    inequalities: FloatArray  # μ
    stationarity: float = math.inf  # δ

    @classmethod
    def initial(cls, outcome: Outcome, weight: float) -> "Penalty":
        h, g = outcome.equalities, outcome.inequalities
        return cls(weight, np.zeros_like(h), np.zeros_like(g))

    def merit(self, outcome: Outcome) -> float:
        h, g = outcome.equalities, outcome.inequalities.clip(0)
        linear = self.equalities @ h + self.inequalities @ g
        return float(outcome.cost + linear + self.weight / 2 * (h @ h + g @ g))

    def updated(self, outcome: Outcome, decrease: float, settings: Settings) -> "Penalty":
        """The multipliers move only once the merit has nearly stopped falling."""
        if not abs(decrease) < self.stationarity:
            return self
        first = math.isinf(self.stationarity)
        # A δ below ε_opt would freeze the multipliers of a loop that has already settled.
        stationarity = abs(decrease) if first else settings.stationarity_decay * self.stationarity
        return Penalty(
            min(settings.weight_growth * self.weight, settings.max_weight),
            self.equalities + self.weight * outcome.equalities,
            (self.inequalities + self.weight * outcome.inequalities).clip(0),
            max(stationarity, settings.optimality * outcome.size),
        )


class Point(Protocol):
    @property
    def outcome(self) -> Outcome: ...


P = TypeVar("P", bound=Point)


@dataclass(frozen=True)
class Step(Generic[P]):
    """A subproblem's solution."""

    predicted: Outcome
    take: Callable[[], P | None]  # the candidate; None where it cannot be evaluated


# Solves the convex model about a reference, for a penalty and a radius; None where that fails.
Subproblem = Callable[[P, Penalty, float], Step[P] | None]
Observer = Callable[[Iteration, P], None]  # told of each iteration, and the reference after it


class Status(Enum):
    CONVERGED = "converged"
    ITERATION_LIMIT = "it reached the iteration limit; raise solver.max_iterations to go on"
    STALLED = "no step, however small, was an improvement"
    INFEASIBLE = "the violation stopped falling under the steepest penalty"
    UNSOLVED = "the solver failed on the convex subproblem"


@dataclass(frozen=True)
class Result(Generic[P]):
    status: Status
    point: P  # the last reference or, unless converged, the best feasible one if there was any
    penalty: Penalty
    radius: float
    history: tuple[Iteration, ...]


def minimise(
    subproblem: Subproblem[P],
    start: P,
    settings: Settings,
    observer: Observer[P] | None = None,
    resume: Result[P] | None = None,
) -> Result[P]:
    """Run from `start`. With `resume`, keep the penalty and radius of a similar problem."""
    current, radius, history = start, settings.radius, []
    penalty = Penalty.initial(start.outcome, settings.weight)
    if resume:
        known = resume.penalty.inequalities  # any that were added since come last
        penalty.inequalities[: len(known)] = known
        penalty = replace(resume.penalty, inequalities=penalty.inequalities, stationarity=math.inf)
        radius = resume.radius
    status, best = Status.ITERATION_LIMIT, None

    for _ in range(settings.max_iterations):
        step = subproblem(current, penalty, radius)
        trial = step.take() if step else None
        merit = penalty.merit(current.outcome)
        predicted = merit - penalty.merit(step.predicted) if step else None
        actual = merit - penalty.merit(trial.outcome) if trial else None
        tolerance = settings.optimality * current.outcome.size
        accepted, next_radius = settings.judge(_ratio(actual, predicted, tolerance), radius)
        if trial and accepted:
            current = trial

        outcome = current.outcome
        setting = float(radius), float(penalty.weight)  # as they would read back from a file
        last = Iteration(outcome.cost, outcome.violation, predicted, actual, *setting, accepted)
        history.append(last)
        if observer:
            observer(last, current)
        feasible = outcome.violation <= settings.feasibility
        if feasible and (best is None or outcome.cost < best.outcome.cost):
            best = current
        # While the region is still growing, it is the region that keeps the changes small.
        tolerance /= 5 if next_radius > radius else 1
        if ending := _ending(history, feasible, tolerance, settings):
            status = ending
            break
        if accepted and actual is not None:
            penalty = penalty.updated(outcome, actual, settings)
        radius = next_radius

    point = current if status is Status.CONVERGED or best is None else best
    return Result(status, point, penalty, radius, tuple(history))


def _ratio(actual: float | None, predicted: float | None, tolerance: float) -> float:
    """ρ. Two changes that are both lost in the solver's rounding agree."""
    if actual is None or predicted is None or not math.isfinite(actual):
        return -math.inf
    if max(abs(actual), abs(predicted)) <= 1e-3 * tolerance:
        return 1.0
    return actual / predicted if predicted > 0 else -math.inf


def _ending(
    history: list[Iteration], feasible: bool, tolerance: float, settings: Settings
) -> Status | None:
    last = history[-1]
    out_of_tries = len(history) == settings.max_iterations or last.radius <= settings.min_radius
    failures = [each.predicted is None for each in history[-MAX_FAILURES:]]
    if all(failures) and (len(failures) == MAX_FAILURES or out_of_tries):
        return Status.UNSOLVED
    # A small ΔJ alone may only mean a poor step, so the model must promise little as well.
    changes = [last.predicted, last.actual] if last.accepted else [last.predicted]
    if feasible and all(change is not None and abs(change) <= tolerance for change in changes):
        return Status.CONVERGED
    if not last.accepted and last.radius <= settings.min_radius:
        return Status.STALLED
    if last.weight >= settings.max_weight and not feasible and last.accepted and last.actual:
        penalty = last.weight / 2 * last.violation**2
        if abs(last.actual) < 1e-4 * penalty:
            return Status.INFEASIBLE
    return None
