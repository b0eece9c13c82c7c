"""Limits that apply at all times, as the optimiser sees them between two nodes.

A segment is cut into windows of about a radian of motion. Each gives the optimiser one row: the
limit at the time in that window when it is nearest to being broken.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ground.convex.terms import Snapshot, Term
from ground.goals.limits.base import ChanceLimit, Limit
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.problem.mission import Mission
from ground.steering.rollout import transition

WINDOWS = 2, 24  # the fewest and the most in a segment
SAMPLES = 6  # intervals in a window, among which its worst time is sought
LEAD_IN = 0.2  # of an interval: any sooner after a node, and its burn has yet to move anything


def always(limit: Limit) -> bool:
    return isinstance(limit, ChanceLimit) and limit.always


def sample_times(mission: Mission, node: int) -> FloatArray:
    """Even times over a segment, `SAMPLES` intervals to a window, with both of its ends."""
    start, end = mission.times[node : node + 2]
    radians = mission.dynamics.pace(mission.initial.mean) * (end - start)
    windows = int(np.clip(np.ceil(radians), *WINDOWS))
    return np.linspace(start, end, windows * SAMPLES + 1)


def window_models(mission: Mission, limit: Limit, snapshot: Snapshot) -> list[list[Term]]:
    """The limit's terms at each window's worst time, in this node's states and burns."""
    if not always(limit) or snapshot.burns is None:
        return []
    models, weights = [], snapshot.states.weights
    for time in _worst_times(mission, limit, snapshot):
        ends, by_state, by_burn = transition(mission.plant, snapshot, time)
        cloud = type(snapshot.states)(ends, weights)
        (terms,) = limit.model(Snapshot(snapshot.node, cloud, cloud, None, time))
        models.append(
            [
                replace(
                    term,
                    jacobian=np.einsum("...ia,iab->...ib", term.jacobian, by_state),
                    burn_jacobian=np.einsum("...ia,iab->...ib", term.jacobian, by_burn),
                )
                for term in terms
            ]
        )
    return models


def _worst_times(mission: Mission, limit: Limit, snapshot: Snapshot) -> list[float]:
    from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

    assert snapshot.burns is not None and snapshot.normals is not None
    plant, times = mission.plant, sample_times(mission, snapshot.node)
    burns = plant.deliver(snapshot.burns.points, snapshot.normals, smooth=True)
    departure, held = plant.fire(snapshot.states.points, burns)
    constants, step = plant.constants(snapshot.normals), times[1] - times[0]

    def carry(points: FloatArray, start: float, end: float) -> FloatArray:
        return plant.dynamics.propagate(points, start, end, held, constants)

    def clearance(points: FloatArray, time: float) -> float:
        cloud = Cloud(np.nan_to_num(points), snapshot.states.weights)
        form = limit.gaussian(cloud.mean[None], np.array([time]))
        assert form is not None
        mix = form[1].reshape(form[1].shape[-2:])
        variance = np.linalg.eigvalsh(mix @ cloud.covariance @ mix.T)[-1]
        return -float(np.sum(form[0]) + max(variance, 0) ** 0.5)

    def nearest(low: int, high: int) -> float:
        earliest = times[low] + LEAD_IN * step * (low == 0)
        found = minimize_scalar(
            lambda time: clearance(carry(clouds[low], times[low], time), time),
            bounds=(earliest, times[high]),
            method="bounded",
            options={"xatol": 1e-3 * step},
        )
        return float(found.x)

    clouds = [departure]
    for start, end in pairwise(times):
        clouds.append(carry(clouds[-1], start, end))
    clearances, worst = list(map(clearance, clouds, times)), []
    for first in range(0, len(times) - 1, SAMPLES):
        best = first + int(np.argmin(clearances[first : first + SAMPLES + 1]))
        worst.append(nearest(max(best - 1, first), min(best + 1, first + SAMPLES)))
    return worst
