"""The filter's flights in the forms that the dense check and SCvx* take."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.problem.mission import Mission
from ground.steering.dense.coasting import Coast, largest_measures
from ground.steering.dense.flights import Crowd, LostPoint, pooled_weights, starting_rules, watched
from ground.steering.filtered.flight import FilteredFlights, fly_filtered
from ground.steering.filtered.knowledge import TrackedPath
from ground.steering.rollout import Law, Policy, Rule
from ground.world.noise import Noise
from ground.world.plant import Plant


def fly_dense_filtered(
    mission: Mission, path: TrackedPath, policy: Policy, count: int
) -> Iterator[Crowd]:
    """As `fly_dense`, where each point has its own filter."""
    rules = starting_rules(mission, count)
    weights, limits = pooled_weights(rules), watched(mission)
    # The filters fly as one cloud, whose second half is the opposite of its first.
    order = np.arange(len(weights)).reshape(len(rules), 2, -1).swapaxes(0, 1).ravel()
    start = Cloud(np.vstack([rule.start.points for rule in rules])[order], weights[order])
    values = mission.plant.constants(np.vstack([rule.normals[0] for rule in rules]))
    given = None if values is None else values[order]
    flown, back = _flown(fly_filtered(path, start, policy.law, 1, None, given)), np.argsort(order)

    def pooled(part: str, node: int) -> FloatArray:
        return getattr(flown, part)[node, back]

    for node in range(len(mission.times)):
        crowd = Crowd(node, weights, pooled("states", node), pooled("estimates", node))
        if node < len(policy.gain):
            delivered = pooled("delivered", node)
            crowd = replace(crowd, commands=pooled("commands", node), delivered=delivered)
            if limits:
                coast = Coast(mission, node, *mission.plant.fire(crowd.states, delivered), values)
                crowd = replace(crowd, peaks=largest_measures(coast, limits, weights)[1])
        yield crowd


def with_filter_errors(plant: Plant, rule: Rule, path: TrackedPath, law: Law) -> tuple[Plant, Rule]:
    """A plant and points that repeat the errors and disturbances of filtered flights under `law`.

    A filter's error hardly depends on the gains, so SCvx* may hold each point's fixed.
    """
    columns, nx = plant.columns, plant.dynamics.nx
    constants, execution = (rule.normals[..., columns[name]] for name in ("constants", "execution"))
    values = plant.constants(rule.normals[0])
    given = execution if execution.size else None
    flown = _flown(fly_filtered(path, rule.start, law, 0, given, values))
    segments = zip(flown.states, flown.delivered, constants, strict=False)
    ends = [plant.calm().advance(node, *segment) for node, segment in enumerate(segments)]
    errors, jumps = (flown.estimates - flown.states)[:-1], flown.states[1:] - ends
    noise = Noise(np.eye(nx), plant.noise.execution, (np.zeros((nx, 0)), np.eye(nx)))
    normals = np.concatenate([constants, errors, execution, jumps], axis=2)
    return Plant(plant.dynamics, noise, plant.times), replace(rule, normals=normals)


def _flown(flights: FilteredFlights | None) -> FilteredFlights:
    if flights is None:
        raise LostPoint
    return flights
