"""Sigma points flown through the plant under a policy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ground.convex.terms import Snapshot
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.reading.schema import MAX_MAGNITUDE
from ground.world.plant import Plant


@dataclass(frozen=True)
class Rule:
    """The points that stand for all the randomness of a mission."""

    name: str
    start: Cloud  # at node 0
    normals: FloatArray  # (nodes - 1, count, plant.draws)

    def __str__(self) -> str:
        return f"{len(self.start.weights)} {self.name} points"


@dataclass(frozen=True)
class Policy:
    mean: FloatArray  # (nodes, nx)
    feedforward: FloatArray  # (nodes - 1, nu)
    gain: FloatArray  # (nodes - 1, nu, nx)

    def law(self, node: int, estimates: Cloud) -> tuple[FloatArray, FloatArray]:
        """The same policy, written about the mean of these estimates."""
        gain = self.gain[node]
        return self.feedforward[node] + gain @ (estimates.mean - self.mean[node]), gain


class Means(NamedTuple):
    """Of a flight of points."""

    states: FloatArray  # (nodes, nx)
    estimates: FloatArray  # (nodes, nx)
    commands: FloatArray  # (nodes - 1, nu)


@dataclass(frozen=True)
class Rollout:
    snapshots: list[Snapshot]
    policy: Policy

    @cached_property
    def path(self) -> FloatArray:
        """(nodes, count, nx)"""
        return np.array([snapshot.states.points for snapshot in self.snapshots])

    @property
    def means(self) -> Means:
        states = np.array([snapshot.states.mean for snapshot in self.snapshots])
        return Means(states, self.policy.mean, self.policy.feedforward)


# The feedforward and the gain at a node, which may depend on the points that arrive there.
Law = Callable[[int, Cloud], tuple[FloatArray, FloatArray]]


def roll_out(plant: Plant, rule: Rule, law: Law, path: FloatArray | None = None) -> Rollout | None:
    """None where a point is lost. Given a `path` (nodes, count, nx), the points jump to it."""
    states, snapshots, laws = rule.start, [], []
    for node, normals in enumerate(rule.normals):
        estimates = states
        if plant.noise.navigation.size:
            estimates = Cloud(plant.estimate(states.points, normals), states.weights)
        feedforward, gain = law(node, estimates)
        commands = feedforward + estimates.deviations @ gain.T
        commanded = Cloud(commands, states.weights)
        snapshots.append(Snapshot(node, states, estimates, commanded, plant.times[node], normals))
        laws.append((feedforward, gain))
        if path is None:
            burns = plant.deliver(commands, normals, smooth=True)
            states = Cloud(plant.advance(node, states.points, burns, normals), states.weights)
        else:
            states = Cloud(path[node + 1], states.weights)
        if not np.abs(states.points).max() < MAX_MAGNITUDE:
            return None
    snapshots.append(Snapshot(len(snapshots), states, states, None, plant.times[-1]))
    means = np.array([snapshot.estimates.mean for snapshot in snapshots])
    return Rollout(snapshots, Policy(means, *map(np.array, zip(*laws, strict=True))))


class Transition(NamedTuple):
    """One segment, linearised about each point."""

    ends: FloatArray  # (count, nx)
    state: FloatArray  # A, (count, nx, nx)
    burn: FloatArray  # B, (count, nx, nu), per commanded burn


def transition(plant: Plant, snapshot: Snapshot, until: float | None = None) -> Transition:
    """To the next node, or to a time before it and then without the segment's disturbance."""
    assert snapshot.burns is not None and snapshot.normals is not None
    commands, normals = snapshot.burns.points, snapshot.normals
    departure = snapshot.node, snapshot.states.points, plant.deliver(commands, normals, smooth=True)
    if until is None:
        ends, state, burn = plant.linearise(*departure, normals)
    else:
        ends, state, burn = plant.coast(*departure, normals, until)
    if plant.noise.execution and commands.any():
        burn = burn @ plant.delivery_jacobian(commands, normals)
    return Transition(ends, state, burn)
