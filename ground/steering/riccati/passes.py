"""One pass reweighs the burns, updates the multipliers, and improves the gains and the mean."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.goals.limits.base import ChanceLimit
from ground.goals.limits.moments import Mean
from ground.points.arrays import FloatArray
from ground.steering.bounds import Bound, Statistic
from ground.steering.policy import Burning, Policy, preferences, steady_nodes, tracking
from ground.steering.riccati.gains import CostToGo, Weights
from ground.steering.riccati.matrices import Shares, from_spectrum, trace
from ground.steering.riccati.mean import Quadratic, steer_mean
from ground.steering.riccati.model import LocalModel
from ground.steering.riccati.moments import LoopMoments, mixed
from ground.steering.riccati.multipliers import Multiplier, Rows
from ground.steering.riccati.reweighting import Burns, Tangent, effort_weights, reweighted

DAMPING = 0.1  # of the change in the costates that the gains take up in a pass, as they lag by one
EQUALITY = 1e9  # the weight that holds a mean to its target
FIRST_STATE_WEIGHT = 10.0  # times the smoothing's square, to keep the first passes' errors small
SHARP = 1e-9  # a smoothing that adds nothing to a cost
IDLE = 1e-9  # the weight on a deviation that no limit minds, which keeps the recursions finite
BARRIER = 1e-4  # the share of the cost that keeps each limit a little inside its bound
ACCEPTED = 0.3  # the share of their promised saving that new gains must bring
NOISE = 1e-6  # the share of the cost that rounding hides
RETREATS = 6  # shorter steps in the gains that a pass may try


@dataclass(frozen=True)
class RiccatiIterate:
    """A policy for the local model, and all that the next pass needs."""

    objective: str
    bounds: list[Bound]
    burning: Burning
    moments: LoopMoments
    mean: FloatArray  # (nodes, m), of y
    multipliers: dict[int, Multiplier]  # by a limit's index
    shares: Shares  # as in `bound_size`
    costates: FloatArray  # (segments, n)
    error_weights: FloatArray  # (segments, m, m), on the covariance of an error that is added to y
    damping: float = 1.0  # the divisor of a step in the gains
    state_weight: float = 0.0  # on the states' variance, averaged over the nodes
    moved: FloatArray | float = 0.0  # the y by which the model's path last moved

    @property
    def model(self) -> LocalModel:
        return self.moments.model

    @cached_property
    def burns(self) -> Burns:
        n = self.model.sizes[1]
        return Burns.of(self.model.burns + self.mean[:-1, n:], self.moments.covariance[:-1, n:, n:])

    @cached_property
    def rooms(self) -> dict[int, FloatArray]:
        return {index: each.spread.room(self.mean)[0] for index, each in self.multipliers.items()}

    @cached_property
    def cost(self) -> float:
        """The objective with its tie-break, scaled."""
        return float(self.tangent(SHARP)[0].cost.sum())

    @cached_property
    def lagrangian(self) -> float:
        """The cost once the limits' misses are mended, to first order."""
        misses = ((m.value, m.spread.sigma - self.rooms[i]) for i, m in self.multipliers.items())
        return self.cost + sum(float(np.vdot(*pair)) for pair in misses)

    @cached_property
    def miss(self) -> float:
        """The largest share by which a sigma exceeds its room."""
        shares = (self.rooms[i] / each.spread.sigma for i, each in self.multipliers.items())
        return 1 - min((float(each.min()) for each in shares), default=1.0)

    @cached_property
    def policy(self) -> Policy:
        model, scales = self.model, self.model.nominal.scales
        mean = model.near.states + scales.state * self.mean[:, : len(scales.state)]
        feedforward = scales.burn * self.burns.mean * self.burning.at_all[:, None]
        return Policy(mean, feedforward, scales.burn * self.moments.gains / scales.state)

    def tangent(self, smoothing: float) -> tuple[Tangent, Shares]:
        return reweighted(self.objective, self.model.nominal, self.burns, smoothing, self.shares)

    def statistic(self, index: int) -> Statistic:
        if index in self.multipliers:
            return self.multipliers[index].spread.statistic(self.mean)
        found = self.bounds[index].blind()
        if views := self.model.views.get(index):
            centre, sigma = self.target_frame(index)
            moved = (views.slope @ self.mean[views.nodes, :, None])[..., 0]
            found.offset[views.places] = (centre + moved) / sigma
            found = found._replace(sigma=(sigmas := np.ones_like(found.offset)))
            sigmas[views.places] = sigma
        return found

    def target_frame(self, index: int) -> tuple[FloatArray, FloatArray]:
        """For a limit on the mean: its miss (views, p) where y has no mean, and the sigmas."""
        limit, (drift, covariances) = self.bounds[index].limit, self.moments.seen[index]
        assert isinstance(limit, Mean)
        means = self.model.views[index].value + drift
        variances = np.einsum("kii->ki", covariances)
        return means - limit.target, np.maximum(np.sqrt(variances.clip(0)), limit.floor)

    def under(self, moments: LoopMoments) -> "RiccatiIterate":
        """With the moments of other gains, or of another model of the same path."""
        held = {}
        for index, each in self.multipliers.items():
            rows, views = each.spread.rows, moments.model.views[index]
            if rows.views is not views or rows.bound is not self.bounds[index]:
                rows = Rows(self.bounds[index], views, rows.scale)
            held[index] = replace(each, spread=rows.at(moments.seen[index]))
        return replace(self, moments=moments, multipliers=held)

    def about(self, model: LocalModel) -> "RiccatiIterate":
        return self.under(replace(self.moments, model=model))

    def within(self, bounds: list[Bound]) -> "RiccatiIterate":
        """With other bounds on the same limits."""
        return replace(self, bounds=bounds).under(self.moments)


def first_iterate(model: LocalModel, objective: str, bounds: list[Bound]) -> RiccatiIterate:
    """A regulator, about the model's own path."""
    (segments, n, m), nominal = model.flow.shape, model.nominal
    steady = steady_nodes(nominal, nominal.mission.may_burn)
    regulator = tracking(nominal, steady & (preferences(nominal) >= 1))
    gains = regulator.gain * nominal.scales.state / nominal.scales.burn
    moments = LoopMoments(model, gains, np.zeros((segments + 1, m, m)), model.navigation(1.0))
    held = {
        index: Multiplier.first(Rows.of(bounds[index], views).at(moments.seen[index]))
        for index, views in model.views.items()
        if not bounds[index].limit.equality
    }
    return RiccatiIterate(
        objective=objective,
        bounds=bounds,
        burning=Burning(steady, steady | nominal.burns.any(axis=1)),
        moments=moments,
        mean=np.zeros((segments + 1, m)),
        multipliers=held,
        shares=Shares.even((segments,), m - n),
        costates=np.zeros((segments, n)),
        error_weights=np.zeros((segments, m, m)),
    )


def next_pass(last: RiccatiIterate, smoothing: float) -> RiccatiIterate:
    model, (nx, n, _) = last.model, last.model.sizes
    tangent, shares = last.tangent(smoothing)
    # Only a limit on the mean's path can be paid for from the mean burns.
    total, held = float(tangent.cost.sum()), {}
    for index, each in last.multipliers.items():
        stake = total if each.spread.rows.moves else min(total, 3 * last.burns.sigma.sum()) / 2
        barrier = (BARRIER * stake + smoothing / 2) / len(last.multipliers)
        held[index] = each.updated(last.rooms[index], barrier)
    tangent = tangent.times(_lightening(last, held))

    errors, on_squares = _execution(last, smoothing)
    own = np.zeros_like(errors)
    own[:, range(n), range(n)] = IDLE
    steady = ~model.nominal.disturbance.close_approaches
    state_weight = last.state_weight + FIRST_STATE_WEIGHT * smoothing**2
    own[:, range(nx), range(nx)] += state_weight * steady[:, None] / len(steady)
    own[:-1, range(nx), range(nx)] += effort_weights(last.objective, model.nominal)[0]
    own[:-1, n:, n:] = tangent.spread + on_squares
    weights = Weights(
        own, {i: each.weight(last.rooms[i]) for i, each in held.items()}, last.costates
    )
    moments, error_weights, damping = _improved_gains(last, weights, errors, smoothing)
    error_weights[:, n:, n:] -= on_squares

    following = replace(
        last, multipliers=held, shares=shares, error_weights=error_weights, damping=damping
    )
    following = following.under(moments)
    cost = _mean_cost(following, tangent.mean + 2 * on_squares)
    penalties = [each for each in following.multipliers.values() if each.spread.rows.moves]
    allowed = last.burning.at_all
    mean, costates = steer_mean(model, moments.drift, allowed, cost, penalties, last.mean)
    costates = last.costates + DAMPING * (costates - last.costates)
    return replace(following, mean=mean, costates=costates)


def _improved_gains(
    last: RiccatiIterate, weights: Weights, errors: FloatArray, smoothing: float
) -> tuple[LoopMoments, FloatArray, float]:
    """Their moments with these execution errors, and the next `error_weights` and `damping`."""
    before, damping = last.moments, last.damping
    ahead = CostToGo(before, weights)
    error_weights = ahead.second + ahead.bending
    start = weights.cost(before) + float(np.vdot(error_weights, errors - before.errors))
    start += NOISE * weights.quadratic(before)
    for _ in range(RETREATS):
        gains, promised = ahead.sweep(last.burning.feedback, damping)
        moments = LoopMoments(last.model, gains, errors, last.model.navigation(smoothing))
        if weights.cost(moments) <= start - ACCEPTED * promised:
            break
        damping *= 4
    return moments, error_weights[:-1], float(np.clip(damping / 1.2, 1, 1e3))


def _execution(last: RiccatiIterate, smoothing: float) -> tuple[FloatArray, FloatArray]:
    """The covariance (nodes, m, m) of the execution errors, and their cost's gradient in E[uuᵀ].

    A burn of less than the smoothing counts as hardly fired, so a fixed error has a gradient too.
    """
    n, noises = last.model.sizes[1], last.model.noises
    errors, error_weights = np.zeros_like(last.moments.errors), last.error_weights[:, n:, n:]
    if not (gates := noises.gates):
        return errors, 0 * error_weights
    squares = last.moments.covariance[:-1, n:, n:] - last.moments.errors[:-1, n:, n:]
    squares = squares + last.burns.mean[..., None] * last.burns.mean[:, None]
    squares *= last.burning.at_all[:, None, None]
    least = np.hypot(gates.minimum_burn, smoothing)
    errors[:-1, n:, n:] = replace(gates, minimum_burn=least).covariance(squares)

    values, axes = np.linalg.eigh(error_weights)
    values, size = values.clip(0), trace(squares)[:, None].clip(0)
    fixed = least**2 / (size + least**2) ** 2
    along = gates.proportional_magnitude**2 + gates.fixed_magnitude**2 * fixed
    across = gates.proportional_pointing**2 + gates.fixed_pointing**2 * fixed
    gradient = along * values + across * (values.sum(axis=1, keepdims=True) - values)
    return errors, from_spectrum(gradient, axes)


def _lightening(last: RiccatiIterate, held: dict[int, Multiplier]) -> FloatArray:
    """The factor on each burn's weight for the thrust that it frees, by lightening the craft."""
    mission, scales = last.model.nominal.mission, last.model.nominal.scales
    worth = np.zeros(len(last.mean))
    for each in held.values():
        rows = each.spread.rows
        limit, views = rows.bound.limit, rows.views
        if isinstance(limit, ChanceLimit) and limit.times_mass:
            thrust = np.linalg.norm(views.value, axis=1) / rows.scale[:, 0]
            worth[views.nodes] += each.value[:, 0] * thrust / mission.actuator.exhaust_speed
    later = worth[:0:-1].cumsum()[::-1] * scales.burn * mission.pricing.fuel.mean()
    return 1 / (1 + later) if last.objective != "effort" else np.ones(len(later))


def _mean_cost(last: RiccatiIterate, on_burns: FloatArray) -> Quadratic:
    """The objective, the targets, and what it may cost to leave the path of the model."""
    model, (nx, n, nu) = last.model, last.model.sizes
    nominal, count = model.nominal, len(last.mean)
    cost = Quadratic(np.tile(IDLE * np.eye(n + nu), (count, 1, 1)), np.zeros((count, n + nu)))
    values, axes = np.linalg.eigh(mixed(last.costates[:, None], model.curvature)[:, 0])
    proximal = from_spectrum(np.abs(values), axes) * nominal.disturbance.even[:, None, None]
    cost.weights[:-1] += proximal
    cost.linear[:-1] -= (proximal @ last.moments.drifted[:-1, :, None])[..., 0]
    cost.weights[:-1, n:, n:] += on_burns
    cost.linear[:-1, n:] += (on_burns @ model.burns[..., None])[..., 0]
    on_states = 2 * effort_weights(last.objective, nominal)[0]
    away = (model.near.states[:-1] - nominal.mission.pricing.centre) / nominal.scales.state
    cost.weights[:-1, range(nx), range(nx)] += on_states
    cost.linear[:-1, :nx] += on_states * away
    _add_targets(cost, last)
    return cost


def _add_targets(cost: Quadratic, last: RiccatiIterate) -> None:
    """Hold each limit on the mean to the middle of its bounds."""
    model = last.model
    for index in model.views.keys() - last.multipliers.keys():
        views, bound = model.views[index], last.bounds[index]
        (miss, sigma), sizes = last.target_frame(index), np.linalg.norm(views.slope, axis=2)
        miss = miss - sigma * (bound.lower + bound.upper)[views.places] / 2
        rows, miss = views.slope / sizes[..., None], miss / sizes
        views.add_by_node(cost.weights, EQUALITY * rows.mT @ rows)
        views.add_by_node(cost.linear, EQUALITY * (miss[:, None] @ rows)[:, 0])


def trimmed(last: RiccatiIterate) -> RiccatiIterate:
    """With the least change to the mean burns that meets the targets, and the same gains."""
    (_, n, nu), count = last.model.sizes, len(last.mean)
    cost = Quadratic(np.tile(IDLE * np.eye(n + nu), (count, 1, 1)), 0 * last.mean)
    sizes = np.hypot(np.linalg.norm(last.burns.mean, axis=1), last.burns.sigma + SHARP**0.5)
    cost.weights[:-1, n:, n:] += np.eye(nu) / sizes[:, None, None]
    cost.linear[:] = -cost.gradient(last.mean)
    _add_targets(cost, last)
    mean, _ = steer_mean(last.model, last.moments.drift, last.burning.at_all, cost, [], last.mean)
    return replace(last, mean=mean)
