"""What happens to the spacecraft from one node to the next, for optimiser and simulator alike.

All randomness comes in as standard normal numbers, `Plant.draws` of them for each point and
segment, so that the caller decides whether they are random or a quadrature rule.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics
from ground.world.noise import Noise


@dataclass(frozen=True)
class Plant:
    dynamics: Dynamics
    noise: Noise
    times: FloatArray  # (nodes,), increasing from zero

    @cached_property
    def _columns(self) -> list[slice]:
        """Which draws go to navigation, to execution and to each kick."""
        noise = self.noise
        counts = [noise.navigation.shape[1], self.dynamics.nu if noise.execution else 0]
        counts += [kick.root.shape[1] for kick in noise.kicks]
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *counts]).tolist())]

    @property
    def draws(self) -> int:
        return self._columns[-1].stop

    @property
    def fuel_weights(self) -> FloatArray:
        """The ΔV of a burn of size one at each node but the last."""
        durations = np.diff(self.times)
        return np.ones_like(durations) if self.dynamics.impulsive else durations

    def calm(self) -> "Plant":
        """The same plant without noise."""
        none = np.zeros((self.dynamics.nx, 0))
        return Plant(self.dynamics, Noise(none, None, (none, none)), self.times)

    def estimate(self, states: FloatArray, normals: FloatArray) -> FloatArray:
        """The states as the controller is told them."""
        root = self.noise.navigation
        return states + normals[:, self._columns[0]] @ root.T if root.size else states

    def deliver(
        self, commands: FloatArray, normals: FloatArray, smooth: bool = False
    ) -> FloatArray:
        """The burns that the commands give."""
        if not (gates := self.noise.execution):
            return commands
        deliver = gates.deliver_smoothly if smooth else gates.deliver
        return deliver(commands, normals[:, self._columns[1]])

    def delivery_jacobian(self, commands: FloatArray, normals: FloatArray) -> FloatArray:
        """d(smoothly delivered burn) / d(command), (count, nu, nu), by central differences."""
        gates = self.noise.execution
        assert gates is not None
        floor = max(gates.minimum_burn, gates.fixed_magnitude, gates.fixed_pointing, 1e-30)
        size = 1e-5 * np.maximum(np.linalg.norm(commands, axis=1, keepdims=True), floor)
        columns = [
            self.deliver(commands + size * axis, normals, smooth=True)
            - self.deliver(commands - size * axis, normals, smooth=True)
            for axis in np.eye(self.dynamics.nu)
        ]
        return np.stack(columns, axis=-1) / (2 * size[..., None])

    def advance(
        self, node: int, states: FloatArray, burns: FloatArray, normals: FloatArray
    ) -> FloatArray:
        """The states at the next node; NaN where they cannot be propagated."""
        states, held = self._fire(states, burns)
        for start, end, jump in self._legs(node, normals):
            states = self.dynamics.propagate(states, start, end, held)
            states += jump
        return states

    def linearise(
        self, node: int, states: FloatArray, burns: FloatArray, normals: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """As `advance`, with its Jacobians A (count, nx, nx) and B (count, nx, nu)."""
        nx, nu, impulse = self.dynamics.nx, self.dynamics.nu, self.dynamics.impulse
        states, held = self._fire(states, burns)
        total = np.hstack([np.eye(nx), np.zeros((nx, nu)) if impulse is None else impulse])
        for start, end, jump in self._legs(node, normals):
            states, matrices = self.dynamics.linearise(states, start, end, held)
            states += jump
            total = matrices[..., :nx] @ total
            if held is not None:
                total[..., nx:] += matrices[..., nx:]
        return states, total[..., :nx], total[..., nx:]

    def _fire(self, states: FloatArray, burns: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        impulse = self.dynamics.impulse
        return (states, burns) if impulse is None else (states + burns @ impulse.T, None)

    def _legs(
        self, node: int, normals: FloatArray
    ) -> list[tuple[float, float, FloatArray | float]]:
        """The stretches of coasting in a segment, and the jump that ends each."""
        first, last = self.times[node : node + 2]
        legs: list[tuple[float, float, FloatArray | float]] = []
        start = first
        for kick, columns in zip(self.noise.kicks, self._columns[2:], strict=True):
            end = last - (1 - kick.fraction) * (last - first)
            jump = normals[:, columns] @ kick.root.T * (last - first) ** kick.power
            legs.append((start, end, jump))
            start = end
        return legs if start == last else [*legs, (start, last, 0.0)]
