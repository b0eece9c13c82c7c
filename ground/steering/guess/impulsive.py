"""Guesses of transfers about a central body: the cheapest few that differ, from many on conics."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.points.arrays import BoolArray, FloatArray, IntArray
from ground.steering.guess import kepler
from ground.steering.guess.arcs import MISS_WEIGHT, Arcs, join
from ground.steering.guess.kepler import length
from ground.steering.guess.legs import Legs, coasting, to_apsides, to_the_end

# Refinement moves burns between nodes, so a long schedule is searched on only so many of them.
TWO_BURN_NODES = 40
THREE_BURN_NODES = 13
COMPLETIONS = 8  # positions tried for a target that leaves some of its position free
SHORTLIST = 1000  # the cheapest transfers, among which different ones are looked for
DEARER = 2.0  # refinement seldom wins back more than this factor
DIFFERENT = 0.3  # of the radius: paths that part by less mostly refine to the same transfer


@dataclass(frozen=True)
class ConicSearch:
    """Transfers of up to three burns, between the coast from the start and that to the target."""

    gm: float
    times: FloatArray  # (nodes,)
    may_burn: BoolArray  # (nodes - 1,)
    ahead: FloatArray  # (nodes, 6), the coast from the start; NaN once it is lost
    behind: FloatArray  # (nodes, 6), the coast to the target; NaN where the target does not fix it
    surface: float = 0.0  # the central body's radius

    def best(self, count: int) -> list[tuple[FloatArray, FloatArray]]:
        """The states (nodes, 6) and the impulses (nodes - 1, 3) of each, the cheapest first."""
        arcs = self._all()
        if (clear := arcs.lowest >= self.surface).any():
            arcs = arcs[clear]
        arcs = arcs[np.argsort(arcs.cost, kind="stable")[:SHORTLIST]]
        arcs = arcs[arcs.cost <= DEARER * arcs.cost.min(initial=np.inf)]
        every = np.arange(len(self.times))
        probes = self._states(arcs, _thinned(every[1:], THREE_BURN_NODES))[..., :3]
        left = np.isfinite(probes).all(axis=(1, 2))
        found: list[tuple[FloatArray, FloatArray]] = []
        while left.any() and len(found) < count:
            index = int(left.argmax())
            left &= (length(probes - probes[index]) > DIFFERENT * length(probes[index])).any(axis=1)
            before, after = (self._states(arcs[index : index + 1], every, b)[0] for b in (0, 1))
            found.append((before, (after - before)[:-1, 3:]))
        return found

    def _all(self) -> Arcs:
        """Two burns first, as their cost rules out most of the legs that add a third."""
        departures, arrivals = self._coasts(TWO_BURN_NODES)
        arcs = self._join(departures, arrivals + self._targets)
        enough = arcs.cost[arcs.lowest >= self.surface].min(initial=np.inf)
        departures, arrivals = self._coasts(THREE_BURN_NODES)
        nodes, backwards = len(self.times), -self.times[::-1]
        early = to_apsides(self.gm, self.times, departures)
        late = to_apsides(self.gm, backwards, arrivals.reversed(nodes)).reversed(nodes)
        arcs += self._join(early[early.cost < enough], arrivals + self._targets)
        return arcs + self._join(departures, late[late.cost < enough])

    def _join(self, departures: Legs, arrivals: Legs) -> Arcs:
        first, last = np.nonzero(departures.node[:, None] < arrivals.node)
        return join(self.gm, self.times, departures[first], arrivals[last])

    def _coasts(self, count: int) -> tuple[Legs, Legs]:
        """At about `count` nodes that may burn, and at the one where the two coasts are nearest."""
        allowed = np.flatnonzero(self.may_burn)
        gaps = np.nan_to_num(length((self.ahead - self.behind)[allowed, :3]), nan=np.inf)
        nodes = np.union1d(_thinned(allowed, count), allowed[gaps.argmin()])
        return coasting(nodes, self.ahead[nodes]), coasting(nodes, self.behind[nodes])

    @cached_property
    def _targets(self) -> Legs:
        """Arrivals at the last node. A free position is taken from the likeliest single burns."""
        target, last = self.behind[-1], len(self.times) - 1
        if np.isfinite(target[:3]).all():
            return coasting(np.array([last]), target[None])
        fan = to_the_end(self.gm, self.times, self._coasts(TWO_BURN_NODES)[0])
        miss, reached = np.nan_to_num(fan.state - target), fan.state
        rate = np.maximum(length(reached[:, 3:]) / length(reached[:, :3]), 1 / self.times[-1])
        cost = fan.cost + MISS_WEIGHT * length(miss[:, 3:]) + rate * length(miss[:, :3])
        chosen = np.lexsort((cost, fan.lowest < self.surface))[:COMPLETIONS]
        legs = coasting(np.full(len(chosen), last), (reached - miss)[chosen])
        return replace(legs, state=np.c_[legs.state[:, :3], np.tile(target[3:], (len(chosen), 1))])

    def _states(self, arcs: Arcs, nodes: IntArray, burnt: int = 0) -> FloatArray:
        """(arcs, nodes, 6), before each node's burn or, if `burnt` is one, after it."""
        departure, arrival = arcs.departure, arcs.arrival
        starts = np.c_[departure.burn_node, departure.node, arrival.node, arrival.burn_node]
        # 0 is the coast from the start, 1 to 3 are conics, and 4 is the coast to the target.
        piece = (starts[:, None] < nodes[:, None] + burnt).sum(axis=2)
        conic = np.arange(len(piece))[:, None], (piece - 1).clip(0, 2)
        leaving = np.c_[departure.state[:, :3], arcs.velocity]
        anchors = np.stack([departure.state, leaving, arrival.state], axis=1)[conic]
        since = self.times[np.c_[departure.node, departure.node, arrival.node][conic]]
        states = kepler.coast(self.gm, anchors, (self.times[nodes] - since) * (piece % 4 > 0))
        piece = piece[..., None]
        return np.select([piece == 0, piece == 4], [self.ahead[nodes], self.behind[nodes]], states)


def _thinned(nodes: IntArray, count: int) -> IntArray:
    return nodes[np.linspace(0, len(nodes) - 1, min(count, len(nodes))).round().astype(int)]
