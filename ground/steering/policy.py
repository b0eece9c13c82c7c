"""The feedback policy, and the regulator that holds points near a path."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from ground.points.cloud import Cloud
from ground.steering.nominal import Nominal

FINAL_WEIGHT = 100.0  # of the regulator, on the last node's errors
PREFERRED_NODES = 4  # in a time constant

# The feedforward and the gain at a node, which may depend on the estimates that arrive there.
Law = Callable[[int, Cloud], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class Burning:
    """The nodes that burn, each (nodes - 1,)."""

    feedback: BoolArray  # those with a gain
    at_all: BoolArray  # those, and the ones with a feedforward alone


@dataclass(frozen=True)
class Policy:
    mean: FloatArray  # (nodes, nx)
    feedforward: FloatArray  # (nodes - 1, nu)
    gain: FloatArray  # (nodes - 1, nu, nx)

    @property
    def burning(self) -> Burning:
        feedback = np.asarray(self.gain.any(axis=(1, 2)))
        return Burning(feedback, feedback | self.feedforward.any(axis=1))

    def law(self, node: int, estimates: Cloud) -> tuple[FloatArray, FloatArray]:
        """The same policy, written about the mean of these estimates."""
        gain = self.gain[node]
        return self.feedforward[node] + gain @ (estimates.mean - self.mean[node]), gain


def steady_nodes(nominal: Nominal, allowed: BoolArray) -> BoolArray:
    """Those of the nodes that are at no close approach, if they are enough to steer the state.

    Errors there are large for a moment and far from linear, so a gain may only seem to pay.
    """
    steady = allowed & ~nominal.disturbance.close_approaches[:-1]
    dynamics = nominal.mission.dynamics
    return steady if steady.sum() * dynamics.nu >= dynamics.nx else allowed


def preferences(nominal: Nominal) -> FloatArray:
    """(nodes - 1,), above one for a few nodes in each time constant, and below it for the rest.

    Nodes that are close together are nearly as good as each other, so fuel is slow to gather at one
    of them unless it has a head start.
    """
    stride = max(nominal.scales.span // PREFERRED_NODES, 1)
    return np.where((nominal.mission.may_burn.cumsum() - 1) % stride, 1 / stride, stride)


def tracking(nominal: Nominal, allowed: BoolArray | None = None) -> Policy:
    """The regulator that holds the nominal path, with burns at the nodes `allowed`."""
    allowed = nominal.mission.may_burn if allowed is None else allowed
    gains = regulator(nominal, *nominal.linearised[1:], nominal.bases, allowed)
    return Policy(nominal.states, nominal.burns, gains)


def regulator(
    nominal: Nominal, flows: FloatArray, effects: FloatArray, bases: FloatArray, allowed: BoolArray
) -> FloatArray:
    """Gains (nodes - 1, nu, nx) for Q = R = I in scaled units, from each segment's A and B."""
    scales = nominal.scales
    effects = effects @ bases * scales.burn / scales.state[:, None]
    flows, (nx, nu) = flows * scales.state / scales.state[:, None], effects.shape[1:]
    effort = scales.span**2  # so that finer nodes share the same feedback and do not add to it
    allowed = steady_nodes(nominal, allowed)
    cost, gains = FINAL_WEIGHT * np.eye(nx), np.zeros((len(flows), nu, nx))
    for node in reversed(range(len(flows))):
        a, b = flows[node], effects[node]
        if allowed[node]:
            gains[node] = -np.linalg.solve(effort * np.eye(nu) + b.T @ cost @ b, b.T @ cost @ a)
        closed = a + b @ gains[node]
        cost = np.eye(nx) + effort * gains[node].T @ gains[node] + closed.T @ cost @ closed
    return bases @ gains * scales.burn / scales.state
