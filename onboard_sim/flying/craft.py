"""The true states of a chunk of flights, and the world that moves them."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import count as counting
from itertools import pairwise

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from ground.points.distribution import Distribution
from ground.world.noise import Noise
from onboard_sim.flying.compiled.flow import Flow, Legs
from onboard_sim.flying.noise import Draws, Source, execution_errors, fired
from onboard_sim.flying.timeline import Timeline


@dataclass(frozen=True)
class Truth:
    """The world in which the flights take place, as plain data."""

    flow: Flow
    timeline: Timeline
    initial: Distribution
    constants: FloatArray  # (2, constants): their means, and their sigmas
    coast: float
    noise: Noise
    impulse: FloatArray | None
    may_burn: BoolArray  # (nodes - 1,)
    fuel_weights: FloatArray  # (nodes - 1,)


class Craft:
    """The true states of a chunk of flights. Those of a lost flight are NaN."""

    def __init__(self, truth: Truth, draws: Draws, entered: BoolArray | None = None) -> None:
        """`entered` is for the flow to set, as in `Flow.carry`."""
        self._truth, self._draws, self._entered = truth, draws, entered
        self._time, self._legs = 0.0, counting()
        initial, (means, sigmas) = truth.initial, truth.constants
        self.points = np.zeros((draws.count, truth.flow.width))
        self.states = self.points[:, : len(initial.mean)]
        self.states[:] = initial.sample(draws.normals(Source.INITIAL, 0, initial.draws))
        if len(means):
            normals = draws.normals(Source.CONSTANTS, 0, len(means))
            self.points[:, -len(means) :] = means + sigmas * normals
        for legs in truth.timeline.legs(-truth.coast, 0, noisy=False):
            truth.flow.carry(self.points, legs, entered=entered)
        self._kicked = 0  # how many of the kicks are past
        self.coast(0.0)

    def burn(self, node: int, commands: FloatArray) -> FloatArray:
        """Fire the commands, and return the burns that are delivered."""
        truth, burns, (nx, nu) = self._truth, commands, (self.states.shape[1], commands.shape[1])
        if gates := truth.noise.execution:
            burns, normals = fired(gates, burns), self._draws.normals(Source.EXECUTION, node, nu)
            burns += execution_errors(gates, burns, normals)
        before = self.points.copy() if gates and gates.timing else None
        if truth.impulse is None:
            self.points[:, nx : nx + nu] = burns
        else:
            self.states += burns @ truth.impulse.T
        if gates and before is not None:
            self._mistime(node, before, gates.timing)
        return burns

    def _mistime(self, node: int, before: FloatArray, sigma: float) -> None:
        """Move each flight to where it would be, had its burn come a random time late or early.

        Flights share their times. So the gap that the burn opens is flown a little way, and the
        parabola through it is followed back by each flight's own delay.
        """
        truth, both, nx = self._truth, np.vstack([self.points, before]), self.states.shape[1]
        step, gaps = min(sigma, (truth.timeline.nodes[node + 1] - self._time) / 2), []
        for start, end in pairwise(self._time + step * np.array([0, 0, 1, 2])):
            truth.flow.carry(both, Legs.calm(start, end))
            gaps.append(both[: len(before), :nx] - both[len(before) :, :nx])
        back = -sigma / step * self._draws.normals(Source.TIMING, node, 1)
        first, second = gaps[1] - gaps[0], gaps[2] - 2 * gaps[1] + gaps[0]
        self.states += back * first + back * (back - 1) / 2 * second

    def coast(self, end: float) -> None:
        """Through each kick up to that at `end`."""
        kicks = self._truth.noise.kicks
        for index in range(self._kicked, bisect_right(kicks, end, key=lambda kick: kick.time)):
            self._carry(kicks[index].time)
            self.states[:] = self._draws.scattered(
                self.states, kicks[index].root, Source.KICK, index
            )
            self._kicked += 1
        self._carry(end)

    def _carry(self, end: float) -> None:
        truth, white = self._truth, self._truth.noise.white
        for legs in truth.timeline.legs(self._time, end, bool(white.size)):
            columns = len(legs.times) * white.shape[1]
            normals = self._draws.normals(Source.WHITE, next(self._legs), columns)
            truth.flow.carry(self.points, legs, white, normals, self._entered)
        self._time = end

    def arrive(self, node: int) -> None:
        """Coast to the end of the segment before `node`, and add the disturbance that ends it."""
        self.coast(self._truth.timeline.nodes[node])
        if (jump := self._truth.noise.jump).size:
            self.states[:] = self._draws.scattered(self.states, jump, Source.JUMP, node)
