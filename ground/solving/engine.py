"""What an engine offers to the design's loop, and what that loop keeps of each solve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ground.convex.history import Iteration
from ground.convex.scvx import Status
from ground.solving.forecast import Forecast
from ground.steering.bounds import Bound, Statistic
from ground.steering.flying.rules import Rule
from ground.steering.policy import Burning, Policy

COST_GAP = 0.05  # an engine that misjudges its cost by more has been optimising an illusion

# Told of each iteration, and of the objective's value then in its own unit.
Report = Callable[[Iteration, float], None]


@dataclass(frozen=True)
class Solution:
    policy: Policy
    status: Status
    feasible: bool  # within its bounds, as the engine sees them
    cost: float  # the objective's value, likewise
    unsolved: bool = False  # whether the conic solver failed on every subproblem


class Engine(Protocol):
    """It holds a policy, which each solve improves."""

    name: str  # as in `method.engine`
    rule: Rule | None  # its points, if it has any
    notes: tuple[str, ...]  # for the user
    margin_factor: float  # on the reserves, as far as the engine can tell what they cost

    def statistics(self) -> list[Statistic]:
        """Of each limit under its policy, as the engine sees it."""

    def solve(self, bounds: list[Bound]) -> Solution | None:
        """None where it loses the path."""


@dataclass
class Attempt:
    """One solve, and what the dense check says of it."""

    engine: Engine
    bounds: list[Bound]
    iterations: int
    solution: Solution | None
    check: Forecast | None  # None where there was none, or a point was lost
    next: str = ""  # why another followed it

    @property
    def burning(self) -> Burning | None:
        return self.solution.policy.burning if self.solution else None

    @property
    def holds(self) -> bool:
        return self.check is not None and self.check.holds

    @property
    def feasible(self) -> bool:
        """As the engine sees it, or in truth where the engine is too fearful."""
        return self.holds or (self.solution is not None and self.solution.feasible)

    @property
    def has_reserve(self) -> bool:
        return self.check is not None and all(c.has_reserve for c in self.check.constraints)

    @property
    def miss(self) -> float:
        """The largest scaled violation that exceeds its sampling error."""
        return (
            max((c.clear_miss for c in self.check.constraints), default=0) if self.check else np.inf
        )

    @property
    def misjudged(self) -> bool:
        """Whether the engine loses sight of some flights, or of the cost."""
        if self.check is None or self.solution is None:
            return True
        return (
            abs(self.check.cost - self.solution.cost)
            > COST_GAP * self.check.cost + self.check.cost_floor
        )
