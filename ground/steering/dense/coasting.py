"""Dense points watched over a segment, for the limits that apply at all times."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ground.goals.limits.base import ChanceLimit
from ground.points.arrays import FloatArray
from ground.points.cloud import covariance_root
from ground.problem.mission import Mission
from ground.steering.between import sample_times
from ground.steering.dense.draws import Draws
from ground.steering.dense.fitted_flow import FittedFlow
from ground.world.white_noise import white_covariances

SCOUTS = 64  # the points that choose the times at which all are measured
SAG = 0.03  # sigmas by which a measure may leave its chord; a peak is missed by a quarter of it
REACH = 6.0  # sigmas from the bound, beyond which a measure needs no close watching
MAX_HALVINGS = 8
STREAM = 1000  # with the node's number added; beyond those of the replicates


@dataclass(frozen=True)
class Coast:
    """Points just after a node's burn."""

    mission: Mission
    node: int
    states: FloatArray  # (count, nx)
    held: FloatArray | None
    constants: FloatArray | None

    @cached_property
    def variables(self) -> FloatArray:
        """All that the integrator carries, (count, size)."""
        parts = [part for part in (self.states, self.held, self.constants) if part is not None]
        return np.hstack(parts) if len(parts) > 1 else self.states


def largest_measures(
    coast: Coast, limits: list[ChanceLimit], weights: FloatArray
) -> tuple[FloatArray, dict[int, FloatArray]]:
    """The variables at the segment's end, disturbed, and by each limit's id its largest measure."""
    dynamics, points, times = coast.mission.dynamics, coast.variables, _watch_times(coast, limits)
    nx, flow = dynamics.nx, FittedFlow(dynamics)
    draws = Draws(np.ones(len(weights)), STREAM + coast.node)
    peaks = {id(limit): limit.measure(coast.states, times[0]) for limit in limits}
    for (start, end), added in zip(pairwise(times), _disturbances(coast, times), strict=True):
        points = flow.carry_points(points, (start, end))
        if added.any():
            points[:, :nx] += draws.take(nx, [points.T]).T @ covariance_root(added).T
        for limit in limits:
            peaks[id(limit)] = np.maximum(peaks[id(limit)], limit.measure(points[:, :nx], end))
    return points, peaks


def _disturbances(coast: Coast, times: FloatArray) -> FloatArray:
    """The covariance that is added over each interval, along the mean path."""
    dynamics, (white, jump) = coast.mission.dynamics, coast.mission.plant.noise.disturbance
    nx, path = dynamics.nx, [coast.variables.mean(axis=0)[None]]
    added = np.zeros((len(times) - 1, nx, nx))
    if white.size:
        for span in pairwise(times[:-1]):
            path.append(dynamics.flow(path[-1], *span))
        means = np.vstack(path)
        held = None if coast.held is None else means[:, nx : nx + dynamics.nu]
        added = white_covariances(dynamics, white @ white.T, times, means[:, :nx], held)
    added[-1] += jump @ jump.T
    return np.nan_to_num(added)


def _watch_times(coast: Coast, limits: list[ChanceLimit]) -> FloatArray:
    """The sample times, halved wherever a measure that is near its bound bends."""
    dynamics = coast.mission.dynamics
    times = sample_times(coast.mission, coast.node, coast.states, coast.held)
    uppers = np.array([limit.upper for limit in limits])

    def measures(points: FloatArray, time: float) -> FloatArray:
        return np.array([limit.measure(points[:, : dynamics.nx], time) for limit in limits])

    def inside(
        first: FloatArray, last: FloatArray, span: tuple[float, float], depth: int
    ) -> list[float]:
        start, end = span
        centre = dynamics.flow(first, start, middle := (start + end) / 2)
        a, b, c = measures(first, start), measures(centre, middle), measures(last, end)
        sag, sigma = np.abs(b - (a + c) / 2).max(axis=1), b.std(axis=1)
        highest = np.max([a.mean(axis=1), b.mean(axis=1), c.mean(axis=1)], axis=0) + 2 * sag
        if (
            depth == MAX_HALVINGS
            or not ((sag > SAG * sigma) & (highest + REACH * sigma > uppers)).any()
        ):
            return []
        before = inside(first, centre, (start, middle), depth + 1)
        return [*before, middle, *inside(centre, last, (middle, end), depth + 1)]

    scouts, chosen = coast.variables[:: len(coast.states) // SCOUTS + 1], [times[0]]
    for span in pairwise(times):
        first, scouts = scouts, dynamics.flow(scouts, *span)
        chosen += [*inside(first, scouts, span, 0), span[1]]
    return np.array(chosen)
