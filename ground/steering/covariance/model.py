"""The motion about a nominal path, to second order, in scaled units.

A deviation z has n entries: the state's, then the model's uncertain constants, which no burn sees.
With the burn's own deviation it makes y, of m = n + nu entries. Over a segment

    z′ = F y + gap + ½ H[E y, E y] + w,

where E y is what departs from the node. For a Gaussian y the quadratic term has a mean, the drift,
and a covariance, the residual. They are what it costs to let the errors grow.
"""

from dataclasses import dataclass, replace

import numpy as np

from ground.points.arrays import BoolArray, FloatArray
from ground.steering.filtered.knowledge import Knowledge
from ground.steering.nominal import Nominal
from ground.world.noise import Gates
from ground.world.plant import Plant

THIN = 1e-4  # a scaled sigma too small to steer on; gains would grow without bound on less


@dataclass(frozen=True)
class LocalModel:
    nominal: Nominal
    burns: FloatArray  # (segments, nu), the nominal ones
    flow: FloatArray  # F, (segments, n, m)
    gap: FloatArray  # (segments, n), from the next node's nominal state to the segment's end
    departure: FloatArray  # E, (e, m)
    curvature: FloatArray  # H, (segments, n, e, e)
    mean: FloatArray  # (n,), at node 0
    covariance: FloatArray  # (n, n), at node 0
    disturbance: FloatArray  # (segments, n, n), the covariance of w
    navigation: FloatArray  # (nx, nx), the covariance of an error that is drawn at each node
    # With a filter z is the estimate's deviation, and the truth differs from it by an error with
    # these covariances (nodes, m, m) and means (nodes, nx).
    unseen: FloatArray
    bias: FloatArray
    gates: Gates | None
    # (segments,). One flight's quadratic terms are alike from segment to segment, so they add up
    # faster than independent noise would, by this factor in variance.
    coherence: FloatArray

    @property
    def sizes(self) -> tuple[int, int, int]:
        """nx, n and nu."""
        _, n, m = self.flow.shape
        return len(self.navigation), n, m - n

    def nonlinear(self, covariance: FloatArray) -> tuple[FloatArray, ...]:
        """The drift (segments, n), the residual (segments, n, n), and H times E y's covariance."""
        segments, n, _ = self.flow.shape
        departing = self.departure @ (covariance + self.unseen)[:-1] @ self.departure.T
        product = self.curvature @ departing[:, None]
        drift = np.einsum("kaii->ka", product)
        across = product.swapaxes(2, 3).reshape(segments, n, -1)
        residual = product.reshape(segments, n, -1) @ across.mT / 2
        return drift / 2, self.coherence[:, None, None] * residual, product

    def linear(self) -> "LocalModel":
        return replace(self, curvature=np.zeros_like(self.curvature))

    def filtered(self, knowledge: Knowledge) -> "LocalModel":
        """The model of a filter's estimate. What it learns includes the burns' errors."""
        nx, n, _ = self.sizes
        units = np.r_[self.nominal.scales.state, np.ones(n - nx)]
        square, unseen = np.outer(units, units), np.zeros_like(self.unseen)
        unseen[:, :n, :n], learned = knowledge.errors / square, knowledge.learned / square
        return replace(
            self, covariance=learned[0], disturbance=learned[1:], unseen=unseen, gates=None
        )

    def without_burns(self, silent: BoolArray) -> "LocalModel":
        """The same motion, about a nominal that has no burn at these nodes."""
        dropped = self.burns * silent[:, None]
        if not dropped.any():
            return self
        gap = self.gap - np.einsum("kab,kb->ka", self.flow[..., self.sizes[1] :], dropped)
        return replace(self, burns=self.burns - dropped, gap=gap)


def local_model(nominal: Nominal, plant: Plant) -> LocalModel:
    """H is from differences of transition matrices, one scale of the dispersions apart."""
    dynamics, scales, noise = plant.dynamics, nominal.scales, plant.noise
    nx, nu, segments = dynamics.nx, dynamics.nu, len(nominal.burns)
    n = nx + len(dynamics.constants)
    units = np.r_[scales.state, np.ones(n - nx), np.full(nu, scales.burn)]
    moved = np.r_[:nx, n : n + nu * (not dynamics.impulsive)]  # the entries of y that H spans
    departure = np.eye(n + nu)[moved]
    if dynamics.impulse is not None:
        departure[:, n:] = dynamics.impulse * scales.burn / scales.state[:, None]

    steps = np.diag(units)[np.r_[moved, nx:n]]
    steps = np.vstack([steps, -steps])
    flow, curvature = (
        np.zeros((segments, n, n + nu)),
        np.zeros((segments, n, len(moved), len(moved))),
    )
    ends, flow[:, :nx, :nx], flow[:, :nx, n:] = nominal.linearised
    for node, (state, burn) in enumerate(zip(nominal.states, nominal.burns, strict=False)):
        around = state + steps[:, :nx], burn + steps[:, n:], steps[:, nx:n]
        others, a, b = plant.coast(node, *around, plant.times[node + 1])
        slopes = np.concatenate([a, b], axis=2)[..., : len(moved)] * units[moved]
        bend, shift = (np.subtract(*np.split(each, 2)) / 2 for each in (slopes, others))
        curvature[node, :nx] = bend[: len(moved)].transpose(1, 0, 2) / scales.state[:, None, None]
        flow[node, :nx, nx:n] = shift[len(moved) :].T
    flow[:, nx:n, nx:n] = np.eye(n - nx)
    curvature = np.nan_to_num(curvature + curvature.swapaxes(2, 3)) / 2

    square = np.outer(scales.state, scales.state)
    roots = np.array([plant.disturbance(node) for node in range(segments)])
    covariance, disturbance = np.eye(n), np.zeros((segments, n, n))
    covariance[:nx, :nx] = nominal.start.covariance / square
    disturbance[:, :nx, :nx] = roots @ roots.mT / square
    deviations = (np.vstack([nominal.start.mean, ends]) - nominal.states) / scales.state
    deviations = np.pad(deviations, [(0, 0), (0, n - nx)])
    return LocalModel(
        nominal=nominal,
        burns=nominal.burns / scales.burn,
        flow=flow * units / units[:n, None],
        gap=deviations[1:],
        departure=departure,
        curvature=curvature,
        mean=deviations[0],
        covariance=covariance,
        disturbance=disturbance,
        navigation=noise.navigation @ noise.navigation.T / square,
        unseen=np.zeros((segments + 1, n + nu, n + nu)),
        coherence=np.full(segments, 1.5 * scales.span),
        bias=np.zeros((segments + 1, nx)),
        gates=noise.execution.in_units_of(scales.burn) if noise.execution else None,
    )
