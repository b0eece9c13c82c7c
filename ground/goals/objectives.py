"""What is minimised. A new objective is a function here, added to `OBJECTIVES`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ground.convex.terms import Snapshot, Term, mean_term, root_term, total
from ground.goals.limits.shim import burn_quantile
from ground.points.arrays import FloatArray

TAIL = 0.01  # the probability beyond ΔV99


@dataclass(frozen=True)
class Pricing:
    """What burns and deviations cost."""

    fuel: FloatArray  # (nodes - 1,), the ΔV of a burn of size one
    state: FloatArray  # (nx,), the weights of quadratic effort
    control: FloatArray  # (nu,)
    centre: FloatArray  # (nx,), where a state costs no effort


def dv99(snapshots: list[Snapshot], pricing: Pricing) -> list[Term]:
    """The paper's bound: the sum over nodes of each burn's Gaussian 99% size."""
    pairs = zip(snapshots, pricing.fuel, strict=False)
    return [term.times(fuel) for snapshot, fuel in pairs for term in burn_quantile(snapshot, TAIL)]


def expected_dv(snapshots: list[Snapshot], pricing: Pricing) -> list[Term]:
    return _weighted_fuel(snapshots, pricing, snapshots[0].states.weights)


def cvar(snapshots: list[Snapshot], pricing: Pricing) -> list[Term]:
    """The mean total ΔV of the costliest 1% of flights.

    The tail's edge is blurred over a few percent of the ΔV's sigma, so that points enter and
    leave it smoothly. The blur's entropy joins the value, which keeps the gradient exact.
    """
    from scipy.optimize import brentq  # slow to import, and the simulator has no need of it
    from scipy.special import expit

    weights = snapshots[0].states.weights
    totals = sum(
        fuel * _sizes(snapshot) for snapshot, fuel in zip(snapshots, pricing.fuel, strict=False)
    )
    blur = 0.05 * np.sqrt(weights @ (totals - weights @ totals) ** 2)
    if not blur > 1e-12 * np.max(totals):
        return expected_dv(snapshots, pricing)
    low, high = np.min(totals) - 10 * blur, np.max(totals) + 10 * blur
    edge = brentq(
        lambda t: weights @ expit((totals - t) / blur) - TAIL, low, high, xtol=1e-9 * blur
    )
    excess = (totals - edge) / blur
    terms = _weighted_fuel(snapshots, pricing, weights * expit(excess) / TAIL)
    value = edge + blur * weights @ np.logaddexp(0, excess) / TAIL
    constant = mean_term("linear", snapshots[0], "states", np.zeros(len(pricing.state)))
    return [*terms, replace(constant, value=np.array(value - total(terms)))]


def effort(snapshots: list[Snapshot], pricing: Pricing) -> list[Term]:
    """Σ E[uᵀRu + (x − centre)ᵀQ(x − centre)] over the nodes that burn, with diagonal R and Q."""
    terms = []
    for snapshot in snapshots[:-1]:
        mix = np.diag(np.sqrt(pricing.control))
        terms += [make("square", snapshot, "burns", mix) for make in (mean_term, root_term)]
        if pricing.state.any():
            mix = np.diag(np.sqrt(pricing.state))[pricing.state > 0]
            mean = mean_term("square", snapshot, "states", mix)
            terms.append(replace(mean, value=mean.value - mix @ pricing.centre))
            terms.append(root_term("square", snapshot, "states", mix))
    return terms


OBJECTIVES: dict[str, Callable[[list[Snapshot], Pricing], list[Term]]] = {
    "dv99": dv99,
    "expected_dv": expected_dv,
    "cvar": cvar,
    "effort": effort,
}


def _sizes(snapshot: Snapshot) -> FloatArray:
    assert snapshot.burns is not None
    return np.linalg.norm(snapshot.burns.points, axis=1)


def _weighted_fuel(snapshots: list[Snapshot], pricing: Pricing, weights: FloatArray) -> list[Term]:
    """Σᵢ wᵢ‖uᵢ‖ at each node, as one norm whatever the number of points.

    By Cauchy-Schwarz the sum is at most √(Σ wᵢsᵢ)·√(Σ wᵢ‖uᵢ‖²/sᵢ), and touches that bound where
    sᵢ = ‖uᵢ‖. The burns are affine in the estimates, so the last factor is a short vector's norm.
    """
    terms = []
    for snapshot, fuel in zip(snapshots, pricing.fuel, strict=False):
        assert snapshot.burns is not None
        sizes = _sizes(snapshot)
        sizes = sizes + (1e-4 * weights @ sizes or 1.0)
        root = np.sqrt(weights / sizes * (weights @ sizes))[:, None]
        span, _ = np.linalg.qr(root * np.c_[np.ones(len(sizes)), snapshot.estimates.basis])
        projector = fuel * root * span
        value, slope = snapshot.burns.points.T @ projector, snapshot.burns.root_jacobian(projector)
        terms.append(Term("norm", snapshot.node, "burns", value, slope))
    return terms
