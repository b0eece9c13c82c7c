"""Closed-loop flights, in chunks that any worker can fly alone."""

from dataclasses import dataclass, replace

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from onboard_sim.flying.controller import Controller
from onboard_sim.flying.craft import Craft, Truth
from onboard_sim.flying.estimates import EstimateRecorder
from onboard_sim.flying.navigation import Filters, Navigation
from onboard_sim.flying.noise import Draws, Source, sizes
from onboard_sim.flying.sums import Sums
from onboard_sim.flying.tally import Chunk, Tally
from onboard_sim.flying.watch import Watch
from onboard_sim.flying.watch_list import WatchList

SCATTER = 2000  # the flights whose final states are kept


@dataclass(frozen=True)
class Campaign:
    """All that a worker needs. A chunk's flights depend on this and their numbers alone."""

    truth: Truth
    navigation: Navigation | None
    stops: list[list[float]]  # the times within each segment at which something is done
    fire_times: dict[int, float]  # by node, the stop at which a late burn is fired
    read_times: dict[int, float]  # by node, the stop of which a stale estimate tells
    watch_list: WatchList
    controller: Controller
    feedforward: FloatArray  # (nodes - 1, nu), only for the flights without feedback
    order: int  # of the highest moment that is needed
    seed: int
    work: float  # roughly the arithmetic operations of one flight

    def halt(self) -> None:
        """Stop the threads that fly this campaign."""
        self.truth.flow.halt()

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
        if campaign.navigation:
            self._filters = Filters(campaign.navigation, draws)
            self._filters.measure(0.0, self._craft.states)
        self._estimates = EstimateRecorder()
        self._time, self._stale = 0.0, self._craft.states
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
            states = self._stale if node in self._campaign.read_times else states
            return self._draws.scattered(states, navigation, Source.NAVIGATION, node)
        told, claim = self._filters.hand_over(node)
        if claim:
            self._estimates.add(states, *claim)
        return told

    def burn(self, node: int, told: FloatArray) -> None:
        """Fire whatever the controller gives, also for an estimate outside its envelope."""
        truth, answer = self._campaign.truth, self._campaign.controller.command(node, told)
        commands = answer.burns if truth.may_burn[node] else np.zeros_like(answer.burns)
        if self._filters:
            self._filters.burn(node, commands if truth.may_burn[node] else None)
        self._pass_stops(node, self._campaign.fire_times.get(node, -np.inf))
        delivered = self._craft.burn(node, commands)
        self._watch.burn(node, delivered, self._dv)
        cost = truth.fuel_weights[node] * sizes(delivered)
        self._dv += cost
        self._burns.append(Sums.of(np.stack([*commands.T, cost], axis=1)[self._flying], 2))
        flags = answer.refused, answer.outside, cost > 0
        self._events.append([int(np.count_nonzero(flag[self._flying])) for flag in flags])

    def coast(self, node: int) -> None:
        end = self._campaign.truth.timeline.nodes[node + 1]
        self._pass_stops(node, end)
        self._craft.arrive(node + 1)
        if self._filters:
            self._filters.measure(end, self._craft.states)

    def _pass_stops(self, node: int, end: float) -> None:
        """Coast through those of a segment's stops that are still to come, up to `end`."""
        for time in (each for each in self._campaign.stops[node] if self._time < each <= end):
            self._craft.coast(time)
            self._time = time
            if self._filters:
                self._filters.measure(time, self._craft.states)
            elif time == self._campaign.read_times.get(node + 1):
                self._stale = self._craft.states.copy()

    def chunk(self, kept: int, open_loop: FloatArray) -> Chunk:
        if self._filters:
            self._filters.close()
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
