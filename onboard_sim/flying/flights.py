"""Closed-loop flights, in chunks that any worker can fly alone."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ground.goals.limits.base import ChanceLimit, MomentLimit
from ground.points.arrays import FloatArray, IntArray
from ground.problem.mission import Mission
from ground.problem.scenario import Scenario, mission_of
from onboard_sim.flying.controller import Controller
from onboard_sim.flying.flow import CompiledDynamics
from onboard_sim.flying.sums import Sums

BATCHES = 64  # equal shares of the flights, from whose scatter the sampling errors come
CHUNK = 8192  # the most flights that are in memory at once, for each worker
SCATTER = 2000  # the flights whose final states are kept
LOST = 1e30  # beyond this a state's eighth power would overflow

_STREAM = int.from_bytes(b"fly!", "big")  # keeps these draws apart from any that a design used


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
        mission = replace(mission, plant=replace(mission.plant, dynamics=dynamics))
        seed = np.random.SeedSequence(self.seed, spawn_key=(_STREAM, chunk))
        count = self.first(chunk + 1) - self.first(chunk)
        kept = min(count, max(SCATTER - self.first(chunk), 0))
        with np.errstate(all="ignore"):  # a flight that overflows is counted as lost
            return self._fly(mission, np.random.default_rng(seed), count, kept)

    def _fly(self, mission: Mission, rng: np.random.Generator, count: int, kept: int) -> Chunk:
        plant, initial, recorder = mission.plant, mission.initial, _Recorder(mission)
        states = mission.coasted(initial.sample(rng.standard_normal((count, initial.draws))))
        open_loop = states[:kept]
        states, dv, flying = _survivors(states, np.zeros(count), np.arange(count))

        for node, weight in enumerate(plant.fuel_weights):
            drawn = rng.standard_normal((count, plant.draws))
            normals = drawn if len(flying) == count else drawn[flying]
            commands = self.controller.command(node, plant.estimate(states, normals))
            burns = plant.deliver(commands.burns, normals)
            cost = weight * np.sqrt(burns**2 @ np.ones(burns.shape[1]))
            recorder.states(node, states)
            recorder.burns(node, commands.burns, burns, cost, commands.refused, commands.outside)
            states = plant.advance(node, states, burns, normals)
            states, dv, flying = _survivors(states, dv + cost, flying)
            if kept:
                blind = plant.deliver(np.tile(self.feedforward[node], (kept, 1)), drawn[:kept])
                open_loop = plant.advance(node, open_loop, blind, drawn[:kept])

        recorder.states(len(plant.times) - 1, states)
        return Chunk(recorder.tally(), dv, states[flying < kept], _survivors(open_loop)[0])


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
