"""Closed-loop flights, in chunks that any worker can fly alone."""

from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np

from ground.goals.limits.base import ChanceLimit, MomentLimit
from ground.points.arrays import FloatArray, IntArray
from ground.problem.mission import Mission
from ground.problem.scenario import Scenario, mission_of
from onboard_sim.flying.controller import Controller
from onboard_sim.flying.flow import CompiledDynamics
from onboard_sim.flying.noise import Draws, Source, execution_errors, fired, sizes
from onboard_sim.flying.sums import Sums

BATCHES = 64  # equal shares of the flights, from whose scatter the sampling errors come
CHUNK = 8192  # the most flights that are in memory at once, for each worker
SCATTER = 2000  # the flights whose final states are kept
LOST = 1e30  # beyond this a state's eighth power would overflow
KICKS = 16  # of white noise in a segment


@dataclass(frozen=True)
class Tally:
    """What some flights did at each node. A flight counts up to the node after which it is lost."""

    states: Sums  # (nodes,) of the state before the burn
    burns: Sums  # (nodes - 1,) of the commanded burn, and then the ΔV that it cost
    events: IntArray  # (nodes - 1, 3): estimates refused, estimates outside, burns fired
    exceeded: IntArray  # (limits, nodes), for the chance limits

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


@dataclass(frozen=True)
class Chunk:
    tally: Tally
    dv: FloatArray  # (arrived,), the total of each flight
    closed_loop: FloatArray  # (kept, nx), final states
    open_loop: FloatArray  # (kept, nx), of the same draws under the feedforward alone


@dataclass(frozen=True)
class Campaign:
    """All that a worker needs. A chunk's flights depend on this and its index alone."""

    scenario: Scenario  # the truth
    controller: Controller
    feedforward: FloatArray  # (nodes - 1, nu), only for the flights without feedback
    allowed_error: FloatArray  # (nx,), of the integration over a segment
    samples: int
    seed: int

    @property
    def batches(self) -> int:
        return min(BATCHES, self.samples // 5)  # each must have moments of its own

    @property
    def chunks(self) -> int:
        """As many for each batch."""
        return self.batches * -(-self.samples // (self.batches * CHUNK))

    def first(self, chunk: int) -> int:
        """How many flights come before this chunk."""
        return chunk * self.samples // self.chunks

    def __call__(self, chunk: int) -> Chunk:
        mission = mission_of(self.scenario)
        dynamics = CompiledDynamics.of(mission.dynamics, self.allowed_error)
        count = self.first(chunk + 1) - self.first(chunk)
        kept = min(count, max(SCATTER - self.first(chunk), 0))
        with np.errstate(all="ignore"):  # a flight that overflows is counted as lost
            return self._fly(mission, dynamics, Draws(self.seed, chunk, count), kept)

    def _fly(self, mission: Mission, dynamics: CompiledDynamics, draws: Draws, kept: int) -> Chunk:
        noise, recorder, few = mission.plant.noise, _Recorder(mission), replace(draws, count=kept)
        states = mission.initial.sample(draws.normals(Source.INITIAL, 0, mission.initial.draws))
        if mission.coast:
            states = dynamics.propagate(states, -mission.coast, 0)
        open_loop, dv = states[:kept], np.zeros(draws.count)

        def deliver(burns: FloatArray, draws: Draws) -> FloatArray:
            if not (gates := noise.execution):
                return burns
            burns, normals = fired(gates, burns), draws.normals(Source.EXECUTION, node, dynamics.nu)
            return burns + execution_errors(gates, burns, normals)

        def advance(states: FloatArray, burns: FloatArray, draws: Draws) -> FloatArray:
            if dynamics.impulse is not None:
                states = states + burns @ dynamics.impulse.T
            legs = KICKS if noise.white.size else 1
            times = np.linspace(*mission.times[node : node + 2], 2 * legs + 1)
            if legs == 1:
                times = times[::2]
            for leg, (start, end) in enumerate(pairwise(times)):
                states = dynamics.propagate(states, start, end, burns)
                if leg % 2 == 0:
                    root = noise.white * np.sqrt(2 * (end - start))
                    states = draws.scattered(states, root, Source.WHITE, 2 * KICKS * node + leg)
            return draws.scattered(states, noise.jump, Source.JUMP, node)

        for node, weight in enumerate(mission.plant.fuel_weights):
            told = draws.scattered(states, noise.navigation, Source.NAVIGATION, node)
            commands = self.controller.command(node, told)
            burns = deliver(commands.burns, draws)
            cost = weight * sizes(burns)
            seen = states, commands.burns, burns, cost, commands.refused, commands.outside
            flying, *rest = _survivors(*seen)
            recorder.states(node, flying)
            recorder.burns(node, *rest)
            states, dv = advance(states, burns, draws), dv + cost
            if kept:
                blind = deliver(np.tile(self.feedforward[node], (kept, 1)), few)
                open_loop = advance(open_loop, blind, few)

        final, dv = _survivors(states, dv)
        recorder.states(len(mission.times) - 1, final)
        return Chunk(recorder.tally(), dv, _survivors(states[:kept])[0], _survivors(open_loop)[0])


def _survivors(states: FloatArray, *others: np.ndarray) -> list[np.ndarray]:
    """The rows of the flights that could be propagated."""
    if np.vdot(states, states) < LOST**2:
        return [states, *others]
    sound = np.vecdot(states, states) < LOST**2
    return [array[sound] for array in (states, *others)]


class _Recorder:
    """Builds a tally node by node."""

    def __init__(self, mission: Mission) -> None:
        self._limits = limits = mission.limits
        self._order = max([4, *(each.order for each in limits if isinstance(each, MomentLimit))])
        self._states: list[Sums] = []
        self._burns: list[Sums] = []
        self._events: list[list[int]] = []
        self._exceeded = np.zeros((len(limits), len(mission.times)), np.int64)

    def states(self, node: int, states: FloatArray) -> None:
        self._states.append(Sums.of(states, self._order))
        self._count(node, states, burns=False)

    def burns(
        self,
        node: int,
        commanded: FloatArray,
        delivered: FloatArray,
        cost: FloatArray,
        *flags: np.ndarray,
    ) -> None:
        self._burns.append(Sums.of(np.array([*commanded.T, cost]).T, 2))
        self._events.append([int(np.count_nonzero(flag)) for flag in (*flags, cost > 0)])
        self._count(node, delivered, burns=True)

    def tally(self) -> Tally:
        states, burns = Sums.stack(self._states), Sums.stack(self._burns)
        return Tally(states, burns, np.array(self._events), self._exceeded)

    def _count(self, node: int, points: FloatArray, burns: bool) -> None:
        for index, limit in enumerate(self._limits):
            if isinstance(limit, ChanceLimit) and limit.on_burns == burns and node in limit.nodes:
                self._exceeded[index, node] = np.count_nonzero(limit.measure(points) > limit.upper)
