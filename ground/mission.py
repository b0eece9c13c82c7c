"""A scenario as numbers in the output units, and the [schedule] table."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from ground.arrays import BoolArray, FloatArray
from ground.distribution import Distribution
from ground.dynamics.model import Dynamics
from ground.errors import InputError, about
from ground.limits.base import ChanceLimit, Limit, select_nodes
from ground.objectives import Pricing
from ground.plant import Plant
from ground.schema import Quantity, Section

MAX_NODES = 1000


@dataclass(frozen=True)
class Mission:
    plant: Plant
    initial: Distribution
    coast: float  # how long the initial distribution drifts before node 0
    target: FloatArray  # (nx,), the final mean; NaN on free axes
    may_burn: BoolArray  # (nodes - 1,)
    limits: tuple[Limit, ...]  # the target first, where there is one
    pricing: Pricing

    @property
    def dynamics(self) -> Dynamics:
        return self.plant.dynamics

    @property
    def times(self) -> FloatArray:
        return self.plant.times

    def steers(self, limit: Limit, node: int) -> bool:
        """Whether any burn can change a limit's statistic at a node."""
        if isinstance(limit, ChanceLimit) and limit.on_burns:
            return bool(self.may_burn[node])
        return bool(self.may_burn[:node].any())

    def coasted(self, states: FloatArray) -> FloatArray:
        """States of the initial distribution, carried to node 0."""
        return self.dynamics.propagate(states, -self.coast, 0) if self.coast else states


class Schedule(Section):
    duration: Quantity | None = None
    nodes: int | None = Field(default=None, ge=2, le=MAX_NODES)
    times: list[Quantity] | None = Field(default=None, min_length=2, max_length=MAX_NODES)
    no_burn: list[int] = Field(default_factory=list)

    def node_times(self, dynamics: Dynamics) -> FloatArray:
        if self.one_of("duration", "times") == "duration":
            if self.nodes is None:
                raise InputError("nodes is missing; add it")
            return np.linspace(0, self.number("duration", dynamics.time, "positive"), self.nodes)
        times = self.vector("times", [dynamics.time] * len(self.times or []))
        if times[0] != 0 or (np.diff(times) <= 0).any():
            raise InputError("times must start at 0 and increase; use initial.coast for a delay")
        if self.nodes not in (None, len(times)):
            raise InputError(f"nodes is {self.nodes} but there are {len(times)} times; remove it")
        return times

    def may_burn(self, nodes: int) -> BoolArray:
        allowed = np.ones(nodes, bool)
        with about("no_burn "):
            allowed[list(select_nodes(self.no_burn, nodes))] = False
        if not allowed[:-1].any():
            raise InputError("no_burn forbids every burn; allow at least one")
        return allowed[:-1]
