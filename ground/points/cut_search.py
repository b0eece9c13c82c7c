"""CUT rules that have no closed form, found as roots of their moment equations."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ground.points.arrays import FloatArray

Family = tuple[list[float], float]  # the generator's nonzero entries; the whole family's weight

_STARTS = 48
_STEPS = 150
_TOLERANCE = 1e-13


class _Shape(NamedTuple):
    """A generator (lead r, r, ..., r, 0, ..., 0)."""

    size: int  # nonzero entries
    lead: float = 1.0
    radius: float = math.nan  # r, where the published rule chooses it


def _shapes(n: int, order: int, uniform: bool) -> list[_Shape]:
    """The families of a rule: those of Adurthi, Singla and Singh, except where noted."""
    axes, pairs, triples, corners = _Shape(1), _Shape(2), _Shape(3), _Shape(n)
    if order == 4:
        return [pairs, corners]  # a half to a fifth of the published rules' points
    if order == 6 and n == 2:
        return [axes, corners, corners]
    if order == 6:
        return [axes, corners, corners, _Shape(2 if n <= 4 else 3 if n <= 7 else 4)]
    if not uniform:
        more = [pairs, _Shape(3, radius=2.0)][: n - 2]
        return [axes, corners, corners, *more, _Shape(n, 2.74 if n == 3 else 3.0)]
    if n <= 4:
        more = [pairs, triples][: n - 2]
        return [axes, corners, corners, *more, _Shape(n, 1.7 if n == 4 else 2.0)]
    if n == 5:
        return [corners, corners, pairs, triples, _Shape(4), _Shape(n, 1.9)]
    # The published families leave the centre a negative weight.
    return [corners, corners, pairs, triples, _Shape(5, 0.5), _Shape(n, 1.9)]


def search(n: int, order: int, uniform: bool) -> list[Family]:
    """Families with positive weights that sum to less than one, inside the box if uniform."""
    shapes = _shapes(n, order, uniform)
    _, leads, chosen = np.array(shapes).T
    reach = (math.sqrt(3) if uniform else 6.0) / np.maximum(leads, 1)

    def unpack(x: FloatArray) -> tuple[FloatArray, FloatArray]:
        # Whatever x is, radii stay within reach and weights, the centre's too, are positive.
        odds, mass = np.split(np.exp(x), 2, axis=-1)
        radii = np.where(np.isnan(chosen), reach * odds / (1 + odds), chosen)
        return radii, mass / (1 + mass.sum(-1, keepdims=True))

    miss = _moment_errors(n, range(2, order + 1, 2), shapes, uniform)
    starts = np.random.default_rng(0).normal(size=(_STARTS, 2 * len(shapes)))
    starts[:, : len(shapes)] += 1 if uniform else -1
    radii, weights = unpack(_least_squares(lambda x: miss(*unpack(x)), starts))
    solved = np.flatnonzero(np.abs(miss(radii, weights)).max(-1) < _TOLERANCE)
    # Of several roots, the best comes nearest to the moments of the next order.
    beyond = _moment_errors(n, range(order + 2, order + 3), shapes, uniform)(radii, weights)
    best = solved[np.linalg.norm(beyond[solved], axis=-1).argmin()]
    return [
        ([shape.lead * radius] + [radius] * (shape.size - 1), weight)
        for shape, radius, weight in zip(shapes, radii[best], weights[best], strict=True)
    ]


def _moment_errors(
    n: int, degrees: range, shapes: list[_Shape], uniform: bool
) -> Callable[[FloatArray, FloatArray], FloatArray]:
    """From radii and weights (..., families) to the log of each moment over its true value."""
    monomials = [
        powers
        for count in range(1, n + 1)
        for powers in itertools.combinations_with_replacement(range(2, degrees[-1] + 1, 2), count)
        if sum(powers) in degrees
    ]

    def true(power: int) -> float:
        return 3 ** (power / 2) / (power + 1) if uniform else math.prod(range(1, power, 2))

    def relative(powers: tuple[int, ...], shape: _Shape) -> float:
        """The monomial's mean over a family of radius one, over its true value."""
        nonzero = math.perm(shape.size, len(powers)) / math.perm(n, len(powers))
        led = 1 + sum(shape.lead**power - 1 for power in powers) / shape.size
        return nonzero * led / math.prod(map(true, powers))

    table = np.array([[relative(powers, shape) for shape in shapes] for powers in monomials])
    degree = np.array([[sum(powers)] for powers in monomials])
    return lambda r, w: np.log((table * r[..., None, :] ** degree * w[..., None, :]).sum(-1))


def _least_squares(miss: Callable[[FloatArray], FloatArray], starts: FloatArray) -> FloatArray:
    """Levenberg-Marquardt from all starts (count, unknowns) at once, which SciPy cannot do."""
    x, errors = starts.copy(), miss(starts)
    damping, identity = np.ones(len(x)), np.eye(x.shape[1])
    for _ in range(_STEPS):
        slopes = (miss(x[:, None] + 1e-7 * identity) - errors[:, None]) / 1e-7
        normal = slopes @ slopes.mT + damping[:, None, None] * identity
        trial = np.clip(x - np.linalg.solve(normal, slopes @ errors[..., None])[..., 0], -30, 30)
        trial_errors = miss(trial)
        better = (trial_errors**2).sum(-1) < (errors**2).sum(-1)
        x[better], errors[better] = trial[better], trial_errors[better]
        damping = np.clip(damping * np.where(better, 0.3, 4), 1e-12, 1e6)
    return x
