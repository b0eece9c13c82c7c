"""The mean's step: a quadratic cost and the limits' penalties, minimised under the linear model."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import solve_banded

from ground.points.arrays import BoolArray, FloatArray, IntArray
from ground.steering.riccati.model import LocalModel
from ground.steering.riccati.multipliers import Multiplier, slope

NEWTON_STEPS = 20
SETTLED = 1e-3  # of the penalties' own size: a Newton step that gains less is the last
HALVINGS = 12  # of a Newton step


@dataclass(frozen=True)
class Quadratic:
    """Σ ½ yᵀ weights y + linear · y over the nodes."""

    weights: FloatArray  # (nodes, m, m)
    linear: FloatArray  # (nodes, m)

    def gradient(self, mean: FloatArray) -> FloatArray:
        return (self.weights @ mean[..., None])[..., 0] + self.linear


def steer_mean(
    model: LocalModel,
    drift: FloatArray,
    allowed: BoolArray,
    cost: Quadratic,
    penalties: list[Multiplier],
    mean: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The means (nodes, m) of y, by Newton's method from `mean`, and the costates (segments, n)."""
    for number in range(NEWTON_STEPS):
        local = Quadratic(cost.weights.copy(), cost.linear.copy())
        for penalty in penalties:
            _add_penalty(local, penalty, mean)
        found, costates = _minimum(model, drift, allowed, local)
        if not penalties:
            return found, costates
        step = found - mean
        bend = float(np.vdot(step, (cost.weights @ step[..., None])[..., 0]))
        rise, before = float(np.vdot(cost.gradient(mean), step)), _potential(penalties, mean)
        promised = float(np.vdot(step, local.gradient(mean) + local.gradient(found))) / 2
        tolerance = SETTLED * sum(float(np.vdot(m.value, 1 / m.stiffness)) for m in penalties)
        share = 1.0
        for _ in range(HALVINGS):
            change = share * rise + share**2 * bend / 2
            change += _potential(penalties, mean + share * step) - before
            if share == 1 and abs(change - promised) < tolerance:
                return found, costates
            # The first step is taken whole, as only then does the mean obey the model.
            if not number or change < 0.1 * share * promised:
                break
            share /= 2
        mean = mean + share * step
    return mean, costates


def _potential(penalties: list[Multiplier], mean: FloatArray) -> float:
    total = 0.0
    for multiplier in penalties:
        excess = multiplier.excess(multiplier.spread.room(mean)[0])
        height = np.where(excess > 0, excess + excess**2 / 2, -np.log1p(-excess.clip(max=0)))
        total += float(np.vdot(multiplier.value / multiplier.stiffness, height))
    return total


def _add_penalty(cost: Quadratic, multiplier: Multiplier, mean: FloatArray) -> None:
    """Its expansion to second order about `mean`."""
    spread, stiffness = multiplier.spread, multiplier.stiffness
    form, views = spread.rows.form, spread.rows.views
    room, away, distance = spread.room(mean)
    factor = slope(multiplier.excess(room))
    force, bend = multiplier.value * factor, multiplier.value * stiffness * factor.clip(max=1) ** 2
    outward = form.normal + ((away / distance[..., None])[..., None, :] @ form.radial)[..., 0, :]
    weights = (bend[..., None] * outward).mT @ outward
    weights += ((force / distance)[..., None, None] * form.radial.mT @ form.radial).sum(axis=1)
    weights = views.slope.mT @ weights @ views.slope
    push = (force[:, None] @ outward @ views.slope)[:, 0]
    views.add_by_node(cost.weights, weights)
    views.add_by_node(cost.linear, push - (weights @ mean[views.nodes, :, None])[..., 0])


def _minimum(
    model: LocalModel, drift: FloatArray, allowed: BoolArray, cost: Quadratic
) -> tuple[FloatArray, FloatArray]:
    """Each burn is eliminated, which leaves a banded system in each segment's costate and end."""
    n, bases = model.sizes[1], model.bases * allowed[:, None, None]
    a, b, segments = model.flow[..., :n], model.flow[..., n:], len(bases)
    on_burn, across = cost.weights[:-1, n:, n:], cost.weights[:-1, n:, :n]
    inverse = bases @ np.linalg.inv(model.bases.mT @ on_burn @ model.bases) @ bases.mT
    # The burn's deviation is idle + response · z − inverse · Bᵀ · costate.
    pull = cost.linear[:-1, n:, None] - on_burn @ model.burns[..., None]
    idle, response = -inverse @ pull - model.burns[..., None], -inverse @ across
    weights, linear = cost.weights[1:, :n, :n].copy(), cost.linear[1:, :n].copy()
    weights[:-1] += (across.mT @ response)[1:]
    linear[:-1] += (across.mT @ idle)[1:, :, 0]
    a = a + b @ response

    # A segment's rows are its dynamics and its end's costate equation. Its columns are the last
    # end, its own costate, its own end and the next costate.
    blocks = np.zeros((segments, 2 * n, 4 * n))
    blocks[1:, :n, :n], blocks[:, :n, n : 2 * n] = -a[1:], b @ inverse @ b.mT
    blocks[:, :n, 2 * n : 3 * n] = blocks[:, n:, n : 2 * n] = np.eye(n)
    blocks[:, n:, 2 * n : 3 * n], blocks[:-1, n:, 3 * n :] = -weights, -a[1:].mT
    known = np.hstack([model.gaps[1:] + drift + (b @ idle)[..., 0], linear])
    known[0, :n] += a[0] @ model.gaps[0]
    half, (sources, places) = 2 * n - 1, _band_indices(segments, n)
    band = np.zeros((2 * half + 1, 2 * n * (segments + 1)))
    band.ravel()[places] = blocks.ravel()[sources]
    solution = solve_banded((half, half), band[:, n:-n], known.ravel(), check_finite=False)

    costates, ends = np.hsplit(solution.reshape(segments, 2 * n), 2)
    states = np.vstack([model.gaps[0], ends])
    burns = idle + response @ states[:-1, :, None] - inverse @ b.mT @ costates[..., None]
    return np.hstack([states, np.vstack([burns[..., 0], 0 * model.burns[0]])]), costates


@cache
def _band_indices(segments: int, n: int) -> tuple[IntArray, IntArray]:
    """Where the entries of the flattened blocks go in LAPACK's flattened band."""
    half, each = 2 * n - 1, np.arange(segments)[:, None]
    rows, columns = np.nonzero(np.abs(np.arange(2 * n)[:, None] + n - np.arange(4 * n)) <= half)
    places = (half + n + rows - columns) * 2 * n * (segments + 1) + 2 * n * each + columns
    return ((each * 2 * n + rows) * 4 * n + columns).ravel(), places.ravel()
