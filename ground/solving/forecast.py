"""What a policy will do: its moments, its costs, and how each limit stands."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ground.convex.terms import Snapshot, total
from ground.goals.limits.base import Limit
from ground.goals.objectives import OBJECTIVES, TAIL, tie_break
from ground.points.arrays import BoolArray, FloatArray
from ground.points.cloud import Cloud
from ground.points.normal import gaussian_radius
from ground.points.quantiles import quantiles
from ground.problem.design import Margin
from ground.problem.mission import Mission
from ground.solving.problem import Problem
from ground.steering.flying.flight import Arrival
from ground.steering.policy import Policy
from ground.steering.views import between_nodes

CONFIDENCE = 3.0  # standard errors by which a limit must hold
ENOUGH_RESERVE = 0.7  # of the reserve: with less, the planned flights would seldom show it
PRECISION = 5e-4  # a scaled error small enough to cost little as a margin
RESERVE_SHARE = 2  # and so is one this many times smaller than the reserve
BAND_SHARE = 30  # an error this many times narrower than a two-sided band leaves most of it usable
MISS_SHARE = 12  # a wide miss will be measured again, so an error this many times smaller will do
UNCOVERED = 1e-3  # the share of estimates that lie outside the envelope
THINNEST = 1e-3  # scaled sigma: a thinner envelope would put every real estimate outside
FEWEST_FOR_TAILS = 1024  # points; the envelope of fewer is that of a Gaussian
NEGLIGIBLE = 0.01  # of the cost of one typical burn


@dataclass(frozen=True)
class ConstraintEstimate:
    """A limit's statistic, (limit.nodes, components), and its standard error."""

    limit: Limit
    value: FloatArray
    error: FloatArray
    scale: FloatArray  # about the scatter of one flight
    steered: BoolArray  # (limit.nodes, 1), whether a burn can change it
    reserve: FloatArray  # the margin that the planned flights need, times `margin_factor`
    margin_factor: float = 1.0
    sigma: FloatArray | float = 1.0  # in which a mean's miss is given

    @property
    def inside(self) -> float:
        """How far inside its bounds an equality is met: twice as closely as a flight must."""
        return (self.limit.upper - self.limit.lower) / 4 if self.limit.equality else 0.0

    @cached_property
    def miss(self) -> FloatArray:
        """How far outside the bounds; negative inside."""
        limit = self.limit
        return np.maximum(self.value - limit.upper, limit.lower - self.value) + self.inside

    @property
    def clear_miss(self) -> float:
        """The largest scaled miss that is beyond doubt."""
        return float(np.max((self.miss - CONFIDENCE * self.error) / self.scale))

    @property
    def holds(self) -> bool:
        # What no burn can change may lie on its bound, as the initial spread can.
        doubt = CONFIDENCE * self.error
        slack = np.where(self.steered, (doubt - self.inside).clip(0), -doubt - 1e-9 * self.scale)
        return bool((self.miss + slack <= 0).all())

    @property
    def has_reserve(self) -> bool:
        """Some of what a factor above one added to the reserve may be given up."""
        needed = ENOUGH_RESERVE * self.reserve / max(self.margin_factor, 1) ** 0.5
        short = (self.miss + needed + self.error > 0) & (not self.limit.equality)
        return self.holds and not (short & self.steered).any()

    @property
    def roughness(self) -> float:
        """By what factor the errors must fall before more points would tell nothing of use."""
        fine = np.maximum(PRECISION * self.scale, self.reserve / RESERVE_SHARE)
        fine = np.minimum(fine, (self.limit.upper - self.limit.lower) / BAND_SHARE)
        fine = np.maximum(fine, self.inside / CONFIDENCE)
        fine = np.maximum(fine, np.max(self.miss / self.scale) * self.scale / MISS_SHARE)
        clear = -(self.miss + ENOUGH_RESERVE * self.reserve) / CONFIDENCE
        return float(np.max(self.error / np.maximum(fine, clear)))

    @property
    def worst(self) -> Margin:
        limit, scores = self.limit, (self.miss + self.error) / self.scale.max(axis=0)
        row, column = np.unravel_index(np.nanargmax(scores), self.value.shape)
        reading = limit.reading(int(column), float(self.value[row, column]))
        return Margin(limit.label, limit.nodes[row], limit.components[column], *reading)


def steered(mission: Mission, limit: Limit) -> BoolArray:
    """(limit.nodes, 1). A limit that always applies counts each segment with the node before it."""
    return np.array([[mission.steers(limit, node + between_nodes(limit))] for node in limit.nodes])


@dataclass
class Totals:
    """The moments and the costs of a flight of points, gathered node by node."""

    problem: Problem
    by_node: dict[str, list[FloatArray]] = field(default_factory=lambda: defaultdict(list))
    weights: FloatArray = field(default_factory=lambda: np.zeros(0))
    spent: FloatArray | float = 0.0  # the ΔV that each point has been delivered
    dv99_bound: float = 0.0
    effort: float = 0.0
    snapshots: list[Snapshot] = field(default_factory=list)  # for an objective with no sum here

    @classmethod
    def of(cls, problem: Problem, arrivals: Iterable[Arrival]) -> "Totals":
        totals = cls(problem)
        for arrival in arrivals:
            totals.add(arrival)
        return totals

    def __getitem__(self, name: str) -> FloatArray:
        return np.array(self.by_node[name])

    @property
    def policy(self) -> Policy:
        """The one that was flown, written about the flight's own means."""
        return Policy(self["mean"], self["feedforward"], self["gain"])

    @property
    def dv_mean(self) -> float:
        return float(self.weights @ np.asarray(self.spent))

    @property
    def cost(self) -> float:
        """The objective's value."""
        objective = self.problem.method.objective
        if self.snapshots:
            return total(OBJECTIVES[objective](self.snapshots, self.problem.mission.pricing))
        if objective == "cvar":
            (edge,) = quantiles(spent := np.asarray(self.spent), self.weights, TAIL)
            return float(edge + self.weights @ (spent - edge).clip(0) / TAIL)
        return {"dv99": self.dv99_bound, "expected_dv": self.dv_mean, "effort": self.effort}[
            objective
        ]

    def add(self, arrival: Arrival) -> None:
        states, estimates, self.weights = arrival.states, arrival.estimates, arrival.states.weights
        figures = {
            "mean": estimates.mean,
            "covariance": states.covariance,
            "skewness": states.standardised(3),
            "kurtosis": states.standardised(4),
            "envelope": self._envelope(estimates),
        }
        if self.problem.tracked:
            figures["knowledge"] = Cloud(estimates.points - states.points, self.weights).covariance
        if arrival.burns and arrival.law and arrival.delivered is not None:
            figures |= dict(zip(("feedforward", "gain"), arrival.law, strict=True))
            figures["burn_sigma"] = np.array(widest(arrival.burns))
            self._add_costs(arrival.node, states, arrival.burns, arrival.delivered)
        for name, figure in figures.items():
            self.by_node[name].append(figure)
        if self.problem.method.objective not in ("dv99", "expected_dv", "cvar", "effort"):
            self.snapshots.append(arrival)

    def _add_costs(self, node: int, states: Cloud, burns: Cloud, delivered: FloatArray) -> None:
        pricing = self.problem.mission.pricing
        self.dv99_bound += pricing.fuel[node] * gaussian_size(burns)
        self.spent += pricing.fuel[node] * np.sqrt(np.einsum("ia,ia->i", delivered, delivered))
        self.effort += float(pricing.control @ (burns.mean**2 + np.diag(burns.covariance)))
        away = states.mean - pricing.centre
        self.effort += float(pricing.state @ (away**2 + np.diag(states.covariance)))

    def _envelope(self, estimates: Cloud) -> FloatArray:
        """That of a Gaussian, widened where the points have longer tails."""
        floor = np.diag((THINNEST * self.problem.nominal.scales.state) ** 2)
        shape = (estimates.covariance + estimates.covariance.T) / 2 + floor
        reach = gaussian_radius(len(shape), UNCOVERED) ** 2
        if len(self.weights) > FEWEST_FOR_TAILS:
            whitened = estimates.deviations @ np.linalg.inv(np.linalg.cholesky(shape)).T
            squares = np.einsum("ia,ia->i", whitened, whitened)
            reach = max(reach, *quantiles(squares, self.weights, UNCOVERED))
        return reach * shape


def widest(cloud: Cloud) -> float:
    return max(float(np.linalg.eigvalsh(cloud.covariance)[-1]), 0.0) ** 0.5


def gaussian_size(burns: Cloud) -> float:
    """One node's part of the ΔV99 bound."""
    return float(np.linalg.norm(burns.mean)) + gaussian_radius(len(burns.mean), TAIL) * widest(
        burns
    )


@dataclass(frozen=True)
class Forecast:
    totals: Totals
    constraints: list[ConstraintEstimate]

    @property
    def points(self) -> int:
        return len(self.totals.weights)

    @property
    def holds(self) -> bool:
        return all(constraint.holds for constraint in self.constraints)

    @cached_property
    def cost(self) -> float:
        return self.totals.cost

    @property
    def merit(self) -> float:
        """What designs are ranked by."""
        return self.cost + tie_break(self.totals.problem.method.objective) * self.totals.dv_mean

    @property
    def cost_floor(self) -> float:
        """A cost that is not worth saving."""
        problem = self.totals.problem
        burn, pricing = NEGLIGIBLE * problem.nominal.scales.burn, problem.mission.pricing
        effort = problem.method.objective == "effort"
        return burn**2 * pricing.control.mean() if effort else burn * pricing.fuel.mean()
