"""An extended Kalman filter for each flight, on simulated measurements of its true state.

The filter knows the design's forces and noise, whatever the truth's are. Its arithmetic is in
templates/host/filter.h.jinja; this file keeps the order of events.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ground.points.arrays import FloatArray, IntArray
from ground.points.cloud import covariance_root
from ground.problem.mission import Mission
from ground.world.noise import Noise
from ground.world.tracking.filter import Errors, Filter
from onboard_sim.flying.compiled.flow import Flow
from onboard_sim.flying.noise import Draws, Source, execution_roots, fired
from onboard_sim.flying.timeline import Timeline


@dataclass(frozen=True)
class Sensor:
    """A channel's errors, and how the filter takes them."""

    actual: Errors
    bias: float
    row: int  # of the filter's estimate of the bias; −1 if it has none
    tuning: FloatArray  # the assumed variance, the underweighting and the gate


@dataclass(frozen=True)
class Navigator:
    """A filter and its tracking as plain data. The arrays by entry are those of `Filter`."""

    flow: Flow
    prior: FloatArray  # a point of the flow, before any coast
    coast: float
    noise: Noise
    impulse: FloatArray | None
    sensors: tuple[Sensor, ...]
    times: FloatArray
    channel: IntArray
    parameters: FloatArray
    serves: IntArray


def navigator_of(
    assumed: Mission, tracking: Filter, flow: Flow, untracked: Collection[int]
) -> Navigator:
    """Without the measurements that would first serve the nodes `untracked`."""
    dynamics, prior = assumed.dynamics, np.zeros(flow.shape)
    nx, row = dynamics.nx, len(dynamics.system.rates)
    prior[:nx, 0] = assumed.initial.mean
    prior[:nx, 1 : 1 + nx] = covariance_root(assumed.initial.covariance)
    for index, constant in enumerate(dynamics.constants, row - len(dynamics.constants)):
        prior[index, [0, 1 + index]] = constant.mean, constant.sigma
    sensors = []
    for channel in tracking.channels:
        tuning = np.array([channel.assumed.sigma**2, tracking.underweighting, tracking.gate])
        estimated = channel.assumed.bias_sigma > 0
        sensors.append(Sensor(channel.actual, channel.bias, row if estimated else -1, tuning))
        if estimated:
            prior[row, 1 + row] = channel.assumed.bias_sigma
            row += 1
    kept = ~np.isin(tracking.serves, list(untracked))
    return Navigator(
        flow=flow,
        prior=prior,
        coast=assumed.coast,
        noise=assumed.plant.noise,
        impulse=dynamics.impulse,
        sensors=tuple(sensors),
        times=tracking.times[kept],
        channel=tracking.channel[kept],
        parameters=np.ascontiguousarray(tracking.parameters[kept], float),
        serves=tracking.serves[kept],
    )


@dataclass
class _Solution:
    """The flights' filters at one time, with no measurement that first serves after `serves`."""

    points: FloatArray  # (count, rows, columns)
    time: float
    serves: int


class Filters:
    """The filters of a chunk of flights.

    Before they take a measurement that is past a node's cut-off, a copy is set aside for that node.
    It goes on through the same coasts and burns, without measurements.
    """

    def __init__(self, plan: Navigator, timeline: Timeline, draws: Draws) -> None:
        self._plan, self._timeline, self._draws = plan, timeline, draws
        self._nx = len(plan.noise.white)
        points = np.tile(plan.prior, (draws.count, 1, 1))
        for legs in timeline.legs(-plan.coast, 0, noisy=False):
            plan.flow.carry(points, legs)
        self._solutions = [_Solution(points, 0.0, 0)]  # the last is the one that measures
        normals = draws.normals(Source.BIAS, 0, len(plan.sensors)).T
        pairs = zip(plan.sensors, normals, strict=True)
        self._biases = [sensor.bias + sensor.actual.bias_sigma * each for sensor, each in pairs]
        self.counts = np.zeros(2, np.int64)  # measurements taken, and rejected

    def measure(self, time: float, states: FloatArray) -> None:
        """Take the measurements of this time, singly and in order, on the true `states`."""
        times = self._plan.times
        for entry in range(times.searchsorted(time), times.searchsorted(time, "right")):
            self._update(entry, states)

    def _update(self, entry: int, states: FloatArray) -> None:
        plan, latest = self._plan, self._solutions[-1]
        time, channel, serves = plan.times[entry], int(plan.channel[entry]), int(plan.serves[entry])
        self._carry(latest, time)
        if serves > latest.serves:
            self._solutions.insert(-1, replace(latest, points=latest.points.copy()))
            latest.serves = serves
        sensor, normals = plan.sensors[channel], self._draws.normals(Source.MEASUREMENT, entry, 1)
        errors = self._biases[channel] + sensor.actual.sigma * normals[:, 0]
        plan.flow.measure(
            latest.points,
            *(np.ascontiguousarray(states), errors, channel, sensor.row),
            *(time, plan.parameters[entry], sensor.tuning, self.counts),
        )

    def arrive(self, node: int) -> None:
        """Carry every solution to the end of the segment before `node`."""
        jump = self._plan.noise.jump
        for solution in self._solutions:
            self._carry(solution, self._timeline.nodes[node])
            if jump.size:
                self._widen(solution, slice(self._nx), jump)

    def hand_over(self, node: int) -> tuple[FloatArray, FloatArray]:
        """The estimates (count, nx) for `node`, and lower triangular roots of their covariances."""
        solution = [each for each in self._solutions if each.serves <= node][-1]
        self._widen(solution, slice(0), np.zeros((0, 0)))
        state = solution.points[:, : self._nx]
        return state[:, :, 0].copy(), state[:, :, 1 : 1 + self._nx]

    def burn(self, node: int, commands: FloatArray) -> None:
        gates, impulse, nx = self._plan.noise.execution, self._plan.impulse, self._nx
        burns = fired(gates, commands) if gates else commands
        rows = slice(nx, nx + burns.shape[1]) if impulse is None else slice(nx)
        # From here on, only what the next node or a later one will be handed is needed.
        self._solutions[-1].serves = max(self._solutions[-1].serves, node + 1)
        while len(self._solutions) > 1 and self._solutions[1].serves <= node + 1:
            del self._solutions[0]
        for solution in self._solutions:
            if impulse is None:
                solution.points[:, rows] = 0
                solution.points[:, rows, 0] = burns
            else:
                solution.points[:, rows, 0] += burns @ impulse.T
            if gates:
                roots = execution_roots(gates, burns)
                self._widen(solution, rows, roots if impulse is None else impulse @ roots)

    def _carry(self, solution: _Solution, time: float) -> None:
        white = self._plan.noise.white
        for legs in self._timeline.legs(solution.time, time, bool(white.size)):
            self._plan.flow.carry(solution.points, legs, white)
        solution.time = time

    def _widen(self, solution: _Solution, rows: slice, roots: FloatArray) -> None:
        columns = np.zeros((*solution.points.shape[:2], roots.shape[-1]))
        columns[:, rows] = roots
        self._plan.flow.widen(solution.points, columns)
