"""A scenario as numbers in the output units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ground.errors import InputError
from ground.goals.limits.base import ChanceLimit, Limit
from ground.goals.objectives import Pricing
from ground.points.arrays import BoolArray, FloatArray
from ground.points.distribution import Distribution
from ground.problem.departures import departures
from ground.world.actuator import Actuator
from ground.world.astro.placement import Placement
from ground.world.astro.trajectory import Trajectory
from ground.world.dynamics.model import Dynamics
from ground.world.plant import Plant
from ground.world.tracking.filter import Filter

LONG = 100  # radians of motion, beyond which a coast is tried before it is trusted


@dataclass(frozen=True)
class Mission:
    plant: Plant
    actuator: Actuator
    initial: Distribution
    coast: float  # how long the initial distribution drifts before node 0
    target: FloatArray  # (nx,), the final mean; NaN on free axes
    may_burn: BoolArray  # (nodes - 1,)
    limits: tuple[Limit, ...]  # the target first, where there is one
    pricing: Pricing
    filter: Filter | None = None
    reference: Trajectory | None = None  # its times count from node 0
    horizon: float = 0.0  # the time of the last node, or of the end of the last free drift
    remarks: tuple[str, ...] = ()  # the notes that were made on reading the scenario

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the user should know. Testing a reference needs the integrator, so it waits."""
        if self.reference is None:
            return self.remarks
        return (*self.remarks, *departures(self.reference, self.dynamics, self.times))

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
        if limit.on_burns:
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
        drifts = (each.free_drift for each in self.limits if isinstance(each, ChanceLimit))
        spans = (
            ("initial.coast", self.coast, "shorten it"),
            (f"schedule.{schedule_key}", np.diff(self.times).max(), "shorten it or add nodes"),
            ("a constraint's free_drift", max(drifts, default=0.0), "shorten it"),
        )
        for start, (key, span, mend) in zip((-self.coast, 0.0, 0.0), spans, strict=True):
            if pace * span <= LONG:
                continue
            if np.isnan(self.dynamics.propagate(state, start, start + span)).any():
                length = f"{span:.4g} {self.dynamics.time.symbol}".strip()
                raise InputError(
                    f"{key} asks for a coast of {length}, some {pace * span:.2g} time constants of "
                    f"the initial state's motion, which is too long to propagate; {mend}, and "
                    "check the units of the state and the dynamics"
                )
