"""One pass prices the burns, updates the multipliers, and solves the linear-quadratic problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.goals.limits.moments import Mean
from ground.points.arrays import FloatArray
from ground.steering.covariance.matrices import Ascent, spectral_map, trace
from ground.steering.covariance.model import LocalModel
from ground.steering.covariance.multipliers import Multiplier, multipliers
from ground.steering.covariance.prices import (
    Burns,
    Prices,
    bound_size,
    even_shares,
    mean_size,
    squared_size,
    tail_weights,
)
from ground.steering.covariance.recursions import backward, forward, steer_mean
from ground.steering.rollout import Policy
from ground.steering.scaled_problem import Burning, TightenedBound

DAMPING = 0.3  # of the change in the nonlinear terms that a pass takes up, as they lag by one
EQUALITY = 1e9  # the weight that holds a mean to its target
ON_TARGET = 1e-4  # a scaled miss of the mean
SHARP = 1e-9  # a blur that adds nothing to a cost
IDLE = 1e-8  # the charge on a deviation that no limit minds, which keeps the recursions finite
FIRST_CHARGE = 0.1  # on every deviation in the first pass, which is then a plain regulator


@dataclass(frozen=True)
class Steering:
    """A policy for the local model, and all that the next pass needs."""

    model: LocalModel
    objective: str
    bounds: list[TightenedBound]
    burning: Burning
    gains: FloatArray  # (segments, nu, nx)
    mean: FloatArray  # (nodes, m), of y
    covariance: FloatArray  # (nodes, m, m), of y
    multipliers: list[Multiplier]
    shares: Ascent  # as in `bound_size`
    costs: FloatArray  # S, (nodes, n, n)
    costates: FloatArray  # (segments, n)
    residual: FloatArray  # (segments, n, n)
    bending: FloatArray  # (segments, m, m), the charge on cov y for the nonlinearity that it meets
    thrift: float = 0.0  # the weight of the mean ΔV beside the ΔV99 bound

    @cached_property
    def burns(self) -> Burns:
        n = self.model.sizes[1]
        return Burns.of(self.model.burns + self.mean[:-1, n:], self.covariance[:-1, n:, n:])

    @property
    def fuel(self) -> FloatArray:
        fuel = self.model.nominal.mission.pricing.fuel
        return fuel / fuel.mean()

    @cached_property
    def cost(self) -> float:
        """The objective with its thrift, scaled."""
        return float(_prices(self, SHARP)[0].cost.sum())

    @property
    def bound(self) -> float:
        """The ΔV99 bound, scaled."""
        return float(self.fuel @ self.burns.bound)

    @property
    def mean_dv(self) -> float:
        return float(self.fuel @ mean_size(self.burns, SHARP).cost)

    @property
    def debt(self) -> float:
        """What the limits' misses would cost to mend, to first order."""
        return sum(float(np.sum(m.price * np.log1p(m.miss))) for m in self.multipliers)

    @property
    def miss(self) -> float:
        """The largest share by which a sigma exceeds its room."""
        return max((float(np.max(each.miss)) for each in self.multipliers), default=0.0)

    @property
    def stuck(self) -> bool:
        """Whether a limit is missed at the highest price that it may have."""
        return any(each.stuck for each in self.multipliers)

    @property
    def hopeless(self) -> bool:
        """Whether, besides, moving the mean would not ease that limit."""
        return any(each.stuck and not each.bound.limit.one_sided for each in self.multipliers)

    @property
    def on_target(self) -> bool:
        weights, pulls = _aims(self, np.zeros_like(self.costs))
        firm = np.einsum("kii->ki", weights)
        misses = np.abs(self.mean[:, : firm.shape[1]] - pulls / EQUALITY)
        return bool((misses[firm > 0] < ON_TARGET).all())

    @cached_property
    def policy(self) -> Policy:
        nominal, nx = self.model.nominal, self.model.sizes[0]
        scales = nominal.scales
        mean = nominal.states + scales.state * self.mean[:, :nx]
        return Policy(mean, scales.burn * self.burns.mean, scales.burn * self.gains / scales.state)

    def within(self, bounds: list[TightenedBound]) -> "Steering":
        """With other bounds on the same limits, which the next passes will meet."""
        by_limit = {id(bound.limit): bound for bound in bounds}
        held = [replace(each, bound=by_limit[id(each.bound.limit)]) for each in self.multipliers]
        return replace(self, bounds=bounds, multipliers=held)


def first_pass(model: LocalModel, objective: str, bounds: list[TightenedBound]) -> Steering:
    (segments, n, m), nu = model.flow.shape, model.sizes[2]
    allowed, span = model.nominal.mission.may_burn, model.nominal.scales.span
    charges = np.tile(
        np.diag(np.r_[np.full(n, FIRST_CHARGE), np.full(nu, span**2)]), (segments + 1, 1, 1)
    )
    gains, costs = backward(model, charges, np.tile(np.eye(m), (segments + 1, 1, 1)), allowed)
    return Steering(
        model=model,
        objective=objective,
        bounds=bounds,
        burning=Burning(allowed, allowed),
        gains=gains,
        mean=np.zeros((segments + 1, m)),
        covariance=forward(model, gains, model.disturbance),
        multipliers=multipliers(model, bounds),
        shares=even_shares(segments, nu),
        costs=costs,
        costates=np.zeros((segments, n)),
        residual=np.zeros((segments, n, n)),
        bending=np.zeros((segments, m, m)),
    )


def next_pass(last: Steering, blur: float) -> Steering:
    model, (nx, n, nu) = last.model, last.model.sizes
    prices, shares = _prices(last, blur)
    truth = last.mean + model.bias @ np.eye(nx, n + nu), last.covariance + model.unseen
    held = [each.updated(*truth) for each in last.multipliers]
    charges = np.zeros_like(last.covariance)
    charges[:, range(n), range(n)] = IDLE
    for each in held:
        np.add.at(charges, each.views.nodes, each.weight)
    if last.objective == "effort":
        charges[:-1, range(nx), range(nx)] += _effort(model)[0]

    drift, residual, product = model.nonlinear(last.covariance)
    residual = last.residual + DAMPING * (residual - last.residual)
    bending = last.bending + DAMPING * (_bending(last, product) - last.bending)
    charges[:-1] += bending
    weights = 2 * charges[:, :n, :n]  # the mean's departure from the nominal is charged alike
    charges[:-1, n:, n:] += prices.spread
    added, effect = model.disturbance + residual, model.flow[..., n:]
    if gates := model.gates:
        squares = (
            last.covariance[:-1, n:, n:] + last.burns.mean[..., None] * last.burns.mean[:, None]
        )
        added = added + effect @ gates.covariance(squares) @ effect.mT
        harm = effect.mT @ last.costs[1:] @ effect
        across = trace(harm)[:, None, None] * np.eye(nu) - harm
        charges[:-1, n:, n:] += (
            gates.proportional_magnitude**2 * harm + gates.proportional_pointing**2 * across
        )

    gains, costs = backward(model, charges, last.covariance, last.burning.feedback)
    ease = np.linalg.inv(prices.mean) * last.burning.at_all[:, None, None]
    mean, costates = steer_mean(model, drift, ease, *_aims(last, weights))
    return replace(
        last,
        gains=gains,
        mean=mean,
        covariance=forward(model, gains, added),
        multipliers=held,
        shares=shares,
        costs=costs,
        costates=costates,
        residual=residual,
        bending=bending,
    )


def _prices(last: Steering, blur: float) -> tuple[Prices, Ascent]:
    """The objective's prices, and the next `shares`."""
    burns, fuel = last.burns, last.fuel
    if last.objective == "effort":
        return squared_size(burns, _effort(last.model)[1]), last.shares
    if last.objective == "dv99":
        prices, shares = bound_size(burns, blur, last.shares)
        if last.thrift:
            prices += mean_size(burns, blur).times(np.full(len(fuel), last.thrift))
        return prices.times(fuel), shares
    weights = tail_weights(burns, fuel) if last.objective == "cvar" else 1.0
    return mean_size(burns, blur).times(fuel * weights), last.shares


def _effort(model: LocalModel) -> tuple[FloatArray, FloatArray]:
    """The diagonals of Q and R, scaled."""
    pricing, scales = model.nominal.mission.pricing, model.nominal.scales
    unit = pricing.control.mean()
    return pricing.state * (scales.state / scales.burn) ** 2 / unit, pricing.control / unit


def _bending(last: Steering, product: FloatArray) -> FloatArray:
    """The gradient in cov y of what the drift and the residual cost. A gain is not counted on."""
    model = last.model
    segments, n, e, _ = product.shape
    priced = (last.costs[1:] @ model.curvature.reshape(segments, n, -1)).reshape(segments, n * e, e)
    gradient = product.swapaxes(1, 2).reshape(segments, e, n * e) @ priced
    gradient *= model.coherence[:, None, None]
    gradient += np.einsum("ka,kaij->kij", last.costates, model.curvature) / 2
    gradient = spectral_map((gradient + gradient.mT) / 2, lambda values: values.clip(0))
    return model.departure.T @ gradient @ model.departure


def _aims(last: Steering, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The weights and pulls on the mean, with those that hold it to its targets."""
    model, pulls = last.model, np.zeros(weights.shape[:2])
    nominal, nx = model.nominal, model.sizes[0]
    for bound in last.bounds:
        if not isinstance(limit := bound.limit, Mean):
            continue
        at = np.ix_(limit.nodes, limit.axes)
        sigma = np.sqrt(np.einsum("kii->ki", last.covariance + model.unseen)[at].clip(0))
        aim = (limit.target - nominal.states[at]) / nominal.scales.state[limit.axes] - model.bias[
            at
        ]
        np.einsum("kii->ki", weights)[at] += EQUALITY
        pulls[at] += EQUALITY * (aim + sigma * (bound.lower + bound.upper) / 2)
    if last.objective == "effort":
        centre = (nominal.mission.pricing.centre - nominal.states[:-1]) / nominal.scales.state
        pulls[:-1, :nx] += 2 * _effort(model)[0] * centre
    return weights, pulls
