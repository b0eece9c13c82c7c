"""The dense check: a forecast on many more points than an engine's own, and independent of them.

Each figure is that of all the points. Its error comes from how the replicates differ.
"""

from dataclasses import dataclass, field

import numpy as np

from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.goals.limits.moments import Mean
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.points.quantiles import quantiles
from ground.solving.engine import Engine
from ground.solving.forecast import ConstraintEstimate, Forecast, Totals, gaussian_size, steered
from ground.solving.infeasibility import refuse_unsteerable
from ground.solving.plants import passed_nodes
from ground.solving.problem import Problem
from ground.solving.reserve import moment_reserve, planned_risk
from ground.steering.filtered.points import FilteredPoints
from ground.steering.flying.draws import Draws
from ground.steering.flying.flight import Arrival, Craft, LostPoint, fly
from ground.steering.flying.peaks import peak_depths
from ground.steering.flying.plant import NodeErrors, PointPlant, Points, errors_of
from ground.steering.flying.rules import draw_counts, sampled_rule
from ground.steering.paths.carry import departure
from ground.steering.paths.disturbance import PathNoise
from ground.steering.paths.watch import depths_at
from ground.steering.policy import Policy
from ground.steering.views import between_nodes

REPLICATES = 8
FIRST_COUNT = 2048  # points
DENSER = 4  # the least ratio of these points to an engine's own
MAX_WORK = 3_500_000  # points times segments in one check, for a model of six states
MISSED_SHARE = 0.25  # of that, where a limit is missed and so another check will follow
FILTER_WORK = 2.0  # segments that one leg between two measurements counts for
WATCH_WORK = 0.15  # and one time at which a limit is watched
INTEGRATOR_WORK = 0.5  # and each equation of a segment that the integrator must take
SAME_PATH = 0.01  # of each axis's extent: noise adds about the same along paths this near
COST_PRECISION = 2e-3  # of the ΔV99 bound: well inside the 1% by which designs are told apart
MEAN_PRECISION = 5e-3  # of the mean ΔV
UNDEFINED = 1e3  # sigmas: the depth of a flight whose output is undefined


def dense_check(
    problem: Problem, engine: Engine, policy: Policy, earlier: Forecast | None
) -> Forecast | None:
    """By ever more points, until every limit is decided or measured finely.

    It begins with those of the `earlier` check, or the bounds would chase their noise. None if a
    point is lost.
    """
    count = _power_of_two(2 * DENSER * len(engine.rule or ()) - 1)
    count = max(count, earlier.points if earlier else FIRST_COUNT)
    disturbance, margin_factor = _disturbance(problem, policy), engine.margin_factor
    while True:
        tally = _Tally(problem, disturbance, margin_factor, count)
        before = problem.fitted_flow.integrated
        try:
            for arrival in fly(tally.craft(policy), policy.law, len(policy.gain)):
                tally.add(arrival)
                problem.progress.poll()
        except LostPoint:
            return None
        forecast = Forecast(tally.totals, [tally.estimate(each) for each in problem.mission.limits])
        rough = max([tally.cost_roughness, *(c.roughness for c in forecast.constraints)])
        missed = any((each.miss > 0).any() for each in forecast.constraints)
        work = MAX_WORK * (MISSED_SHARE if missed else 1)
        most = _power_of_two(work / tally.work(problem.fitted_flow.integrated - before))
        if not rough > 1 or count >= most:
            refuse_unsteerable(problem, forecast.constraints)
            return forecast
        # Errors fall as the root of the count, or faster. Rough ones are too unsure to leap on.
        count = min(count * 2 ** int(np.clip(np.ceil(np.log2(rough**2)), 1, 3)), most)


def _power_of_two(count: float) -> int:
    """The largest that is not above the count."""
    return 1 << max(int(count).bit_length() - 1, 0)


def _disturbance(problem: Problem, policy: Policy) -> PathNoise:
    nominal = problem.nominal
    if (
        np.abs(policy.mean - nominal.states) <= SAME_PATH * np.abs(nominal.states).max(axis=0)
    ).all():
        return nominal.disturbance
    return PathNoise(problem.mission, policy.mean, policy.feedforward)


def _replicates(values: FloatArray) -> FloatArray:
    """(REPLICATES, its points, ...) from all the points, whose second half mirrors the first."""
    split = values.reshape(2, REPLICATES, -1, *values.shape[1:])
    return split.swapaxes(0, 1).reshape(REPLICATES, -1, *values.shape[1:])


def _error(values: list[FloatArray] | FloatArray) -> FloatArray:
    return np.std(values, axis=0, ddof=1) / REPLICATES**0.5


@dataclass
class _Tally:
    """What is kept of the points as they pass each node."""

    problem: Problem
    disturbance: PathNoise
    margin_factor: float
    count: int
    # By a limit's id, at each of its nodes: its figures, or each point's depths (count, faces).
    rows: dict[int, list[FloatArray]] = field(default_factory=dict)
    bounds: FloatArray | float = 0.0  # the ΔV99 bound of each replicate
    watched: int = 0  # times between the nodes

    def __post_init__(self) -> None:
        mission, self.totals = self.problem.mission, Totals(self.problem)
        rules = [
            sampled_rule(mission, self.count // REPLICATES, 1 + n, False) for n in range(REPLICATES)
        ]

        def pooled(parts: list[FloatArray]) -> FloatArray:
            return np.concatenate([np.split(part, 2)[half] for half in (0, 1) for part in parts])

        weights = pooled([rule.start.weights for rule in rules]) / REPLICATES
        self.start = Cloud(pooled([rule.start.points for rule in rules]), weights)
        self.constants = pooled([rule.constants for rule in rules])
        self.shares = _replicates(weights) * REPLICATES

    def craft(self, policy: Policy) -> Craft:
        problem, draws = self.problem, Draws(self.start.weights, REPLICATES, 1)
        if problem.tracked:
            return FilteredPoints(
                problem.tracked, problem.fitted_flow, self.start, self.constants, draws
            )
        size = sum(draw_counts(problem.mission).values())

        def errors(node: int, states: FloatArray) -> NodeErrors:
            return errors_of(
                self.disturbance, node, draws.take(size, [states.T, self.constants.T]).T
            )

        passed = passed_nodes(problem, policy.burning.at_all) & self.disturbance.close_approaches
        return Points(
            PointPlant(
                self.disturbance,
                problem.fitted_flow,
                self.start,
                self.constants,
                errors,
                passed,
                False,
            )
        )

    def work(self, integrated: int) -> float:
        """That of one point, in segments."""
        dynamics, tracked = self.problem.mission.dynamics, self.problem.tracked
        legs = sum(map(len, tracked.transitions)) if tracked else 0
        equations = len(dynamics.system.rates) + len(dynamics.system.definitions)
        work = len(self.problem.mission.may_burn) + FILTER_WORK * legs + WATCH_WORK * self.watched
        return (
            work * max(dynamics.nx / 6, 1) + INTEGRATOR_WORK * equations * integrated / self.count
        )

    @property
    def cost_roughness(self) -> float:
        """By what factor the errors of the costs must fall."""
        bounds, floor = np.asarray(self.bounds), Forecast(self.totals, []).cost_floor
        means = np.sum(_replicates(np.asarray(self.totals.spent)) * self.shares, axis=1)
        errors = _error(bounds) / COST_PRECISION, _error(means) / MEAN_PRECISION
        return float(max(errors[0] / (bounds.mean() + floor), errors[1] / (means.mean() + floor)))

    def add(self, arrival: Arrival) -> None:
        mission = self.problem.mission
        for limit in (each for each in mission.limits if arrival.node in each.nodes):
            if isinstance(limit, ChanceLimit):
                row = self._depths(limit, arrival)
            else:
                assert isinstance(limit, MomentLimit)
                row = self._moment_figures(limit, arrival)
            self.rows.setdefault(id(limit), []).append(row)
        self.totals.add(arrival)
        if arrival.burns and arrival.burns.points.any():
            sizes = [gaussian_size(each) for each in self._clouds(arrival.burns.points)]
            self.bounds += mission.pricing.fuel[arrival.node] * np.array(sizes)
        self.bounds += np.zeros(REPLICATES)

    def estimate(self, limit: Limit) -> ConstraintEstimate:
        rows = self.rows.pop(id(limit))
        if not isinstance(limit, ChanceLimit):
            figures = np.array(rows).swapaxes(0, 1)
        elif limit.always:
            figures = self._tail(limit, np.hstack(rows)).reshape(4, len(rows), -1)
        else:
            figures = np.array([self._tail(limit, depths) for depths in rows]).swapaxes(0, 1)
        value, error, scale, reserve, *sigma = figures
        burnable = steered(self.problem.mission, limit)
        return ConstraintEstimate(
            limit, value, error, scale, burnable, reserve, self.margin_factor, *sigma
        )

    def _clouds(self, points: FloatArray) -> list[Cloud]:
        return list(map(Cloud, _replicates(points), self.shares))

    def _moment_figures(self, limit: MomentLimit, arrival: Arrival) -> FloatArray:
        """The statistic, its error, its scale, its reserve and, for a mean, the sigma."""
        assert limit.outputs is not None
        time = self.problem.mission.times[[arrival.node]]
        if not np.isfinite(
            values := limit.outputs.values(arrival.states.points[None], time)[0]
        ).all():
            raise LostPoint
        cloud = Cloud(values, self.start.weights)
        error = _error([limit.statistic(each) for each in self._clouds(values)])
        scatter = limit.scatter(cloud)
        reserve = moment_reserve(limit, scatter, self.margin_factor)
        scale = np.maximum(scatter, 1e-3 * min(abs(limit.upper), limit.upper - limit.lower))
        sigma = [limit.sigma(cloud)] if isinstance(limit, Mean) else []
        return np.array([limit.statistic(cloud), error, scale, reserve, *sigma])

    def _depths(self, limit: ChanceLimit, arrival: Arrival) -> FloatArray:
        """At the node, and over the segment or the free drift that follows it."""
        mission, node, states = self.problem.mission, arrival.node, arrival.states.points
        if limit.on_burns:
            assert arrival.delivered is not None
            masses = (
                mission.actuator.masses(np.asarray(self.totals.spent)) if limit.times_mass else 1
            )
            return limit.faces.depths(arrival.delivered * np.reshape(masses, (-1, 1)))
        depths = depths_at(limit, states[None], mission.times[[node]])[0]
        now = float(mission.times[node])
        if limit.free_drift:
            burns = np.zeros((len(states), mission.dynamics.nu))
            end = now + limit.free_drift
            noise = None
        elif between_nodes(limit) and arrival.delivered is not None:
            burns = arrival.delivered
            end = mission.times[node + 1]
            noise = self.disturbance.steps[node]
        else:
            return depths
        points = departure(mission, states, burns, self.constants).T
        follow = self.problem.fitted_flow.follow(points, (now, float(end)))
        peaks, times = peak_depths(limit, follow, len(states), noise)
        self.watched += times
        return np.maximum(depths, peaks)

    def _tail(self, limit: ChanceLimit, depths: FloatArray) -> FloatArray:
        """As `_moment_figures`, for depths (count, columns) of which any may break the limit.

        Each column has its own quantile, raised by as many of its sigmas as the union is worse.
        """
        weights, defined = self.start.weights, np.isfinite(depths)
        known = Cloud(
            np.where(defined, depths, np.where(defined, depths, -np.inf).max(axis=0).clip(-1e300)),
            weights,
        )
        sigma = np.maximum(known.sigma, 1e-9 * np.abs(known.mean)).clip(1e-100)
        scores = np.where(defined, depths / sigma, np.maximum(known.mean / sigma, 0) + UNDEFINED)
        union = scores.max(axis=1)
        risks = (limit.risk, planned_risk(limit.risk, self.margin_factor))
        value, planned = quantiles(union, weights, *risks)
        error = _error(
            [quantiles(each.points, each.weights, limit.risk) for each in self._clouds(union)]
        )
        own = np.concatenate([quantiles(column, weights, limit.risk) for column in scores.T])
        figures = own + value - own.max(), error, 3.0, planned - value
        return np.array([sigma * each for each in figures])
