"""What a policy will do, and that forecast by the design's own points."""

from dataclasses import dataclass

import numpy as np

from ground.convex.terms import Scales, Snapshot, total
from ground.goals.limits.base import Limit
from ground.goals.objectives import OBJECTIVES, dv99
from ground.points.arrays import BoolArray, FloatArray
from ground.points.cloud import Cloud
from ground.points.normal import gaussian_radius
from ground.problem.design import Margin
from ground.problem.mission import Mission
from ground.steering.between import always, peaks
from ground.steering.rollout import Means, Rollout

CONFIDENCE = 3.0  # standard errors by which a limit must hold
ENOUGH_RESERVE = 0.7  # of the reserve: with less, the planned flights would seldom show it
PRECISION = 5e-4  # a scaled error small enough to cost little as a margin
RESERVE_SHARE = 4  # and so is one this many times smaller than the reserve
BAND_SHARE = 30  # an error this many times narrower than a two-sided band leaves most of it usable
MISS_SHARE = 12  # a wide miss will be measured again, so an error this many times smaller will do
UNCOVERED = 1e-3  # the share of estimates that lie outside the envelope
THINNEST = 1e-3  # scaled sigma: a thinner envelope would put every real estimate outside


@dataclass(frozen=True)
class ConstraintEstimate:
    """A limit's statistic, (limit.nodes, components), and its standard error."""

    limit: Limit
    value: FloatArray
    error: FloatArray
    scale: FloatArray  # as the limit's own
    steered: BoolArray  # (limit.nodes, 1), whether a burn can change it
    reserve: FloatArray | float = 0.0  # the margin that the planned flights need

    @property
    def inside(self) -> float:
        """How far inside its bounds an equality is met: twice as closely as a flight must."""
        return (self.limit.upper - self.limit.lower) / 4 if self.limit.equality else 0.0

    @property
    def bounds(self) -> tuple[float, float]:
        return self.limit.lower + self.inside, self.limit.upper - self.inside

    @property
    def miss(self) -> FloatArray:
        """How far outside the bounds; negative inside."""
        lower, upper = self.bounds
        return np.maximum(self.value - upper, lower - self.value)

    @property
    def holds(self) -> bool:
        # What no burn can change may lie on its bound, as the initial spread can.
        doubt = CONFIDENCE * self.error
        slack = np.where(self.steered, (doubt - self.inside).clip(0), -doubt - 1e-9 * self.scale)
        return bool((self.miss + slack <= 0).all())

    def has_reserve(self, caution: float) -> bool:
        """Some of what a `caution` above one added to the reserve may be given up."""
        short = self.miss + ENOUGH_RESERVE * self.reserve / max(caution, 1) ** 0.5 + self.error > 0
        return self.holds and not (short & self.steered).any()

    @property
    def roughness(self) -> float:
        """By what factor the errors must fall before more points would tell nothing of use."""
        lower, upper = self.bounds
        fine = np.maximum(PRECISION * self.scale, self.reserve / RESERVE_SHARE)
        fine = np.minimum(fine, (upper - lower) / BAND_SHARE)
        fine = np.maximum(fine, self.inside / CONFIDENCE)
        fine = np.maximum(fine, self.miss.max() / MISS_SHARE)
        clear = -(self.miss + ENOUGH_RESERVE * self.reserve) / CONFIDENCE
        return float(np.max(self.error / np.maximum(fine, clear)))

    @property
    def worst(self) -> Margin:
        limit = self.limit
        row, column = np.unravel_index(np.argmax(self.miss + self.error), self.value.shape)
        reading = limit.reading(int(column), float(self.value[row, column]))
        return Margin(limit.label, limit.nodes[row], limit.components[column], *reading)


@dataclass(frozen=True)
class Dispersions:
    """The moments at each node, as `Design` holds them."""

    means: Means
    covariance: FloatArray
    skewness: FloatArray
    kurtosis: FloatArray
    burn_sigma: FloatArray
    knowledge: FloatArray  # (nodes, nx, nx), of the estimate less the state


@dataclass(frozen=True)
class Forecast:
    points: int
    constraints: list[ConstraintEstimate]
    dv99_bound: float
    dv_mean: float
    cost: float  # the objective's value
    envelope: FloatArray  # (nodes, nx, nx)
    dispersions: Dispersions

    @property
    def holds(self) -> bool:
        return all(constraint.holds for constraint in self.constraints)


def own_forecast(mission: Mission, objective: str, rollout: Rollout, scales: Scales) -> Forecast:
    """By the points that the optimiser saw."""
    snapshots, constraints = rollout.snapshots, []
    for limit in mission.limits:
        mine = [snapshots[node] for node in limit.nodes]
        value = np.array([_modelled(mission, limit, snapshot) for snapshot in mine])
        scale = np.array([np.broadcast_to(limit.scale(s, scales), value[0].shape) for s in mine])
        constraints.append(
            ConstraintEstimate(limit, value, 0 * value, scale, steered(mission, limit))
        )
    burns = [snapshot.burns for snapshot in snapshots if snapshot.burns]
    sizes = [cloud.weights @ np.linalg.norm(cloud.points, axis=1) for cloud in burns]
    errors = [Cloud(s.estimates.points - s.states.points, s.states.weights) for s in snapshots]
    return Forecast(
        points=len(snapshots[0].states.weights),
        constraints=constraints,
        dv99_bound=total(dv99(snapshots, mission.pricing)),
        dv_mean=float(mission.pricing.fuel @ sizes),
        cost=total(OBJECTIVES[objective](snapshots, mission.pricing)),
        envelope=np.array([gaussian_envelope(s.estimates.covariance, scales) for s in snapshots]),
        dispersions=Dispersions(
            rollout.means,
            np.array([snapshot.states.covariance for snapshot in snapshots]),
            np.array([snapshot.states.standardised(3) for snapshot in snapshots]),
            np.array([snapshot.states.standardised(4) for snapshot in snapshots]),
            np.array([np.linalg.norm(cloud.root, 2) for cloud in burns]),
            np.array([cloud.covariance for cloud in errors]),
        ),
    )


def steered(mission: Mission, limit: Limit) -> BoolArray:
    """(limit.nodes, 1). A limit that always applies counts each segment with the node before it."""
    return np.array([[mission.steers(limit, node + always(limit))] for node in limit.nodes])


def gaussian_envelope(covariance: FloatArray, scales: Scales) -> FloatArray:
    """The envelope of estimates with this covariance, were they Gaussian."""
    shape = (covariance + covariance.T) / 2 + np.diag((THINNEST * scales.state) ** 2)
    return shape * gaussian_radius(len(shape), UNCOVERED) ** 2


def _modelled(mission: Mission, limit: Limit, snapshot: Snapshot) -> list[float]:
    between = peaks(mission, limit, snapshot).values()
    return [max([total(terms), *between]) for terms in limit.model(snapshot)]
