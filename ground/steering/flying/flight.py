"""The one routine that flies points under a policy.

The simulator has its own account of all this, so that it can catch a mistake here.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ground.convex.terms import Snapshot
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.reading.schema import MAX_MAGNITUDE
from ground.steering.policy import Law, Policy


class LostPoint(Exception):
    """One of the points cannot be propagated."""


class Craft(Protocol):
    """Many spacecraft in flight. Each array has a row for each of them."""

    weights: FloatArray

    def look(self, node: int) -> tuple[FloatArray, FloatArray]:
        """The states at a node, and what the controller is told of them."""

    def burn(self, node: int, commands: FloatArray) -> FloatArray:
        """Fire the commands, and return the burns that they give."""

    def coast(self, node: int) -> None:
        """Go on to the next node."""


@dataclass(frozen=True)
class Arrival(Snapshot):
    """With what was fired, unless the node is the last."""

    delivered: FloatArray | None = None
    law: tuple[FloatArray, FloatArray] | None = None


def fly(craft: Craft, law: Law, segments: int) -> Iterator[Arrival]:
    """Raises LostPoint where a state or an estimate is lost."""
    for node in range(segments + 1):
        truth, told = craft.look(node)
        if not all(-MAX_MAGNITUDE < a.min() <= a.max() < MAX_MAGNITUDE for a in (truth, told)):
            raise LostPoint
        states = Cloud(truth, craft.weights)
        estimates = states if told is truth else Cloud(told, craft.weights)
        if node == segments:
            yield Arrival(node, states, estimates, None)
            return
        feedforward, gain = law(node, estimates)
        commands = Cloud(feedforward + estimates.deviations @ gain.T, craft.weights)
        delivered = craft.burn(node, commands.points)
        yield Arrival(node, states, estimates, commands, delivered, (feedforward, gain))
        craft.coast(node)


@dataclass(frozen=True)
class Rollout:
    """A whole flight."""

    snapshots: list[Arrival]

    @cached_property
    def policy(self) -> Policy:
        laws = [each.law for each in self.snapshots if each.law]
        means = np.array([each.estimates.mean for each in self.snapshots])
        return Policy(means, *map(np.array, zip(*laws, strict=True)))

    @cached_property
    def path(self) -> FloatArray:
        """(nodes, count, nx)"""
        return np.array([each.states.points for each in self.snapshots])
