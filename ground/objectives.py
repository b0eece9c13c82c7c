"""What is minimised. A new objective is a function here, added to `OBJECTIVES`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ground.arrays import FloatArray
from ground.limits.chance import burn_quantile
from ground.terms import Stage, Term, mean_term, root_term, total

TAIL = 0.01  # the probability beyond ΔV99


@dataclass(frozen=True)
class Pricing:
    """What burns and deviations cost."""

    fuel: FloatArray  # (nodes - 1,), the ΔV of a burn of size one
    state: FloatArray  # (nx,), the weights of quadratic effort
    control: FloatArray  # (nu,)
    centre: FloatArray  # (nx,), where a state costs no effort


def dv99(stages: list[Stage], pricing: Pricing) -> list[Term]:
    """The paper's bound: the sum over nodes of each burn's Gaussian 99% size."""
    pairs = zip(stages, pricing.fuel, strict=False)
    return [term.times(fuel) for stage, fuel in pairs for term in burn_quantile(stage, TAIL)]


def expected_dv(stages: list[Stage], pricing: Pricing) -> list[Term]:
    return _weighted_fuel(stages, pricing, stages[0].states.weights)


def cvar(stages: list[Stage], pricing: Pricing) -> list[Term]:
    """The mean total ΔV of the costliest 1% of flights.

    The tail's edge is blurred over a few percent of the ΔV's sigma, so that points enter and
    leave it smoothly. The blur's entropy joins the value, which keeps the gradient exact.
    """
    from scipy.optimize import brentq  # slow to import, and the simulator has no need of it

    weights = stages[0].states.weights
    totals = sum(fuel * _sizes(stage) for stage, fuel in zip(stages, pricing.fuel, strict=False))
    blur = 0.05 * np.sqrt(weights @ (totals - weights @ totals) ** 2)
    if not blur > 1e-12 * np.max(totals):
        return expected_dv(stages, pricing)
    low, high = np.min(totals) - 10 * blur, np.max(totals) + 10 * blur
    edge = brentq(
        lambda t: weights @ expit((totals - t) / blur) - TAIL, low, high, xtol=1e-9 * blur
    )
    excess = (totals - edge) / blur
    terms = _weighted_fuel(stages, pricing, weights * expit(excess) / TAIL)
    value = edge + blur * weights @ np.logaddexp(0, excess) / TAIL
    constant = mean_term("linear", stages[0], "states", np.zeros(len(pricing.state)))
    return [*terms, replace(constant, value=np.array(value - total(terms)))]


def effort(stages: list[Stage], pricing: Pricing) -> list[Term]:
    """Σ E[uᵀRu + (x − centre)ᵀQ(x − centre)] over the nodes that burn, with diagonal R and Q."""
    terms = []
    for stage in stages[:-1]:
        mix = np.diag(np.sqrt(pricing.control))
        terms += [make("square", stage, "burns", mix) for make in (mean_term, root_term)]
        if pricing.state.any():
            mix = np.diag(np.sqrt(pricing.state))[pricing.state > 0]
            mean = mean_term("square", stage, "states", mix)
            terms.append(replace(mean, value=mean.value - mix @ pricing.centre))
            terms.append(root_term("square", stage, "states", mix))
    return terms


OBJECTIVES: dict[str, Callable[[list[Stage], Pricing], list[Term]]] = {
    "dv99": dv99,
    "expected_dv": expected_dv,
    "cvar": cvar,
    "effort": effort,
}


def _sizes(stage: Stage) -> FloatArray:
    assert stage.burns is not None
    return np.linalg.norm(stage.burns.points, axis=1)


def _weighted_fuel(stages: list[Stage], pricing: Pricing, weights: FloatArray) -> list[Term]:
    """Σᵢ wᵢ‖uᵢ‖ at each node, as one norm whatever the number of points.

    By Cauchy-Schwarz the sum is at most √(Σ wᵢsᵢ)·√(Σ wᵢ‖uᵢ‖²/sᵢ), and touches that bound where
    sᵢ = ‖uᵢ‖. The burns are affine in the estimates, so the last factor is a short vector's norm.
    """
    terms = []
    for stage, fuel in zip(stages, pricing.fuel, strict=False):
        assert stage.burns is not None
        sizes = _sizes(stage)
        sizes = sizes + (1e-4 * weights @ sizes or 1.0)
        root = np.sqrt(weights / sizes * (weights @ sizes))[:, None]
        span, _ = np.linalg.qr(root * np.c_[np.ones(len(sizes)), stage.estimates.basis])
        projector = fuel * root * span
        value, jacobian = stage.burns.points.T @ projector, stage.burns.root_jacobian(projector)
        terms.append(Term("norm", stage.node, "burns", value, jacobian))
    return terms
