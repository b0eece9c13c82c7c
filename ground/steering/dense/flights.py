"""Independent sets of weighted points, flown together one node at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ground.goals.limits.base import ChanceLimit
from ground.points.arrays import FloatArray
from ground.problem.mission import Mission
from ground.reading.schema import MAX_MAGNITUDE
from ground.steering.between import always
from ground.steering.dense.coasting import Coast, largest_measures
from ground.steering.dense.draws import Draws
from ground.steering.dense.fitted_flow import FittedFlow
from ground.steering.rollout import Policy, Rule
from ground.steering.rules import sampled_rule

REPLICATES = 8


class LostPoint(Exception):
    """One of the points cannot be propagated."""


@dataclass(frozen=True)
class Crowd:
    """The points at one node. Each array has the replicates one after another along axis 0."""

    node: int
    weights: FloatArray  # (count,), summing to one
    states: FloatArray  # (count, nx)
    estimates: FloatArray
    commands: FloatArray | None = None  # (count, nu); None at the last node
    delivered: FloatArray | None = None
    # By the id of each limit that always applies, its largest measure up to the next node.
    peaks: dict[int, FloatArray] = field(default_factory=dict)


def starting_rules(mission: Mission, count: int) -> list[Rule]:
    """For each replicate, `count` states at node 0 with the draws of their constants."""
    calm = replace(mission, plant=mission.plant.calm())
    return [sampled_rule(calm, count, stream) for stream in range(1, REPLICATES + 1)]


def pooled_weights(rules: list[Rule]) -> FloatArray:
    return np.concatenate([rule.start.weights for rule in rules]) / len(rules)


def watched(mission: Mission) -> list[ChanceLimit]:
    """The limits that apply between the nodes too."""
    return [each for each in mission.limits if isinstance(each, ChanceLimit) and always(each)]


def fly_dense(mission: Mission, policy: Policy, count: int) -> Iterator[Crowd]:
    """`count` points in each replicate, with the burns as they are really delivered."""
    rules = starting_rules(mission, count)
    weights, states = pooled_weights(rules), np.vstack([rule.start.points for rule in rules])
    plant = mission.plant
    constants = np.vstack([rule.normals[0] for rule in rules])
    sources = [Draws(rule.start.weights, stream) for stream, rule in enumerate(rules, 1)]
    fresh, limits = plant.draws - constants.shape[1], watched(mission)
    # A fit's error is small against a sigma, but not against a limit on a higher moment.
    exact = any(getattr(limit, "order", 2) > 2 for limit in mission.limits)
    flow, normals = FittedFlow(plant.dynamics), constants
    for node, span in enumerate(zip(plant.times, plant.times[1:], strict=False)):
        if fresh:
            present = np.split(np.hstack([states, constants]).T, REPLICATES, axis=1)
            draws = [
                source.take(fresh, [its]) for source, its in zip(sources, present, strict=True)
            ]
            normals = np.hstack([constants, np.hstack(draws).T])
        estimates = plant.estimate(states, normals)
        commands = policy.feedforward[node] + (estimates - policy.mean[node]) @ policy.gain[node].T
        delivered, peaks = plant.deliver(commands, normals), dict[int, FloatArray]()
        departure, held = plant.fire(states, delivered)
        coast = Coast(mission, node, departure, held, plant.constants(normals))
        if limits:
            ends, peaks = largest_measures(coast, limits, weights)
        elif exact:
            ends = plant.dynamics.flow(coast.variables, *span)
        else:
            ends = flow.carry_points(coast.variables, span)
        yield Crowd(node, weights, states, estimates, commands, delivered, peaks)
        ends = ends[:, : plant.dynamics.nx]
        states = ends if limits else plant.disturb(node, ends, normals)
        if not np.abs(states).max() < MAX_MAGNITUDE:
            raise LostPoint
    yield Crowd(len(policy.gain), weights, states, states)
