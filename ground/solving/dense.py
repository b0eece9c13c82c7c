"""The dense check: a forecast on many more points than the design's own, and independent of them.

Each figure is that of all the points. Its error comes from how the replicates differ.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from ground.convex.terms import Snapshot
from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.goals.objectives import TAIL
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.points.normal import gaussian_radius
from ground.points.quantiles import quantiles
from ground.problem.mission import Mission
from ground.solving.forecast import (
    UNCOVERED,
    ConstraintEstimate,
    Dispersions,
    Forecast,
    gaussian_envelope,
    steered,
)
from ground.solving.margins import moment_reserve, planned_risk
from ground.solving.problem import Problem
from ground.steering.between import always
from ground.steering.dense.flights import REPLICATES, Crowd, LostPoint, fly_dense
from ground.steering.filtered.crowds import fly_dense_filtered
from ground.steering.rollout import Means, Policy

FIRST_COUNT = 256  # points in each replicate
MAX_WORK = 6_000_000  # points times segments in one check, for a model of six states
FILTER_WORK = 4  # segments that one leg between two measurements counts for
WATCH_WORK = 12  # and one segment of a limit that always applies
SAME_PATH = 0.01  # of each axis's extent: white noise adds about the same along paths this near
COST_PRECISION = 2e-3  # of the ΔV99 bound: well inside the 1% by which designs are told apart


def dense_forecast(problem: Problem, policy: Policy, least: int = 0) -> Forecast | None:
    """By `least` points or more, until every limit is decided or measured finely.

    None if a point is lost.
    """
    most = max(1 << max(_most_points(problem), 1).bit_length() - 1, FIRST_COUNT)
    count = max(FIRST_COUNT if most > 4 * FIRST_COUNT else most, least // REPLICATES)
    while tally := _flown(problem, policy, count):
        forecast = tally.forecast()
        rough = max(
            [tally.cost_error / COST_PRECISION, *(c.roughness for c in forecast.constraints)]
        )
        if not rough > 1 or count >= most:
            return forecast
        # Errors fall as the root of the count, or faster. Rough ones are too unsure to leap on.
        growth = 2 ** int(np.clip(np.ceil(np.log2(rough**2)), 1, 3))
        count = most if 2 * count * growth >= most else count * growth
    return None


def rough_forecast(problem: Problem, policy: Policy) -> Forecast | None:
    """By the fewest points. None if one is lost."""
    tally = _flown(problem, policy, FIRST_COUNT)
    return tally.forecast() if tally else None


def _most_points(problem: Problem) -> int:
    mission = problem.mission
    work = (len(mission.times) - 1) * (1 + WATCH_WORK * any(map(always, mission.limits)))
    if problem.tracked:
        work += FILTER_WORK * sum(map(len, problem.tracked.transitions))
    return int(MAX_WORK / REPLICATES / work / max(mission.dynamics.nx / 6, 1))


def _along(problem: Problem, policy: Policy) -> Mission:
    """The mission with white noise as it is on the policy's mean path, if that is another one."""
    mission, nominal = problem.mission, problem.nominal.states
    if (np.abs(policy.mean - nominal) <= SAME_PATH * np.abs(nominal).max(axis=0)).all():
        return mission
    return replace(mission, plant=mission.plant.along(policy.mean, policy.feedforward))


def _flown(problem: Problem, policy: Policy, count: int) -> "_Tally | None":
    mission, tracked, tally = _along(problem, policy), problem.tracked, _Tally(problem, policy)
    crowds = (
        fly_dense_filtered(mission, tracked, policy, count)
        if tracked
        else fly_dense(mission, policy, count)
    )
    try:
        for crowd in crowds:
            tally.add(crowd)
    except LostPoint:
        return None
    return tally


def _replicates(cloud: Cloud) -> list[Cloud]:
    parts = np.split(cloud.points, REPLICATES), np.split(cloud.weights * REPLICATES, REPLICATES)
    return list(map(Cloud, *parts))


def _error(values: list[FloatArray] | FloatArray) -> FloatArray:
    return np.std(values, axis=0, ddof=1) / REPLICATES**0.5


def _widest(cloud: Cloud) -> float:
    return max(float(np.linalg.eigvalsh(cloud.covariance)[-1]), 0.0) ** 0.5


@dataclass
class _Tally:
    """What is kept of the points as they pass each node."""

    problem: Problem
    policy: Policy
    by_node: dict[str, list[FloatArray]] = field(default_factory=lambda: defaultdict(list))
    # By a limit's id: at each node its value, error, reserve and scale.
    rows: dict[int, list[FloatArray]] = field(default_factory=lambda: defaultdict(list))
    peaks: dict[int, FloatArray] = field(default_factory=dict)  # over the whole flight
    weights: FloatArray = field(default_factory=lambda: np.zeros(0))
    spent: FloatArray | float = 0.0  # the ΔV that each point has been delivered
    bounds: FloatArray | float = 0.0  # the ΔV99 bound of all the points, then of each replicate
    effort: float = 0.0

    def add(self, crowd: Crowd) -> None:
        self.weights = crowd.weights
        states, estimates = (Cloud(part, crowd.weights) for part in (crowd.states, crowd.estimates))
        if crowd.estimates is crowd.states:
            estimates = states
        self._add_moments(crowd.node, states, estimates)
        if crowd.commands is not None:
            self._add_burn(crowd, states)
        snapshot, parts = Snapshot(crowd.node, states, estimates, None), _replicates(states)
        for limit in self.problem.mission.limits:
            if crowd.node in limit.nodes:
                figures = self._figures(limit, crowd, states, parts)
                scale = limit.scale(snapshot, self.problem.nominal.scales)
                self.rows[id(limit)].append(np.array(np.broadcast_arrays(*figures, scale)))

    @property
    def cost_error(self) -> float:
        bounds = np.asarray(self.bounds)
        return float(_error(bounds[1:]) / max(bounds[0], 1e-300))

    def forecast(self) -> Forecast:
        mission, kept = (
            self.problem.mission,
            {name: np.array(v) for name, v in self.by_node.items()},
        )
        spent, bound = np.asarray(self.spent), float(np.asarray(self.bounds)[0])
        (edge,) = quantiles(spent, self.weights, TAIL)
        costs = {
            "dv99": bound,
            "expected_dv": float(self.weights @ spent),
            "cvar": float(edge + self.weights @ (spent - edge).clip(0) / TAIL),
            "effort": self.effort,
        }
        means = Means(*(kept.pop(name) for name in Means._fields))
        return Forecast(
            points=len(self.weights),
            constraints=[self._estimate(limit) for limit in mission.limits],
            dv99_bound=bound,
            dv_mean=costs["expected_dv"],
            cost=costs[self.problem.objective],
            envelope=kept.pop("envelope"),
            dispersions=Dispersions(means, **kept),
        )

    def _add_moments(self, node: int, states: Cloud, estimates: Cloud) -> None:
        envelope = gaussian_envelope(estimates.covariance, self.problem.nominal.scales)
        whiten = np.linalg.inv(np.linalg.cholesky(envelope))
        whitened = (estimates.points - self.policy.mean[node]) @ whiten.T
        (reach,) = quantiles(np.einsum("ia,ia->i", whitened, whitened), states.weights, UNCOVERED)
        knowledge = 0 * envelope
        if self.problem.tracked:
            knowledge = Cloud(estimates.points - states.points, states.weights).covariance
        figures = {
            "states": states.mean,
            "estimates": estimates.mean,
            "covariance": states.covariance,
            "skewness": states.standardised(3),
            "kurtosis": states.standardised(4),
            "knowledge": knowledge,
            "envelope": envelope * max(reach, 1),
        }
        for name, figure in figures.items():
            self.by_node[name].append(figure)

    def _add_burn(self, crowd: Crowd, states: Cloud) -> None:
        assert crowd.commands is not None and crowd.delivered is not None
        pricing, commands = self.problem.mission.pricing, Cloud(crowd.commands, crowd.weights)
        fuel, radius = pricing.fuel[crowd.node], gaussian_radius(len(commands.mean), TAIL)
        self.by_node["commands"].append(commands.mean)
        self.by_node["burn_sigma"].append(np.array(_widest(commands)))
        clouds = [commands, *_replicates(commands)]
        self.bounds += fuel * np.array(
            [np.linalg.norm(c.mean) + radius * _widest(c) for c in clouds]
        )
        self.spent += fuel * np.sqrt(np.einsum("ia,ia->i", crowd.delivered, crowd.delivered))
        self.effort += float(pricing.control @ (commands.mean**2 + np.diag(commands.covariance)))
        away = states.mean - pricing.centre
        self.effort += float(pricing.state @ (away**2 + np.diag(states.covariance)))

    def _figures(
        self, limit: Limit, crowd: Crowd, states: Cloud, parts: list[Cloud]
    ) -> tuple[FloatArray, ...]:
        """The statistic at this node, its error and its reserve."""
        if isinstance(limit, MomentLimit):
            error = _error([limit.statistic(limit.seen(part)) for part in parts])
            return (
                limit.statistic(limit.seen(states)),
                error,
                moment_reserve(limit, states, self.problem.caution),
            )
        assert isinstance(limit, ChanceLimit)
        if (measures := crowd.peaks.get(id(limit))) is None:
            points = crowd.delivered if limit.on_burns else crowd.states
            assert points is not None
            measures = limit.measure(points, self.problem.mission.times[crowd.node])
        if limit.always:
            self.peaks[id(limit)] = np.maximum(self.peaks.get(id(limit), -np.inf), measures)
        return self._tail(limit, measures)

    def _tail(self, limit: ChanceLimit, measures: FloatArray) -> tuple[FloatArray, ...]:
        risks = limit.risk, planned_risk(limit.risk, self.problem.caution)
        value, planned = quantiles(measures, self.weights, *risks)[:, None]
        parts = _replicates(Cloud(measures, self.weights))
        error = _error([quantiles(part.points, part.weights, limit.risk) for part in parts])
        return value, error, planned - value

    def _estimate(self, limit: Limit) -> ConstraintEstimate:
        value, error, reserve, scale = np.array(self.rows[id(limit)]).swapaxes(0, 1)
        if isinstance(limit, ChanceLimit) and limit.always:
            # The risk is that of the whole flight, and every segment gives way alike for it.
            joint, error[:], reserve[:] = self._tail(limit, self.peaks[id(limit)])
            value += joint - value.max()
        burnable = steered(self.problem.mission, limit)
        return ConstraintEstimate(limit, value, error, scale, burnable, reserve)
