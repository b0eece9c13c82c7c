"""How far inside its limits a design stays, and the bounds that put it there.

A design that lay exactly on a limit could never be shown to hold. So it keeps a reserve of some
standard errors of the planned flights, times a factor that is larger where that is cheap.
"""

import numpy as np

from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.points.arrays import FloatArray
from ground.points.normal import sigmas_beyond
from ground.problem.options import PLANNED_FLIGHTS
from ground.solving.forecast import CONFIDENCE, ConstraintEstimate
from ground.solving.problem import Problem
from ground.steering.bounds import Bound, Statistic, has_gaussian_form

RESERVE = 5 / PLANNED_FLIGHTS**0.5  # of one flight's scatter; a verdict needs about 3.6 errors
LEAST_RISK = 0.5  # of the limit's own
WIDEST = 0.4  # of a two-sided band, on each side
FACTORS = 0.4, 3.0  # the range of the factor
AFFORDABLE = 0.004  # the share of the cost that the reserves may take
MARGIN = 1.5 * CONFIDENCE  # in standard errors, with room for the next check's to differ
RESERVE_MARGIN = 2.0  # standard errors that are added to the reserve, for the same reason
OVERSHOOT = 0.1  # of a miss is added to its correction, as the gap moves with the next solve
INFLATIONS = 0.5, 3.0  # the range of the factor on a sigma; the rest of a gap moves the bound
BINDING = 0.01  # a limit with a smaller scaled margin is taken to bind
WASTE = 0.01  # a scaled margin that is worth one more solve to give back


def affordable_factor(share: float) -> float:
    """Where the plain reserves take this share of the cost."""
    return float(np.clip(AFFORDABLE / max(share, 1e-12), *FACTORS))


def planned_risk(risk: float, factor: float) -> float:
    return max(risk - factor * RESERVE * risk**0.5, risk * LEAST_RISK ** min(factor, 1))


def moment_reserve(limit: MomentLimit, scatter: FloatArray, factor: float) -> FloatArray:
    """In the statistic's unit. An equality is met twice as closely instead."""
    reserve = factor * RESERVE * scatter * (not limit.equality)
    return np.minimum(reserve, WIDEST * (limit.upper - limit.lower))


def gaussian_reserve(limit: Limit, factor: float = 1.0) -> float:
    """The share by which a Gaussian sigma is inflated."""
    if isinstance(limit, ChanceLimit):
        return sigmas_beyond(planned_risk(limit.risk, factor)) / sigmas_beyond(limit.risk) - 1
    return factor * RESERVE / 2**0.5


def first_bounds(problem: Problem, factor: float) -> list[Bound]:
    """The reserves as far as they can be told before any dense check."""
    bounds = []
    for limit in problem.limits:
        bound = Bound.of(limit)
        if problem.checked and has_gaussian_form(limit):
            bound = Bound.of(limit, (1 + gaussian_reserve(limit, factor)) ** bound.power)
        bounds.append(bound)
    return bounds


def moved(bound: Bound, own: Statistic, dense: ConstraintEstimate) -> Bound:
    """The bound at which the engine's statistic leaves the true one its margin.

    The gap between the two changes slowly with the policy, and mostly as the sigma does.
    """
    limit, seen = dense.limit, np.isfinite(own.offset)
    margin = _margin(dense) + OVERSHOOT * dense.miss.clip(0)
    margin = np.minimum(margin, (limit.upper - limit.lower) / 2)
    needed, inflation = dense.value + margin - own.offset, bound.inflation
    if own.spread.any():
        least, most = (each**bound.power for each in INFLATIONS)
        ratio = np.clip(needed / own.spread.clip(1e-300), least, most)
        inflation = np.where(seen, ratio, inflation)
    value = dense.value if own.sigma is None else dense.value * dense.sigma / own.sigma
    gap = value - own.offset - inflation * own.spread
    lower, upper = limit.lower + margin - gap, limit.upper - margin - gap
    return Bound(
        limit, np.where(seen, lower, bound.lower), np.where(seen, upper, bound.upper), inflation
    )


def wasteful(bound: Bound, own: Statistic, dense: ConstraintEstimate) -> bool:
    """Whether a limit binds in the engine but has room to spare in truth."""
    if (limit := dense.limit).equality:
        return False
    value = own.offset + bound.inflation * own.spread
    binds = np.maximum(value - bound.upper, bound.lower - value) > -BINDING * dense.scale
    worthwhile = np.maximum(WASTE * dense.margin_factor * dense.scale, dense.error)
    worthwhile = np.minimum(worthwhile, (limit.upper - limit.lower) / 4)
    return bool((dense.steered & binds & (-dense.miss - _margin(dense) > worthwhile)).any())


def _margin(dense: ConstraintEstimate) -> FloatArray:
    return np.maximum(MARGIN * dense.error, dense.reserve + RESERVE_MARGIN * dense.error)
