"""Closed-loop flights, in chunks that any worker can fly alone."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import count as counting

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from ground.points.distribution import Distribution
from ground.world.noise import Noise
from onboard_sim.flying.compiled.flow import Flow
from onboard_sim.flying.controller import Controller
from onboard_sim.flying.estimates import EstimateRecorder
from onboard_sim.flying.navigation import Filters, Navigator
from onboard_sim.flying.noise import Draws, Source, execution_errors, fired, sizes
from onboard_sim.flying.sums import Sums
from onboard_sim.flying.tally import Chunk, Tally
from onboard_sim.flying.timeline import Timeline
from onboard_sim.flying.watch import Watch
from onboard_sim.flying.watch_list import WatchList

SCATTER = 2000  # the flights whose final states are kept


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
        self.points = np.zeros((draws.count, truth.flow.shape[0]))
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
        if truth.impulse is None:
            self.points[:, nx : nx + nu] = burns
        else:
            self.states += burns @ truth.impulse.T
        return burns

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


@dataclass(frozen=True)
class Campaign:
    """All that a worker needs. A chunk's flights depend on this and their numbers alone."""

    truth: Truth
    navigator: Navigator | None
    stops: list[list[float]]  # the times of the measurements within each segment
    watch_list: WatchList
    controller: Controller
    feedforward: FloatArray  # (nodes - 1, nu), only for the flights without feedback
    order: int  # of the highest moment that is needed
    seed: int
    work: float  # roughly the arithmetic operations of one flight

    def halt(self) -> None:
        """Stop the threads that fly this campaign."""
        self.truth.flow.halt()
        if self.navigator:
            self.navigator.flow.halt()

    def __call__(self, flights: range) -> Chunk:
        draws = Draws(self.seed, flights.start, len(flights))
        kept = min(len(flights), max(SCATTER - flights.start, 0))
        with np.errstate(all="ignore"):  # a flight that overflows is counted as lost
            loop = _ClosedLoop(self, draws)
            for node in range(len(self.feedforward)):
                loop.burn(node, loop.look(node))
                loop.coast(node)
            loop.look(len(self.feedforward))
            return loop.chunk(kept, self._open_loop(replace(draws, count=kept)))

    def _open_loop(self, draws: Draws) -> FloatArray:
        """The final states of the same draws under the feedforward alone."""
        if not draws.count:
            return np.empty((0, len(self.truth.initial.mean)))
        craft = Craft(self.truth, draws)
        for node, burn in enumerate(self.feedforward * self.truth.may_burn[:, None]):
            craft.burn(node, np.tile(burn, (draws.count, 1)))
            for time in self.stops[node]:
                craft.coast(time)
            craft.arrive(node + 1)
        return craft.states


class _ClosedLoop:
    """A chunk's flights, their filters, and the record of both."""

    def __init__(self, campaign: Campaign, draws: Draws) -> None:
        self._campaign, self._draws = campaign, draws
        truth, flights = campaign.truth, range(draws.first, draws.first + draws.count)
        self._watch = Watch(campaign.watch_list, truth.flow, truth.timeline, flights)
        self._craft = Craft(campaign.truth, draws, self._watch.entered)
        self._filters = None
        if campaign.navigator:
            self._filters = Filters(campaign.navigator, campaign.truth.timeline, draws)
            self._filters.measure(0.0, self._craft.states)
        self._estimates = EstimateRecorder()
        self._states: list[Sums] = []
        self._burns: list[Sums] = []
        self._events: list[list[int]] = []
        self._dv = np.zeros(draws.count)
        self._flying: slice | BoolArray = slice(None)

    def look(self, node: int) -> FloatArray:
        """Record the states at a node, and return what the controller is told of them."""
        states = self._craft.states
        if np.isnan(states[:, 0].sum()):
            self._flying = ~np.isnan(states[:, 0])
        self._states.append(Sums.of(states[self._flying], self._campaign.order))
        self._watch.arrive(node, self._craft.points, self._dv)
        if not self._filters:
            navigation = self._campaign.truth.noise.navigation
            return self._draws.scattered(states, navigation, Source.NAVIGATION, node)
        estimates, roots = self._filters.hand_over(node)
        self._estimates.add(states, estimates, roots)
        return estimates

    def burn(self, node: int, told: FloatArray) -> None:
        """Fire whatever the controller gives, also for an estimate outside its envelope."""
        truth, answer = self._campaign.truth, self._campaign.controller.command(node, told)
        commands = answer.burns if truth.may_burn[node] else np.zeros_like(answer.burns)
        delivered = self._craft.burn(node, commands)
        if self._filters:
            self._filters.burn(node, commands)
        self._watch.burn(node, delivered, self._dv)
        cost = truth.fuel_weights[node] * sizes(delivered)
        self._dv += cost
        self._burns.append(Sums.of(np.stack([*commands.T, cost], axis=1)[self._flying], 2))
        flags = answer.refused, answer.outside, cost > 0
        self._events.append([int(np.count_nonzero(flag[self._flying])) for flag in flags])

    def coast(self, node: int) -> None:
        craft, filters = self._craft, self._filters
        if not filters:
            craft.arrive(node + 1)
            return
        for time in self._campaign.stops[node]:
            craft.coast(time)
            filters.measure(time, craft.states)
        craft.arrive(node + 1)
        filters.arrive(node + 1)
        filters.measure(self._campaign.truth.timeline.nodes[node + 1], craft.states)

    def chunk(self, kept: int, open_loop: FloatArray) -> Chunk:
        states, burns = Sums.stack(self._states), Sums.stack(self._burns)
        return Chunk(
            tally=Tally(states, burns, np.array(self._events), self._watch.sums()),
            breaches=self._watch.breaches(),
            filter=self._estimates.tally(self._filters.counts) if self._filters else None,
            dv=self._dv[self._flying],
            closed_loop=_arrived(self._craft.states[:kept]),
            open_loop=_arrived(open_loop),
            tracks=self._watch.tracks(),
        )


def _arrived(states: FloatArray) -> FloatArray:
    return states[~np.isnan(states[:, 0])]
