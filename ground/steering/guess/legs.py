"""The places from which an arc about a central body may leave, and those where it may arrive."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ground.points.arrays import BoolArray, FloatArray, IntArray
from ground.steering.guess import kepler
from ground.steering.guess.kepler import direction, length

FAN = np.linspace(0.6, 2.2, 33)  # speeds, over the circular one: from a steep fall to a fast escape
REVERSED = np.repeat([1, -1], 3)  # turns a state into that of the motion run backwards


@dataclass(frozen=True)
class Batch:
    """Arrays with one entry for each of many things."""

    def __getitem__(self, chosen: IntArray | BoolArray | slice) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def __add__(self, other: Self) -> Self:
        pairs = [(getattr(self, each.name), getattr(other, each.name)) for each in fields(self)]
        return type(self)(*(a + b if isinstance(a, Batch) else np.r_[a, b] for a, b in pairs))


@dataclass(frozen=True)
class Legs(Batch):
    """Ways between one end of the mission and a state at a node, with at most one burn."""

    node: IntArray
    state: FloatArray  # (count, 6); NaN on the axes of the velocity that a target leaves free
    burn_node: IntArray  # where the leg parts from that end's coast; `node` if it never does
    cost: FloatArray  # ΔV
    lowest: FloatArray  # the least distance from the centre since it parted

    def reversed(self, nodes: int) -> "Legs":
        """The same legs with time running backwards."""
        node, burn_node = nodes - 1 - self.node, nodes - 1 - self.burn_node
        return replace(self, node=node, state=self.state * REVERSED, burn_node=burn_node)


def coasting(nodes: IntArray, states: FloatArray) -> Legs:
    """Legs without a burn, to those of the states (count, 6) that have a position."""
    legs = Legs(nodes, states, nodes, np.zeros(len(nodes)), np.full(len(nodes), np.inf))
    return legs[np.flatnonzero(np.isfinite(states[:, :3]).all(axis=1))]


def to_apsides(gm: float, times: FloatArray, coasts: Legs) -> Legs:
    """Burns along the velocity, after which a later node falls a whole number of half periods on.

    They begin bi-elliptic transfers, phasing orbits, and plane changes made far out.
    """
    first, last = np.nonzero(coasts.node[:, None] < coasts.node)
    durations = times[coasts.node[last]] - times[coasts.node[first]]
    natural = (durations * kepler.mean_motion(gm, coasts.state[first]) / np.pi).astype(int)
    choices = np.sort(np.c_[natural, natural + 1, np.tile([1, 2], (len(natural), 1))])
    pair, choice = np.nonzero(np.diff(choices, prepend=0))
    starts, rate = coasts[first[pair]], np.pi * choices[pair, choice] / durations[pair]
    squares = 2 * gm / length(starts.state[:, :3]) - (gm * rate) ** (2 / 3)
    possible = squares > 0
    speeds, nodes = np.sqrt(squares[possible]), coasts.node[last[pair]][possible]
    return _burning(gm, times, starts[possible], speeds, nodes)


def to_the_end(gm: float, times: FloatArray, coasts: Legs) -> Legs:
    """Burns along the velocity of every size, each carried on to the last node."""
    starts = coasts[np.arange(len(coasts.node)).repeat(len(FAN))]
    speeds = np.tile(FAN, len(coasts.node)) * np.sqrt(gm / length(starts.state[:, :3]))
    return _burning(gm, times, starts, speeds, np.full(len(speeds), len(times) - 1))


def _burning(
    gm: float, times: FloatArray, starts: Legs, speeds: FloatArray, nodes: IntArray
) -> Legs:
    position, velocity = starts.state[:, :3], starts.state[:, 3:]
    after = np.c_[position, speeds[:, None] * direction(velocity)]
    durations = times[nodes] - times[starts.node]
    ends = kepler.coast(gm, after, durations)
    lowest = kepler.least_radius(gm, after, ends, durations)
    legs = Legs(nodes, ends, starts.node, np.abs(speeds - length(velocity)), lowest)
    return legs[np.flatnonzero(np.isfinite(ends).all(axis=1))]
