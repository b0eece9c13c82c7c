"""Weighted points flown in the true dynamics, each with its own extended Kalman filter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud, covariance_root
from ground.reading.schema import MAX_MAGNITUDE
from ground.steering.dense.draws import Draws
from ground.steering.dense.fitted_flow import FittedFlow
from ground.steering.filtered.kalman import Filters
from ground.steering.filtered.knowledge import TrackedPath
from ground.steering.filtered.layout import Leg
from ground.world.noise import Gates

SAMPLED_FILTERS = 64  # enough to tell how widely the estimates lie about the truth


@dataclass(frozen=True)
class FilteredFlights:
    states: FloatArray  # (nodes, count, nx), the truth before each burn
    estimates: FloatArray  # (nodes, count, nx), what the controller is handed
    commands: FloatArray  # (nodes - 1, count, nu)
    delivered: FloatArray  # (nodes - 1, count, nu)
    constants: FloatArray  # (count, nc)


def fly_filtered(
    path: TrackedPath,
    start: Cloud,
    law: Callable[[int, Cloud], tuple[FloatArray, FloatArray]],
    stream: int,
    execution: FloatArray | None = None,
    constants: FloatArray | None = None,
) -> FilteredFlights | None:
    """Fly `start` under the feedforward and gain that `law` gives at each node.

    `start` holds opposite pairs, point i with point i + count/2. `execution` holds the Gates
    model's normal numbers (nodes - 1, count, nu), and `constants` their values (count, nc); each
    is drawn if it is not given. `path` gives only the covariance of the disturbance over each leg,
    so it needs to be no more than near the points. The result is None where a point is lost.
    """
    fleet = _Fleet(path, start, stream, execution, constants)
    layout, nx = path.layout, start.points.shape[1]
    states, estimates, commands, delivered = [], [], [], []
    with np.errstate(all="ignore"):
        fleet.measure(layout.first_entries, fleet.draw(len(layout.first_entries)))
        for node, legs in enumerate(layout.legs):
            states.append(fleet.truth[:nx].T.copy())
            estimates.append(fleet.hand_over())
            told = Cloud(estimates[-1], start.weights)
            feedforward, gain = law(node, told)
            commands.append(feedforward + told.deviations @ gain.T)
            delivered.append(fleet.burn(commands[-1]))
            for leg, noise in zip(legs, path.noise[node], strict=True):
                if fleet.lost:
                    return None
                fleet.coast(leg, noise)
    if fleet.lost:
        return None
    return FilteredFlights(
        np.array([*states, fleet.truth[:nx].T]),
        np.array([*estimates, fleet.hand_over()]),
        np.array(commands),
        np.array(delivered),
        fleet.truth[layout.constants].T,
    )


class _Fleet:
    """The flights at one time. Arrays have the flights along their last axis."""

    def __init__(
        self,
        path: TrackedPath,
        start: Cloud,
        stream: int,
        execution: FloatArray | None,
        constants: FloatArray | None,
    ) -> None:
        self.layout = layout = path.layout
        self.weights, self.execution = start.weights, execution
        self.draws, self.flow = Draws(start.weights, stream), FittedFlow(layout.mission.dynamics)
        (count, nx), (mean, root) = start.points.shape, layout.prior
        self.node = 0  # the next to burn
        self.filters = Filters(mean, root, count)
        # For each node whose cut-off has passed, the estimate of that time, carried on since.
        self.kept: dict[int, FloatArray] = {}
        self.truth = self.filters.estimates.copy()  # of all that the filters estimate
        self.truth[:nx] = start.points.T
        first = layout.constants.start
        if constants is not None:
            self.truth[layout.constants], first = constants.T, layout.size
        self.truth[first:] += np.diag(root)[first:, None] * self.draw(len(mean) - first)

    @property
    def lost(self) -> bool:
        clouds = (self.truth, self.filters.estimates, self.filters.roots, *self.kept.values())
        return not all(-MAX_MAGNITUDE < each.min() <= each.max() < MAX_MAGNITUDE for each in clouds)

    def draw(self, size: int, *others: FloatArray) -> FloatArray:
        """Normal numbers, uncorrelated with all that the flights carry and with `others`."""
        present = [self.truth, self.filters.estimates - self.truth, *others]
        present += [kept - self.truth[: len(kept)] for kept in self.kept.values()]
        if self.execution is not None and self.node < len(self.execution):
            present.append(self.execution[self.node].T)
        return self.draws.take(size, present)

    def hand_over(self) -> FloatArray:
        """The estimates (count, nx) for the next node."""
        estimates = self.kept.pop(self.node, self.filters.estimates)
        return estimates[: self.layout.mission.dynamics.nx].T.copy()

    def burn(self, commands: FloatArray) -> FloatArray:
        """Fire the commands (count, nu), and return the burns that they give."""
        layout, gates = self.layout, self.layout.mission.plant.noise.execution
        fired = delivered = commands
        self.filters.reset(layout.held)
        if gates:
            given, nu = self.execution, commands.shape[1]
            normals = self.draw(nu, commands.T).T if given is None else given[self.node]
            delivered = gates.deliver(commands, normals)
            fired = gates.deliver(commands, np.zeros_like(commands))
            self.filters.add_noise(_execution_covariance(gates, commands, fired, layout.actuation))
        known = [(each, fired) for each in (self.filters.estimates, *self.kept.values())]
        for points, burns in [(self.truth, delivered), *known]:
            points[layout.held] = 0
            points[: layout.size] += layout.actuation @ burns.T
        self.node += 1
        return delivered

    def coast(self, leg: Leg, noise: FloatArray) -> None:
        """Fly a leg, add the disturbance of covariance `noise`, and measure."""
        size, filters = self.layout.size, self.filters
        centre = self.truth[:size] @ self.weights
        deviations = self.truth[:size] - centre[:, None]
        spread = (deviations * self.weights) @ deviations.T
        spread += filters.typical_covariance(SAMPLED_FILTERS)[:size, :size]
        clouds = [self.truth[:size], *self.kept.values(), filters.estimates[:size]]
        (truth, *kept, estimates), transitions = self.flow.carry(clouds, centre, spread, leg.span)
        self.truth[:size], self.kept = truth, dict(zip(self.kept, kept, strict=True))
        filters.carry(estimates, transitions)
        disturbed = len(noise) if noise.any() else 0
        normals = self.draw(disturbed + len(leg.entries))
        if disturbed:
            self.truth[:disturbed] += covariance_root(noise) @ normals[:disturbed]
            filters.add_noise(noise[..., None])
        self.measure(leg.entries, normals[disturbed:])

    def measure(self, entries: range, normals: FloatArray) -> None:
        layout, filters, tracking = self.layout, self.filters, self.layout.filter
        for entry, normal in zip(entries, normals, strict=True):
            for node in range(self.node, tracking.serves[entry]):
                if node not in self.kept:
                    self.kept[node] = filters.estimates[: layout.size].copy()
            channel = layout.channel(entry)
            measured = (
                layout.sense(entry, self.truth) + channel.actual.sigma * normal + channel.bias
            )
            if (axis := layout.bias_axis(entry)) is not None:
                measured += self.truth[axis]
            expected, slopes = layout.expect(entry, filters.estimates)
            residuals = measured - expected
            if channel.wraps:
                residuals -= 2 * np.pi * np.round(residuals / (2 * np.pi))
            variance = channel.assumed.sigma**2
            filters.update(residuals, slopes, variance, tracking.underweighting, tracking.gate)


def _execution_covariance(
    gates: Gates, commands: FloatArray, fired: FloatArray, actuation: FloatArray
) -> FloatArray:
    """(size, size, count). The error is linear in the normal numbers, so unit ones give a root."""
    units = (np.broadcast_to(axis, commands.shape) for axis in np.eye(commands.shape[1]))
    roots = np.array([actuation @ (gates.deliver(commands, unit) - fired).T for unit in units])
    return np.einsum("cap,cbp->abp", roots, roots)
