"""Weighted points flown in the true dynamics, each with its own extended Kalman filter."""

from collections.abc import Sequence

import numpy as np

from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud, covariance_root
from ground.steering.filtered.kalman import Filters
from ground.steering.filtered.knowledge import TrackedPath
from ground.steering.filtered.layout import Leg
from ground.steering.flying.draws import Draws
from ground.steering.flying.fitted_flow import FittedFlow
from ground.steering.flying.flight import LostPoint
from ground.steering.flying.plant import NodeErrors
from ground.world.noise import Gates


class FilteredPoints:
    """A `Craft` whose points come in opposite pairs, along the last axis of its own arrays.

    `path` gives only the covariance of the disturbance over each leg, so it needs to be no more
    than near the points. `constants` (count, nc) is in sigmas. The execution errors are those of
    `given`, if there are any.
    """

    def __init__(
        self,
        path: TrackedPath,
        flow: FittedFlow,
        start: Cloud,
        constants: FloatArray,
        draws: Draws,
        given: Sequence[NodeErrors] = (),
    ) -> None:
        self.path, self.flow, self.draws, self.given = path, flow, draws, given
        self.layout = layout = path.layout
        self.weights = start.weights
        (count, nx), (mean, root) = start.points.shape, layout.prior
        self.node = 0  # the next to burn
        self.filters = Filters(mean, root, count)
        # For each node whose cut-off has passed, the estimate of that time, carried on since.
        self.kept: dict[int, FloatArray] = {}
        self.truth = self.filters.estimates.copy()  # of all that the filters estimate
        self.truth[:nx] = start.points.T
        sigmas, biases = np.diag(root)[:, None], slice(layout.size, None)
        self.truth[layout.constants] += sigmas[layout.constants] * constants.T
        self.truth[biases] += sigmas[biases] * self.draw(len(mean) - layout.size)
        self.measure(layout.first_entries, self.draw(len(layout.first_entries)))

    def draw(self, size: int, *others: FloatArray) -> FloatArray:
        """Normal numbers, uncorrelated with all that the flights carry and with `others`."""
        present = [self.truth, self.filters.estimates - self.truth, *others]
        present += [kept - self.truth[: len(kept)] for kept in self.kept.values()]
        present += [each.execution.T for each in self.given[self.node : self.node + 1]]
        return self.draws.take(size, present)

    def look(self, node: int) -> tuple[FloatArray, FloatArray]:
        nx, estimates = self.layout.mission.dynamics.nx, self.kept.pop(node, self.filters.estimates)
        return self.truth[:nx].T.copy(), estimates[:nx].T.copy()

    def burn(self, node: int, commands: FloatArray) -> FloatArray:
        layout, gates = self.layout, self.layout.mission.actuator.gates
        fired = delivered = commands
        self.filters.reset(layout.held)
        if gates:
            nu, given = commands.shape[1], self.given[node] if self.given else None
            normals = given.execution if given else self.draw(nu, commands.T).T
            delivered = gates.deliver(commands, normals)
            fired = gates.deliver(commands, np.zeros_like(commands))
            self.filters.add_noise(_execution_covariance(gates, commands, fired, layout.actuation))
        if gates and gates.timing:
            held = self.truth[layout.held]
            shift = self.path.lateness[node] @ (delivered.T - held if held.size else delivered.T)
            self.truth[: len(shift)] += shift * (given.timing.T if given else self.draw(1))
            self.filters.add_noise(shift[:, None] * shift)
        known = [(each, fired) for each in (self.filters.estimates, *self.kept.values())]
        for points, burns in [(self.truth, delivered), *known]:
            points[layout.held] = 0
            points[: layout.size] += layout.actuation @ burns.T
        self.node += 1
        return delivered

    def coast(self, node: int) -> None:
        for leg, noise in zip(self.layout.legs[node], self.path.noise[node], strict=True):
            self._fly(leg, noise)

    def _fly(self, leg: Leg, noise: FloatArray) -> None:
        """Fly a leg, add the disturbance of covariance `noise`, and measure."""
        size, filters = self.layout.size, self.filters
        clouds = [self.truth[:size], *self.kept.values(), filters.estimates[:size]]
        if not all(np.isfinite(each.sum()) for each in (*clouds, filters.roots)):
            raise LostPoint
        truth, *kept, estimates = self.flow.carry_together(clouds, leg.span)
        filters.carry(estimates, self.flow.jacobians(clouds[-1], leg.span))
        self.truth[:size], self.kept = truth, dict(zip(self.kept, kept, strict=True))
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
            variance: FloatArray | float = channel.assumed.sigma**2
            if tracking.second_order:
                roots = filters.roots[: layout.mission.dynamics.nx].transpose(2, 0, 1)
                bent = layout.curvature(entry, filters.estimates) @ roots @ roots.mT
                shift, added = layout.second_order(bent)
                expected, variance = expected + shift, variance + added
            residuals = measured - expected
            if channel.wraps:
                residuals -= 2 * np.pi * np.round(residuals / (2 * np.pi))
            filters.update(residuals, slopes, variance, tracking.underweighting, tracking.gate)


def _execution_covariance(
    gates: Gates, commands: FloatArray, fired: FloatArray, actuation: FloatArray
) -> FloatArray:
    """(size, size, count). The error is linear in the normal numbers, so unit ones give a root."""
    units = (np.broadcast_to(axis, commands.shape) for axis in np.eye(commands.shape[1]))
    roots = np.array([actuation @ (gates.deliver(commands, unit) - fired).T for unit in units])
    return np.einsum("cap,cbp->abp", roots, roots)
