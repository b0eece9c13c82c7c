"""The navigators of a chunk of flights, fed on simulated measurements of the true states.

A navigator sees only times, measurements and commanded burns. This file keeps the order of events.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ground.points.arrays import FloatArray, IntArray
from onboard_sim.flying.navigators import Claim, Navigator, Navigators
from onboard_sim.flying.noise import Draws, Source
from onboard_sim.flying.tracking import Tracking


@dataclass(frozen=True)
class Navigation:
    """A navigator, and what it is told."""

    navigator: Navigator
    tracking: Tracking
    clock: IntArray  # (nodes,), their times as flight code counts them
    times: FloatArray  # the same, as the model does
    ages: Mapping[int, int]  # by node, how much older an estimate it is handed, in microseconds
    resets: frozenset[int]  # the nodes after whose burns the processor is reset
    # (nodes, nx), the design's forecast of the sigma of the estimate's error on each axis. It
    # stands for the claim of a navigator that makes none.
    forecast: FloatArray | None
    curved: bool  # whether it is the exported one, and takes measurements that may be nonlinear
    notes: tuple[str, ...]

    @property
    def copies(self) -> int:
        """The most navigators that one flight has at once."""
        segments = np.searchsorted(self.clock, self.tracking.clock)
        return 1 + int((self.tracking.serves - segments).max(initial=0)) + bool(self.resets)


@dataclass
class _Solution:
    """The flights' navigators, with no measurement that first serves after the node `serves`."""

    navigators: Navigators
    serves: int


class Filters:
    """Before the navigators take a measurement that is past a node's cut-off, a copy is set aside
    for that node. It is told of the same burns, and of no more measurements.
    """

    def __init__(self, plan: Navigation, draws: Draws) -> None:
        self._plan, self._draws, channels = plan, draws, plan.tracking.channels
        # The last is the one that measures.
        self._solutions = [_Solution(plan.navigator.start(draws.count), 0)]
        normals = draws.normals(Source.BIAS, 0, len(channels)).T
        pairs = zip(channels, normals, strict=True)
        self._biases = [channel.bias + channel.actual.bias_sigma * each for channel, each in pairs]
        self.counts = np.zeros(2, np.int64)  # scalar measurements taken, and rejected

    def measure(self, time: float, states: FloatArray) -> None:
        """Take the measurements of this time, in order, on the true `states`."""
        tracking, latest = self._plan.tracking, self._solutions[-1]
        for index in range(
            *(tracking.times.searchsorted(time, side) for side in ("left", "right"))
        ):
            if (serves := int(tracking.serves[index])) > latest.serves:
                self._solutions.insert(-1, _Solution(latest.navigators.copy(), latest.serves))
                latest.serves = serves
            if (values := tracking.exact(index, states)) is None:
                continue
            self._add_errors(index, values)
            channel = tracking.instruments[tracking.instrument[index]].channel
            rejected = latest.navigators.measure(int(tracking.clock[index]), channel, values)
            self.counts += values.shape[1] * np.count_nonzero(~np.isnan(values[:, 0])), rejected

    def _add_errors(self, index: int, values: FloatArray) -> None:
        tracking = self._plan.tracking
        for column, scalar in enumerate(tracking.instruments[tracking.instrument[index]].scalars):
            normals = self._draws.normals(Source.MEASUREMENT, tracking.entry[index] + column, 1)
            noise = tracking.channels[scalar].actual.sigma * normals[:, 0]
            values[:, column] += self._biases[scalar] + noise

    def hand_over(self, node: int) -> tuple[FloatArray, Claim | None]:
        """What the controller is told at `node`, and what is claimed of the state there."""
        plan, time = self._plan, int(self._plan.clock[node])
        navigators = [each for each in self._solutions if each.serves <= node][-1].navigators
        told, claim = (
            navigators.predict(time - plan.ages.get(node, 0)),
            navigators.uncertainty(time),
        )
        if claim is None and plan.forecast is not None:
            states = navigators.predict(time)
            claim = Claim(states, np.tile(np.diag(plan.forecast[node]), (len(states), 1, 1)))
        return told, claim

    def burn(self, node: int, commands: FloatArray | None) -> None:
        """`commands` is None at a node that may not burn."""
        # From here on, only what the next node or a later one will be handed is needed.
        self._solutions[-1].serves = max(self._solutions[-1].serves, node + 1)
        while len(self._solutions) > 1 and self._solutions[1].serves <= node + 1:
            self._solutions.pop(0).navigators.discard()
        for solution in self._solutions:
            if commands is not None:
                solution.navigators.burn(int(self._plan.clock[node]), commands)
            if node in self._plan.resets:
                lost, solution.navigators = solution.navigators, solution.navigators.copy()
                lost.discard()

    def close(self) -> None:
        for solution in self._solutions:
            solution.navigators.discard()
