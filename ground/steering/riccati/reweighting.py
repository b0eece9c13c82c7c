"""What Gaussian burns cost, and the quadratic that touches that cost.

A burn has the mean ū and the covariance U. A cost of fuel is about the root of U, so its tangent
tr(R U) lies above it, and minimising the tangent is a linear-quadratic problem. Every size is
smoothed by ε, so that a burn can fade out, and come back, gradually.
"""

from dataclasses import dataclass

import numpy as np

from ground.goals.objectives import MEAN_WEIGHT, TAIL
from ground.points.arrays import FloatArray
from ground.points.normal import gaussian_radius
from ground.steering.nominal import Nominal
from ground.steering.policy import preferences
from ground.steering.riccati.matrices import Shares, from_spectrum, trace

EXACT = "dv99", "expected_dv", "effort"  # the objectives whose costs are exact for Gaussian burns
_SAMPLES = np.exp(np.arange(-14.0, 24))  # of t below; their logarithms are one apart
_CHEAPEST = 0.3  # of its usual weight that a burn's own direction keeps; with less, gains overshoot


@dataclass(frozen=True)
class Tangent:
    cost: FloatArray  # (segments,)
    spread: FloatArray  # R, the cost's gradient in U, (segments, nu, nu)
    mean: FloatArray  # (segments, nu, nu), times ū the cost's gradient in ū

    def __add__(self, other: "Tangent") -> "Tangent":
        return Tangent(self.cost + other.cost, self.spread + other.spread, self.mean + other.mean)

    def times(self, factors: FloatArray) -> "Tangent":
        each = factors[:, None, None]
        return Tangent(self.cost * factors, self.spread * each, self.mean * each)


@dataclass(frozen=True)
class Burns:
    """Gaussian burns, each in the eigenvectors of its covariance."""

    mean: FloatArray  # (segments, nu)
    variances: FloatArray  # (segments, nu), rising
    axes: FloatArray  # (segments, nu, nu)

    @classmethod
    def of(cls, mean: FloatArray, covariance: FloatArray) -> "Burns":
        variances, axes = np.linalg.eigh(covariance)
        return cls(mean, variances.clip(0), axes)

    @property
    def sigma(self) -> FloatArray:
        return np.sqrt(self.variances[:, -1])

    @property
    def bound(self) -> FloatArray:
        """Each burn's part of the ΔV99 bound."""
        factor = gaussian_radius(self.mean.shape[1], TAIL)
        return np.linalg.norm(self.mean, axis=1) + factor * self.sigma


def reweighted(
    objective: str, nominal: Nominal, burns: Burns, smoothing: float, shares: Shares
) -> tuple[Tangent, Shares]:
    """The objective's tangent, and the next `shares`. The mean ΔV stands in for one it lacks."""
    fuel = nominal.mission.pricing.fuel / nominal.mission.pricing.fuel.mean()
    if objective == "effort":
        return squared_size(burns, effort_weights(objective, nominal)[1]), shares
    smoothings = smoothing * preferences(nominal)
    mean = mean_size(burns, smoothings)
    if objective == "dv99":
        bound, shares = bound_size(burns, smoothings, shares)
        return bound.times(fuel) + mean.times(MEAN_WEIGHT * fuel), shares
    return mean.times(fuel), shares


def effort_weights(objective: str, nominal: Nominal) -> tuple[FloatArray, FloatArray]:
    """The diagonals of Q and R, scaled. They are zero for any other objective."""
    pricing, scales = nominal.mission.pricing, nominal.scales
    factor = (objective == "effort") / pricing.control.mean()
    return factor * pricing.state * (scales.state / scales.burn) ** 2, factor * pricing.control


def mean_size(burns: Burns, smoothing: FloatArray | float) -> Tangent:
    """E‖u‖, as ∫ (1 − E exp(−t‖u‖²)) t^(−3/2) dt / 2√π, whose integrand has a closed form."""
    variances = burns.variances + np.reshape(smoothing, (-1, 1)) ** 2
    centre = np.einsum("kab,ka->kb", burns.axes, burns.mean)
    t = _SAMPLES / (variances + centre**2).sum(axis=1)[:, None]
    inverse = 1 / (1 + 2 * t[..., None] * variances[:, None])
    pulled = inverse * centre[:, None]
    expected = np.sqrt(inverse.prod(axis=2)) * np.exp(-t * np.einsum("kta,ka->kt", pulled, centre))
    weights = expected * np.sqrt(t / np.pi)
    diagonal = np.einsum("kt,kta->ka", weights, inverse)
    along = burns.axes @ ((pulled * (weights * t)[..., None]).mT @ pulled) @ burns.axes.mT
    mean = from_spectrum(diagonal, burns.axes)
    cost = ((1 - expected) / np.sqrt(4 * np.pi * t)).sum(axis=1)
    return Tangent(cost, mean / 2 - (1 - _CHEAPEST) * along, mean)


def bound_size(
    burns: Burns, smoothing: FloatArray | float, shares: Shares
) -> tuple[Tangent, Shares]:
    """‖ū‖ + √χ²·σ_max, and the next `shares`, which say where σ_max is."""
    nu, variances = burns.mean.shape[1], burns.variances + np.reshape(smoothing, (-1, 1)) ** 2
    covariance = from_spectrum(variances, burns.axes)
    shares = shares.towards(variances, burns.axes)
    sigma = np.sqrt(trace(shares.matrices @ covariance))
    spread = gaussian_radius(nu, TAIL) * shares.matrices / (2 * sigma[:, None, None])
    mean = np.eye(nu) / np.hypot(np.linalg.norm(burns.mean, axis=1), smoothing)[:, None, None]
    return Tangent(burns.bound, spread, mean), shares


def squared_size(burns: Burns, weights: FloatArray) -> Tangent:
    """E[uᵀRu] for the diagonal R of these weights."""
    covariance = from_spectrum(burns.variances, burns.axes)
    cost = (burns.mean**2 + np.einsum("kii->ki", covariance)) @ weights
    spread = np.broadcast_to(np.diag(weights), covariance.shape)
    return Tangent(cost, spread, 2 * spread)
