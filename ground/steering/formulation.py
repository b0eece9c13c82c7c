"""What a formulation of moment steering offers to the SCvx* loop."""

from typing import Protocol, TypeVar

from ground.convex.scvx import Penalty, Point, Step
from ground.steering.flying.flight import Rollout
from ground.steering.scaled_problem import ScaledProblem
from ground.steering.screening import ConvexModel


class Iterate(Point, Protocol):
    @property
    def rollout(self) -> Rollout: ...

    def model(self, radius: float) -> ConvexModel:
        """The convex model about this iterate, within a trust region."""


T = TypeVar("T", bound=Iterate)


class Formulation(Protocol[T]):
    @property
    def scaled(self) -> ScaledProblem: ...

    def start(self, rollout: Rollout) -> T:
        """The iterate that has these points and this policy."""

    def solve(self, reference: T, penalty: Penalty, radius: float) -> Step[T] | None:
        """The step that solves the convex model, or None where the solver fails."""

    def flown(self, iterate: T) -> Rollout | None:
        """The points under the iterate's policy, or None where one is lost."""
