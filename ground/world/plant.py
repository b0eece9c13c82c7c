"""What happens to the optimiser's points from one node to the next.

All randomness comes in as standard normal numbers, `Plant.draws` of them for each point and
segment, so that the caller decides whether they are random or a quadrature rule. The simulator has
its own account of all this, so that it can catch a mistake here.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ground.points.arrays import FloatArray
from ground.points.cloud import covariance_root
from ground.world.dynamics.model import Dynamics
from ground.world.noise import Noise
from ground.world.white_noise import white_covariances


@dataclass(frozen=True)
class Plant:
    dynamics: Dynamics
    noise: Noise
    times: FloatArray  # (nodes,), increasing from zero
    # (nodes - 1, nx, nx), roots of what each segment's disturbance adds; see `along`
    added: FloatArray | None = None
    slope_tolerance: float | None = None  # in place of the integrator's, where it linearises

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Which draws serve what. Those of the constants must be the same in every segment."""
        noise = self.noise
        counts = {
            "constants": len(self.dynamics.constants),
            "navigation": noise.navigation.shape[1],
            "execution": self.dynamics.nu if noise.execution else 0,
            "disturbance": self.dynamics.nx if noise.white.size else noise.jump.shape[1],
        }
        ends = pairwise(np.cumsum([0, *counts.values()]).tolist())
        return {name: slice(*pair) for name, pair in zip(counts, ends, strict=True)}

    @property
    def draws(self) -> int:
        return self.columns["disturbance"].stop

    @property
    def fuel_weights(self) -> FloatArray:
        """The ΔV of a burn of size one at each node but the last."""
        durations = np.diff(self.times)
        return np.ones_like(durations) if self.dynamics.impulsive else durations

    def calm(self) -> "Plant":
        """The same plant without noise."""
        none = np.zeros((self.dynamics.nx, 0))
        return Plant(self.dynamics, Noise(none, None, (none, none)), self.times)

    def along(self, states: FloatArray, burns: FloatArray) -> "Plant":
        """The plant whose white noise adds, at each segment's end, what it would on this path."""
        white, jump = self.noise.disturbance
        if not white.size:
            return self
        departures, held = self.fire(states[:-1], burns)
        added = white_covariances(self.dynamics, white @ white.T, self.times, departures, held)
        roots = [covariance_root(each) for each in np.nan_to_num(added) + jump @ jump.T]
        return replace(self, added=np.array(roots))

    def disturbance(self, node: int) -> FloatArray:
        """A root (nx, draws) of the covariance that is added at the end of a segment."""
        if self.added is not None:
            return self.added[node]
        assert not self.noise.white.size, "white noise needs a path: call `along`"
        return self.noise.jump

    def estimate(self, states: FloatArray, normals: FloatArray) -> FloatArray:
        """The states as the controller is told them."""
        root = self.noise.navigation
        return states + normals[:, self.columns["navigation"]] @ root.T if root.size else states

    def constants(self, normals: FloatArray) -> FloatArray | None:
        """The values (count, constants) of the model's uncertain constants; None for the means."""
        if not (constants := self.dynamics.constants) or not normals.size:
            return None
        means, sigmas = np.array([(each.mean, each.sigma) for each in constants]).T
        return means + sigmas * normals[:, self.columns["constants"]]

    def deliver(
        self, commands: FloatArray, normals: FloatArray, smooth: bool = False
    ) -> FloatArray:
        """The burns that the commands give."""
        if not (gates := self.noise.execution) or not commands.any():
            return commands
        deliver = gates.deliver_smoothly if smooth else gates.deliver
        return deliver(commands, normals[:, self.columns["execution"]])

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
        (start, end), (states, held) = self.times[node : node + 2], self.fire(states, burns)
        ends = self.dynamics.propagate(states, start, end, held, self.constants(normals))
        return self.disturb(node, ends, normals)

    def linearise(
        self, node: int, states: FloatArray, burns: FloatArray, normals: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """As `advance`, with its Jacobians A (count, nx, nx) and B (count, nx, nu)."""
        ends, a, b = self.coast(node, states, burns, normals, self.times[node + 1])
        return self.disturb(node, ends, normals), a, b

    def coast(
        self, node: int, states: FloatArray, burns: FloatArray, normals: FloatArray, until: float
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """As `linearise`, but to any time in the segment, and without the disturbance."""
        dynamics, (states, held) = self.dynamics, self.fire(states, burns)
        start, constants = self.times[node], self.constants(normals)
        ends, matrices = dynamics.linearise(
            states, start, until, held, constants, self.slope_tolerance
        )
        a = matrices[..., : dynamics.nx]
        return (
            ends,
            a,
            matrices[..., dynamics.nx :] if dynamics.impulse is None else a @ dynamics.impulse,
        )

    def fire(self, states: FloatArray, burns: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """The states just after an impulse, and None; or the same states, and the held control."""
        impulse = self.dynamics.impulse
        return (states, burns) if impulse is None else (states + burns @ impulse.T, None)

    def disturb(self, node: int, ends: FloatArray, normals: FloatArray) -> FloatArray:
        """The states at the end of a segment, with its disturbance added."""
        draws = normals[:, self.columns["disturbance"]]
        return ends + draws @ self.disturbance(node).T if draws.size else ends
