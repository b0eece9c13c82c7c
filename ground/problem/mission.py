"""A scenario as numbers in the output units, and the [schedule] table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from ground.errors import InputError, about
from ground.goals.limits.base import ChanceLimit, Limit, select_nodes
from ground.goals.objectives import Pricing
from ground.points.arrays import BoolArray, FloatArray
from ground.points.distribution import Distribution
from ground.reading.schema import Quantity, Section
from ground.world.astro.placement import Placement
from ground.world.dynamics.model import Dynamics
from ground.world.plant import Plant
from ground.world.tracking.filter import Filter

MAX_NODES = 1000
LONG = 100  # radians of motion, beyond which a coast is tried before it is trusted


@dataclass(frozen=True)
class Mission:
    plant: Plant
    initial: Distribution
    coast: float  # how long the initial distribution drifts before node 0
    target: FloatArray  # (nx,), the final mean; NaN on free axes
    may_burn: BoolArray  # (nodes - 1,)
    limits: tuple[Limit, ...]  # the target first, where there is one
    pricing: Pricing
    filter: Filter | None = None
    reference: Any = None
    notes: tuple[str, ...] = ()

    @property
    def placement(self) -> Placement:
        return self.dynamics.placement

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

    def check_reach(self, schedule_key: str) -> None:
        """Refuse what no integrator can fly, before every point spends its steps on finding out."""
        state = self.initial.sample(np.zeros((1, self.initial.draws)))
        pace = self.dynamics.pace(state[0])
        if np.isnan(pace):
            raise InputError(
                "initial gives a state at which the dynamics are singular, such as a body's "
                "centre; check it"
            )
        spans = (
            ("initial.coast", self.coast, "shorten it"),
            (f"schedule.{schedule_key}", np.diff(self.times).max(), "shorten it or add nodes"),
        )
        for key, span, mend in spans:
            if pace * span > LONG and np.isnan(self.dynamics.propagate(state, 0, span)).any():
                length = f"{span:.4g} {self.dynamics.time.symbol}".strip()
                raise InputError(
                    f"{key} asks for a coast of {length}, some {pace * span:.2g} time constants of "
                    f"the initial state's motion, which is too long to propagate; {mend}, and "
                    "check the units of the state and the dynamics"
                )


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
        if -1 in self.no_burn:
            raise InputError(
                "no_burn names -1, the last node, which never burns; the last burn is -2"
            )
        allowed = np.ones(nodes, bool)
        with about("no_burn "):
            allowed[list(select_nodes(self.no_burn, nodes))] = False
        if not allowed[:-1].any():
            raise InputError("no_burn forbids every burn; allow at least one")
        return allowed[:-1]
