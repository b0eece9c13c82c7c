"""What is minimised. A new objective is a function here, added to `OBJECTIVES`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ground.convex.terms import Snapshot, Term, total
from ground.points.arrays import FloatArray
from ground.points.normal import gaussian_radius

TAIL = 0.01  # the probability beyond ΔV99
# The one rule for ties. Designs of nearly the same ΔV99 bound can differ in mean ΔV by half, so the
# mean is added to the bound with this weight.
MEAN_WEIGHT = 0.1


@dataclass(frozen=True)
class Pricing:
    """What burns and deviations cost."""

    fuel: FloatArray  # (nodes - 1,), the ΔV of a burn of size one
    state: FloatArray  # (nx,), the weights of quadratic effort
    control: FloatArray  # (nu,)
    centre: FloatArray  # (nx,), where a state costs no effort


def dv99(snapshots: list[Snapshot], pricing: Pricing) -> list[Term]:
    """The paper's bound: the sum over nodes of each burn's Gaussian 99% size."""
    terms, identity = [], np.eye(len(pricing.control))
    for snapshot, fuel in zip(snapshots, pricing.fuel, strict=False):
        burns, radius = snapshot.of_burns(fuel * identity), gaussian_radius(len(identity), TAIL)
        terms += [burns.mean("norm", identity), burns.root("spectral", radius * identity)]
    return terms


def expected_dv(snapshots: list[Snapshot], pricing: Pricing) -> list[Term]:
    return _weighted_fuel(snapshots, pricing, snapshots[0].states.weights)


def cvar(snapshots: list[Snapshot], pricing: Pricing) -> list[Term]:
    """The mean total ΔV of the costliest 1% of flights.

    The tail's edge is smoothed over a few percent of the ΔV's sigma, so that points enter and
    leave it smoothly. The smoothing's entropy joins the value, which keeps the gradient exact.
    """
    from scipy.optimize import brentq  # slow to import, and the simulator has no need of it
    from scipy.special import expit

    weights = snapshots[0].states.weights
    totals = sum(
        fuel * _sizes(snapshot) for snapshot, fuel in zip(snapshots, pricing.fuel, strict=False)
    )
    width = 0.05 * np.sqrt(weights @ (totals - weights @ totals) ** 2)
    if not width > 1e-12 * np.max(totals):
        return expected_dv(snapshots, pricing)
    low, high = np.min(totals) - 10 * width, np.max(totals) + 10 * width
    edge = brentq(
        lambda t: weights @ expit((totals - t) / width) - TAIL, low, high, xtol=1e-9 * width
    )
    excess = (totals - edge) / width
    terms = _weighted_fuel(snapshots, pricing, weights * expit(excess) / TAIL)
    value = edge + width * weights @ np.logaddexp(0, excess) / TAIL
    return [*terms, Term("linear", 0, np.array(value - total(terms)), None, None, None)]


def effort(snapshots: list[Snapshot], pricing: Pricing) -> list[Term]:
    """Σ E[uᵀRu + (x − centre)ᵀQ(x − centre)] over the nodes that burn, with diagonal R and Q."""
    terms = []
    for snapshot in snapshots[:-1]:
        burns = snapshot.of_burns(np.eye(len(pricing.control)))
        mix = np.diag(np.sqrt(pricing.control))
        terms += [burns.mean("square", mix), burns.root("square", mix)]
        if pricing.state.any():
            states = snapshot.of_states(np.eye(len(pricing.state)))
            mix = np.diag(np.sqrt(pricing.state))[pricing.state > 0]
            terms += [states.mean("square", mix, -mix @ pricing.centre), states.root("square", mix)]
    return terms


OBJECTIVES: dict[str, Callable[[list[Snapshot], Pricing], list[Term]]] = {
    "dv99": dv99,
    "expected_dv": expected_dv,
    "cvar": cvar,
    "effort": effort,
}


def tie_break(objective: str) -> float:
    """The weight of the mean ΔV beside this objective."""
    return MEAN_WEIGHT if objective == "dv99" else 0.0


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
        value = snapshot.burns.points.T @ projector
        slope = np.eye(value.size).reshape(*value.shape, *value.shape).mT
        terms.append(Term("norm", snapshot.node, value, projector, None, slope))
    return terms
