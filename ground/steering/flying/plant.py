"""What happens to points from one node to the next, where no filter is flown with them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from ground.points.cloud import Cloud
from ground.problem.mission import Mission
from ground.steering.flying.fitted_flow import THINNEST, Leg
from ground.steering.flying.flight import Arrival, LostPoint, Rollout, fly
from ground.steering.flying.rules import draw_counts
from ground.steering.paths.carry import departure, departure_matrix
from ground.steering.paths.disturbance import PathNoise
from ground.steering.policy import Law
from ground.world.noise import Gates

PROBE = 1e-5  # of a burn's size, in the differences of its execution error


class Flow(Protocol):
    """Carries the system's variables (size, count) over a leg, as `FittedFlow` does."""

    def carry(self, points: FloatArray, leg: Leg, thinnest: float = ...) -> FloatArray: ...

    def jacobians(self, points: FloatArray, leg: Leg) -> FloatArray: ...


class NodeErrors(NamedTuple):
    """What chance does to each point at one node and in the segment after it."""

    navigation: FloatArray | None  # (count, nx)
    execution: FloatArray  # (count, nu or none), standard normal
    timing: FloatArray  # (count, one or none), standard normal
    early: FloatArray | None  # (count, nx), added before the coast
    late: FloatArray | None  # and after it


def errors_of(disturbance: PathNoise, node: int, normals: FloatArray) -> NodeErrors:
    """From standard normal numbers (count, draws), as `draw_counts` lists them."""
    mission = disturbance.mission
    ends = np.cumsum(list(draw_counts(mission).values()))[:-1]
    told, execution, timing, jolted = np.hsplit(normals, ends)
    navigation = told @ mission.plant.noise.navigation.T if told.size else None
    jump = jolted @ disturbance.roots[node].T if jolted.size else None
    jumps = (jump, None) if disturbance.early[node] else (None, jump)
    return NodeErrors(navigation, execution, timing, *jumps)


class Transition(NamedTuple):
    """The points at a segment's end, linearised in the states and commands at the node `origin`."""

    origin: int
    state: FloatArray  # A, (count, nx, nx)
    burn: FloatArray  # B, (count, nx, nu)


@dataclass(frozen=True)
class PointPlant:
    disturbance: PathNoise
    flow: Flow
    start: Cloud
    constants: FloatArray  # (count, nc), in sigmas
    errors: Callable[[int, FloatArray], NodeErrors]  # for a node and the states there
    # (nodes,), close approaches without a burn. The flow runs on through them from the node before,
    # as the two large curvatures on either side of one cancel.
    passed: BoolArray
    smooth: bool  # whether the thruster's jumps are rounded off, for an optimiser

    @property
    def mission(self) -> Mission:
        return self.disturbance.mission

    def roll_out(self, law: Law, path: FloatArray | None = None) -> Rollout | None:
        """None where a point is lost. Given a `path` (nodes, count, nx), the points jump to it."""
        try:
            return Rollout(list(fly(Points(self, path), law, len(self.passed) - 1)))
        except LostPoint:
            return None

    def deliver(self, commands: FloatArray, errors: NodeErrors) -> FloatArray:
        if not (gates := self.mission.actuator.gates) or not commands.any():
            return commands
        return (gates.deliver_smoothly if self.smooth else gates.deliver)(
            commands, errors.execution
        )

    def departure(
        self,
        node: int,
        states: FloatArray,
        burns: FloatArray,
        before: FloatArray,
        errors: NodeErrors,
    ) -> FloatArray:
        """The system's variables (size, count) after the `burns`, which follow those `before`."""
        if errors.early is not None:
            states = states + errors.early
        if errors.timing.size:
            change = burns if self.mission.dynamics.impulsive else burns - before
            states = states + errors.timing * (change @ self.disturbance.lateness[node].T)
        return departure(self.mission, states, burns, self.constants).T

    def leg(self, node: int) -> tuple[int, Leg]:
        """The node from which the segment after this one is flown, and the times."""
        origin, times = node - int(self.passed[node]), self.mission.times
        return origin, (float(times[origin]), float(times[node + 1]))

    def arrival(self, node: int, departures: FloatArray, errors: NodeErrors) -> FloatArray:
        """The states at the next node. Nothing is flown on from a node that is passed."""
        thinnest = 1.0 if self.passed[node + 1] else THINNEST
        ends = self.flow.carry(departures, self.leg(node)[1], thinnest)[
            : self.mission.dynamics.nx
        ].T
        return ends if errors.late is None else ends + errors.late

    def departures(self, snapshots: list[Arrival], node: int) -> tuple[FloatArray, NodeErrors]:
        """As `departure`, at a node of a rollout, with that node's errors."""
        here, before = snapshots[node], snapshots[max(node - 1, 0)].delivered
        assert here.delivered is not None and before is not None
        errors, burns = self.errors(node, here.states.points), (here.delivered, before * (node > 0))
        return self.departure(node, here.states.points, *burns, errors), errors

    def transition(self, snapshots: list[Arrival], node: int) -> Transition:
        """Of the segment after a node, in a rollout that has just been flown."""
        (origin, leg), nx = self.leg(node), self.mission.dynamics.nx
        (points, errors), commands = self.departures(snapshots, origin), snapshots[origin].burns
        assert commands is not None
        slopes = self.flow.jacobians(points, leg)[:nx].transpose(2, 0, 1)
        state, burn = slopes[..., :nx], slopes @ self._burn_columns
        if errors.timing.size:
            burn = burn + errors.timing[..., None] * (state @ self.disturbance.lateness[origin])
        if (gates := self.mission.actuator.gates) and commands.points.any():
            burn = burn @ _delivery_jacobian(gates, commands.points, errors.execution)
        return Transition(origin, np.ascontiguousarray(state), burn)

    @cached_property
    def _burn_columns(self) -> FloatArray:
        return departure_matrix(self.mission)[:, -self.mission.dynamics.nu :]


class Points:
    """A `Craft` whose controller is told its state with an error that is drawn afresh."""

    def __init__(self, plant: PointPlant, path: FloatArray | None = None) -> None:
        self.plant, self.path, self.weights = plant, path, plant.start.weights
        self.states, self.burns = plant.start.points, np.zeros(plant.mission.dynamics.nu)

    def look(self, node: int) -> tuple[FloatArray, FloatArray]:
        if node == len(self.plant.passed) - 1:
            return self.states, self.states
        self.errors = self.plant.errors(node, self.states)
        error = self.errors.navigation
        return self.states, self.states if error is None else self.states + error

    def burn(self, node: int, commands: FloatArray) -> FloatArray:
        before, self.burns = self.burns, self.plant.deliver(commands, self.errors)
        if not self.plant.passed[node]:
            self.departed = self.plant.departure(node, self.states, self.burns, before, self.errors)
        return self.burns

    def coast(self, node: int) -> None:
        if self.path is None:
            self.states = self.plant.arrival(node, self.departed, self.errors)
        else:
            self.states = self.path[node + 1]


def _delivery_jacobian(gates: Gates, commands: FloatArray, normals: FloatArray) -> FloatArray:
    """d(smoothly delivered burn) / d(command), (count, nu, nu), by central differences."""
    floor = max(gates.minimum_burn, gates.fixed_magnitude, gates.fixed_pointing, 1e-30)
    size = PROBE * np.maximum(np.linalg.norm(commands, axis=1, keepdims=True), floor)
    columns = [
        gates.deliver_smoothly(commands + size * axis, normals)
        - gates.deliver_smoothly(commands - size * axis, normals)
        for axis in np.eye(commands.shape[1])
    ]
    return np.stack(columns, axis=-1) / (2 * size[..., None])
