"""Sigma points flown through the plant under a policy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ground.arrays import FloatArray
from ground.cloud import Cloud
from ground.plant import Plant
from ground.schema import MAX_MAGNITUDE
from ground.terms import Stage


@dataclass(frozen=True)
class Rule:
    """The points that stand for all the randomness of a mission."""

    name: str
    start: Cloud  # at node 0
    normals: FloatArray  # (nodes - 1, count, plant.draws)


@dataclass(frozen=True)
class Policy:
    mean: FloatArray  # (nodes, nx)
    feedforward: FloatArray  # (nodes - 1, nu)
    gain: FloatArray  # (nodes - 1, nu, nx)

    def law(self, node: int, estimates: Cloud) -> tuple[FloatArray, FloatArray]:
        """The same policy, written about the mean of these estimates."""
        gain = self.gain[node]
        return self.feedforward[node] + gain @ (estimates.mean - self.mean[node]), gain


@dataclass(frozen=True)
class Flight:
    stages: list[Stage]
    policy: Policy

    @cached_property
    def path(self) -> FloatArray:
        """(nodes, count, nx)"""
        return np.array([stage.states.points for stage in self.stages])


# The feedforward and the gain at a node, which may depend on the points that arrive there.
Law = Callable[[int, Cloud], tuple[FloatArray, FloatArray]]


def roll_out(
    plant: Plant, rule: Rule, law: Law, path: FloatArray | None = None, smooth: bool = True
) -> Flight | None:
    """None where a point is lost. Given a `path` (nodes, count, nx), the points jump to it."""
    states, stages, laws = rule.start, [], []
    for node, normals in enumerate(rule.normals):
        estimates = states
        if plant.noise.navigation.size:
            estimates = Cloud(plant.estimate(states.points, normals), states.weights)
        feedforward, gain = law(node, estimates)
        commands = feedforward + estimates.deviations @ gain.T
        stages.append(Stage(node, states, estimates, Cloud(commands, states.weights)))
        laws.append((feedforward, gain))
        if path is None:
            burns = plant.deliver(commands, normals, smooth)
            states = Cloud(plant.advance(node, states.points, burns, normals), states.weights)
        else:
            states = Cloud(path[node + 1], states.weights)
        if not np.abs(states.points).max() < MAX_MAGNITUDE:
            return None
    stages.append(Stage(len(stages), states, states, None))
    means = np.array([stage.estimates.mean for stage in stages])
    return Flight(stages, Policy(means, *map(np.array, zip(*laws, strict=True))))


class Transition(NamedTuple):
    """One segment, linearised about each point."""

    ends: FloatArray  # (count, nx)
    state: FloatArray  # A, (count, nx, nx)
    burn: FloatArray  # B, (count, nx, nu), per commanded burn


def transition(plant: Plant, rule: Rule, stage: Stage) -> Transition:
    assert stage.burns is not None
    commands, normals = stage.burns.points, rule.normals[stage.node]
    burns = plant.deliver(commands, normals, smooth=True)
    ends, state, burn = plant.linearise(stage.node, stage.states.points, burns, normals)
    if plant.noise.execution:
        burn = burn @ plant.delivery_jacobian(commands, normals)
    return Transition(ends, state, burn)
