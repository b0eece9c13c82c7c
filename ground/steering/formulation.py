"""What a formulation of moment steering offers to the SCvx* loop."""

from typing import Protocol, TypeVar

from ground.convex.scvx import Penalty, Point, Step
from ground.steering.nominal import Nominal
from ground.steering.rollout import Policy, Rollout
from ground.steering.screening import Model


class Iterate(Point, Protocol):
    @property
    def rollout(self) -> Rollout: ...

    def model(self, radius: float) -> Model:
        """The convex model about this iterate, within a trust region."""


T = TypeVar("T", bound=Iterate)


class Formulation(Protocol[T]):
    def start(self, nominal: Nominal, policy: Policy | None, weight: float) -> T | None:
        """The first iterate, from `policy` if it can be flown. `weight` prices violations."""

    def solve(self, reference: T, penalty: Penalty, radius: float) -> Step[T] | None:
        """The step that solves the convex model, or None where the solver fails."""

    def flown(self, iterate: T) -> Rollout | None:
        """The points under the iterate's policy, or None where one is lost."""
