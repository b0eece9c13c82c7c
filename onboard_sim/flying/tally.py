"""What a chunk of flights leaves behind. Those of separate chunks can be added."""

from dataclasses import dataclass, fields
from operator import add
from typing import NamedTuple, Self

import numpy as np

from ground.points.arrays import FloatArray, IntArray
from onboard_sim.flying.sums import Sums


@dataclass(frozen=True)
class _Additive:
    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


@dataclass(frozen=True)
class Several:
    """Sums of unlike shapes."""

    sums: tuple[Sums, ...]

    def __add__(self, other: "Several") -> "Several":
        return Several(tuple(map(add, self.sums, other.sums)))


@dataclass(frozen=True)
class Tally(_Additive):
    """What some flights did at each node. A flight counts up to the node after which it is lost."""

    states: Sums  # (nodes,) of the state before the burn
    burns: Sums  # (nodes - 1,) of the commanded burn, and then the ΔV that it cost
    events: IntArray  # (nodes - 1, 3): estimates refused, estimates outside, burns fired
    outputs: Several  # as `Watch.sums`


@dataclass(frozen=True)
class Largest:
    """Values of which a sum keeps the larger."""

    values: FloatArray

    def __add__(self, other: "Largest") -> "Largest":
        return Largest(np.fmax(self.values, other.values))


@dataclass(frozen=True)
class Breaches(_Additive):
    """Counts of the flights that broke each chance limit, or went below each surface."""

    at_node: IntArray  # (limits, nodes)
    between: IntArray  # (limits, nodes): in the coast up to a node, but at neither of its ends
    at_any_node: IntArray  # (limits,)
    ever_between: IntArray  # (limits,)
    at_any_time: IntArray  # (limits,)
    largest: Largest  # (limits, nodes), of the depth beyond any face
    below: IntArray  # (surfaces, nodes), at any time up to the node
    empty: IntArray  # (nodes,), whose propellant has run out by the node


@dataclass(frozen=True)
class FilterTally(_Additive):
    """The estimates that each node was handed, against the truth."""

    errors: Sums  # (nodes,) of estimate − truth
    claimed: FloatArray  # (nodes, nx, nx), the sum of the filters' covariances
    squares: FloatArray  # (nodes,), the sum of the normalised errors squared
    freedoms: IntArray  # (nodes,), the sum of their degrees of freedom
    beyond: IntArray  # (nodes,), flights beyond the 99.9th percentile of χ²
    diverged: int
    measurements: IntArray  # (2,): those taken, and those of them rejected


class Tracks(NamedTuple):
    """The first flights of a run, whole."""

    points: FloatArray  # (count, nodes, variables), those of the flow before each burn
    burns: FloatArray  # (count, nodes - 1, nu), as delivered


@dataclass(frozen=True)
class Chunk:
    tally: Tally
    breaches: Breaches
    filter: FilterTally | None
    dv: FloatArray  # (arrived,), the total of each flight
    closed_loop: FloatArray  # (kept, nx), final states
    open_loop: FloatArray  # (kept, nx), of the same draws under the feedforward alone
    tracks: Tracks
