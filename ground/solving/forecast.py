"""What a policy will do, by the design's own points or by a denser, independent set."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from ground.convex.terms import Scales, total
from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.goals.objectives import dv99
from ground.points.arrays import BoolArray, FloatArray
from ground.problem.design import Margin
from ground.problem.mission import Mission
from ground.steering.rollout import Policy, Rollout, Rule, roll_out
from ground.steering.rules import sampled_rule

REPLICATES = 8
FIRST_COUNT = 256  # points in each replicate
MAX_WORK = 6_000_000  # points times segments in one check
CONFIDENCE = 3.0  # standard errors by which a limit must hold
PRECISION = 5e-4  # a scaled error small enough to cost little as a margin
UNCOVERED = 1e-3  # the share of estimates that lie outside the envelope
TAIL_POINTS = 10  # a quantile with fewer points beyond it is extrapolated
TAIL_SPAN = 0.75  # sigmas over which that slope is measured: long enough to be steady, still local
BAND_SHARE = 30  # an error this many times narrower than a two-sided band leaves most of it usable
MISS_SHARE = 20  # a wide miss will be measured again, so an error this many times smaller will do
COST_PRECISION = 2e-3  # of the ΔV99 bound: well inside the 1% by which designs are told apart
THINNEST = 1e-3  # scaled sigma: a thinner envelope would put every real estimate outside


@dataclass(frozen=True)
class ConstraintEstimate:
    """A limit's statistic, (limit.nodes, components), and its standard error."""

    limit: Limit
    value: FloatArray
    error: FloatArray
    scale: FloatArray  # as the limit's own
    steered: BoolArray  # (limit.nodes, 1), whether a burn can change it

    @property
    def bounds(self) -> tuple[float, float]:
        """A design meets an equality twice as closely as a flight must."""
        inside = (self.limit.upper - self.limit.lower) / 4 if self.limit.equality else 0
        return self.limit.lower + inside, self.limit.upper - inside

    @property
    def miss(self) -> FloatArray:
        """How far outside the bounds; negative inside."""
        lower, upper = self.bounds
        return np.maximum(self.value - upper, lower - self.value)

    @property
    def holds(self) -> bool:
        # What no burn can change may lie on its bound, as the initial spread can.
        doubt = CONFIDENCE * self.error
        slack = np.where(self.steered, doubt, -doubt - 1e-9 * self.scale)
        return bool((self.miss + slack <= 0).all())

    @property
    def settled(self) -> bool:
        """Whether more points would tell nothing of use."""
        lower, upper = self.bounds
        fine = np.minimum(PRECISION * self.scale, (upper - lower) / BAND_SHARE)
        fine = np.maximum(fine, self.miss.max() / MISS_SHARE)
        return bool(((self.miss + CONFIDENCE * self.error < 0) | (self.error <= fine)).all())

    @property
    def worst(self) -> Margin:
        limit = self.limit
        row, column = np.unravel_index(np.argmax(self.miss + self.error), self.value.shape)
        lower, upper = (b if np.isfinite(b) else None for b in (limit.lower, limit.upper))
        value, component = float(self.value[row, column]), limit.components[column]
        return Margin(limit.label, limit.nodes[row], component, value, lower, upper, limit.unit)


@dataclass(frozen=True)
class Forecast:
    points: int
    constraints: list[ConstraintEstimate]
    dv99_bound: float
    dv_mean: float
    envelope: FloatArray  # (nodes, nx, nx)

    @property
    def holds(self) -> bool:
        return all(constraint.holds for constraint in self.constraints)


def own_forecast(mission: Mission, rollout: Rollout, scales: Scales) -> Forecast:
    """By the points that the optimiser saw."""
    snapshots, constraints = rollout.snapshots, []
    for limit in mission.limits:
        mine = [snapshots[node] for node in limit.nodes]
        value = np.array([[total(terms) for terms in limit.model(each)] for each in mine])
        scale = np.array([np.broadcast_to(limit.scale(s, scales), value[0].shape) for s in mine])
        steered = np.array([[mission.steers(limit, node)] for node in limit.nodes])
        constraints.append(ConstraintEstimate(limit, value, np.zeros_like(value), scale, steered))
    floor = np.diag((THINNEST * scales.state) ** 2)
    envelope = np.array([snapshot.estimates.covariance + floor for snapshot in snapshots])
    envelope = (envelope + envelope.swapaxes(1, 2)) / 2 * chdtri(len(floor), UNCOVERED)
    count = len(snapshots[0].states.weights)
    return Forecast(count, constraints, *_fuel(mission, rollout), envelope)


def dense_forecast(mission: Mission, policy: Policy, own: Forecast) -> Forecast | None:
    """By ever more points, until every limit is decided or measured finely. None if one is lost."""
    for count in _counts(mission, own.points):
        replicates = []
        for stream in range(1, REPLICATES + 1):
            rule = sampled_rule(mission, count, stream)
            rollout = roll_out(mission.plant, rule, policy.law, smooth=False)
            if rollout is None:
                return None
            statistics = [_statistic(mission, rule, rollout, limit) for limit in mission.limits]
            reach = _reach(rollout, policy, own.envelope)
            replicates.append([*statistics, _fuel(mission, rollout), reach])
        *parts, fuel, reaches = (np.array(part) for part in zip(*replicates, strict=True))
        errors = [part.std(axis=0, ddof=1) / REPLICATES**0.5 for part in (*parts, fuel)]
        constraints = [
            ConstraintEstimate(mine.limit, part.mean(axis=0), error, mine.scale, mine.steered)
            for mine, part, error in zip(own.constraints, parts, errors, strict=False)
        ]
        if errors[-1][0] <= COST_PRECISION * own.dv99_bound and all(c.settled for c in constraints):
            break
    envelope = own.envelope * np.maximum(reaches.mean(axis=0), 1)[:, None, None]
    bound, mean = fuel.mean(axis=0).tolist()
    return Forecast(count * REPLICATES, constraints, bound, mean, envelope)


def _counts(mission: Mission, design_points: int) -> Iterator[int]:
    count = max(FIRST_COUNT, 1 << (design_points // 2).bit_length())
    yield count
    while 4 * count * REPLICATES * (len(mission.times) - 1) <= MAX_WORK:
        count *= 4
        yield count


def _fuel(mission: Mission, rollout: Rollout) -> tuple[float, float]:
    """The ΔV99 bound, and the mean of the commanded ΔV."""
    burns = [snapshot.burns for snapshot in rollout.snapshots if snapshot.burns]
    sizes = [cloud.weights @ np.linalg.norm(cloud.points, axis=1) for cloud in burns]
    return total(dv99(rollout.snapshots, mission.pricing)), float(mission.pricing.fuel @ sizes)


def _statistic(mission: Mission, rule: Rule, rollout: Rollout, limit: Limit) -> FloatArray:
    snapshots = [rollout.snapshots[node] for node in limit.nodes]
    if isinstance(limit, MomentLimit):
        return np.array([limit.statistic(snapshot.states) for snapshot in snapshots])
    assert isinstance(limit, ChanceLimit)
    quantiles = []
    for snapshot in snapshots:
        points = snapshot.states.points
        if limit.on_burns and snapshot.burns:
            points = mission.plant.deliver(snapshot.burns.points, rule.normals[snapshot.node])
        measures = limit.measure(points, snapshot.time)
        quantiles.append([quantile(measures, rule.start.weights, limit.risk)])
    return np.array(quantiles)


def _reach(rollout: Rollout, policy: Policy, envelope: FloatArray) -> FloatArray:
    """By how much each node's envelope must grow to cover the estimates."""
    reach = []
    for snapshot, mean, shape in zip(rollout.snapshots, policy.mean, envelope, strict=True):
        whitened = (snapshot.estimates.points - mean) @ np.linalg.inv(np.linalg.cholesky(shape)).T
        distances = np.einsum("ia,ia->i", whitened, whitened)
        reach.append(quantile(distances, snapshot.estimates.weights, UNCOVERED))
    return np.array(reach)


def quantile(values: FloatArray, weights: FloatArray, risk: float) -> float:
    """The value exceeded with probability `risk`.

    Beyond the last few points it is extended along the tail's own slope on normal paper.
    """
    order = np.argsort(-values)
    values, weights = values[order], weights[order]
    scores = -ndtri((np.cumsum(weights) - weights / 2).clip(0, 1))
    score, edge = -ndtri(risk), scores[TAIL_POINTS]
    if score <= edge:
        return float(np.interp(-score, -scores, values))
    inner = np.interp(TAIL_SPAN - edge, -scores, values)
    return float(values[TAIL_POINTS] + (score - edge) * (values[TAIL_POINTS] - inner) / TAIL_SPAN)
