"""How far inside its limits a design stays, so that Monte Carlo can show that they hold.

The reserve is some standard errors of the planned flights. A `caution` above one widens it where
that is cheap, and one below narrows it where it is dear; the simulator then flies more.
"""

import numpy as np

from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.points.normal import sigmas_beyond
from ground.problem.options import PLANNED_FLIGHTS
from ground.steering.covariance.passes import Steering
from ground.steering.scaled_problem import TightenedBound

RESERVE = 5 / PLANNED_FLIGHTS**0.5  # of one flight's scatter; a verdict needs about 3.6 errors
LEAST_RISK = 0.5  # of the limit's own
WIDEST = 0.4  # of a two-sided band, on each side
CAUTIONS = 0.4, 3.0
FREE, MOST_HEADROOM = 5e-4, 8.0
CHEAP, DEAR = 0.002, 0.008  # shares of the cost, between which the reserve is left as it is


def planned_risk(risk: float, caution: float) -> float:
    return max(risk - caution * RESERVE * risk**0.5, risk * LEAST_RISK ** min(caution, 1))


def moment_reserve(limit: MomentLimit, cloud: Cloud, caution: float) -> FloatArray:
    """(components,), in the statistic's unit. An equality is met twice as closely instead."""
    reserve = caution * RESERVE * limit.scatter(limit.seen(cloud)) * (not limit.equality)
    return np.minimum(reserve, WIDEST * (limit.upper - limit.lower))


def gaussian_reserve(limit: Limit, caution: float) -> float:
    """The share of a Gaussian sigma that is kept in reserve."""
    if isinstance(limit, MomentLimit):
        return caution * RESERVE / 2**0.5
    assert isinstance(limit, ChanceLimit)
    return 1 - sigmas_beyond(limit.risk) / sigmas_beyond(planned_risk(limit.risk, caution))


def price_of_reserve(steering: Steering, caution: float) -> float:
    """As a share of the cost."""
    prices = (
        np.sum(each.price) * gaussian_reserve(each.bound.limit, caution)
        for each in steering.multipliers
        if not each.bound.limit.one_sided or np.max(each.miss) < 0.1
    )
    return float(sum(prices)) / steering.cost


def affordable_caution(steering: Steering, dear_flights: bool) -> float:
    """Where each flight is slow to simulate, the reserve is as wide as `DEAR` allows."""
    price = max(price_of_reserve(steering, 1.0), 1e-12)
    share = DEAR if dear_flights else np.clip(price, CHEAP, DEAR)
    return float(np.clip(share / price, *CAUTIONS))


def headroom(steering: Steering, caution: float) -> float:
    """The caution for the first solve. More, where it is free, may spare a second one."""
    return float(
        np.clip(FREE / max(price_of_reserve(steering, 1.0), 1e-12), caution, MOST_HEADROOM)
    )


def first_bounds(
    limits: list[Limit], start: Cloud, steering: Steering | None, caution: float
) -> list[TightenedBound]:
    """The reserves as far as they can be told before any dense check."""
    held = {id(each.bound.limit): each for each in (steering.multipliers if steering else [])}
    bounds = []
    for limit in limits:
        bound = TightenedBound.at_bounds(limit)
        reserve = np.zeros_like(bound.upper)
        if each := held.get(id(limit)):
            sigma = each.scale * each.room * (1 + np.minimum(each.miss, 0))
            reserve += gaussian_reserve(limit, caution) * each.by_row(sigma, 0.0)
        elif isinstance(limit, MomentLimit) and limit.order > 2:
            reserve += moment_reserve(limit, start, caution)
        bounds.append(TightenedBound(limit, bound.lower + reserve, bound.upper - reserve))
    return bounds
