"""What an engine offers to the design's loop, and what that loop keeps of each solve."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ground.convex.scvx import Status
from ground.solving.forecast import Forecast
from ground.steering.bounds import Bound, Statistic
from ground.steering.flying.rules import Rule
from ground.steering.policy import Policy

COST_GAP = 0.05  # an engine that misjudges its cost by more has been optimising an illusion


@dataclass(frozen=True)
class Solution:
    policy: Policy
    status: Status
    feasible: bool  # within its bounds, as the engine sees them
    cost: float  # the objective's value, likewise
    unsolved: bool = False  # whether the conic solver failed on every subproblem


class Engine(Protocol):
    """It holds a policy, which each solve improves."""

    name: str = "riccati"  # as in `method.engine`
    title: str = "Riccati passes"  # as in the progress
    rule: Rule | None = None  # its points, if it has any
    paper: bool = False  # whether it has the paper's formulation
    notes: tuple[str, ...] = ()  # for the user
    margin_factor: float = 1.0  # on the reserves, as far as the engine can tell what they cost

    def statistics(self) -> list[Statistic]:
        """Of each limit under its policy, as the engine sees it."""

    def solve(self, bounds: list[Bound]) -> Solution | None:
        """None where it loses the path."""

    def tighter_policies(self) -> Iterator[Policy]:
        """Dearer policies with smaller errors, if the engine can find some.

        Those are nearer to Gaussian, so a limit on their shape is easier to meet from there.
        """
        return iter(())

    def widened(self) -> "Engine | None":
        """The engine with the burns at close approaches too, if they promise a saving."""
        return None

    def saving(self) -> float:
        """The share of the mean ΔV that the objective "expected_dv" would save, if it can tell."""
        return 0.0


class Rung(NamedTuple):
    """A solve to be made."""

    engine: Engine
    bounds: list[Bound]
    reason: str = ""  # why the one before it would not do


@dataclass
class Attempt:
    """One solve, and what the dense check says of it."""

    engine: Engine
    bounds: list[Bound]
    reason: str
    iterations: int  # since the design began
    solution: Solution | None
    check: Forecast | None  # None where there was none, or a point was lost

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
    def merit(self) -> float:
        return self.check.merit if self.check else np.inf

    @property
    def misjudged(self) -> bool:
        """Whether the engine loses sight of some flights, or of the cost."""
        if self.check is None or self.solution is None:
            return True
        return (
            abs(self.check.cost - self.solution.cost)
            > COST_GAP * self.check.cost + self.check.cost_floor
        )
