"""Make the limits hold for the true distribution, and not only on the design's points.

The gap between a statistic on dense points and on the design's own changes slowly with the
policy. So each aim is moved by that gap and the problem solved again. Where that does not settle,
the rule is too coarse, and a finer one takes its place.
"""

import numpy as np

from ground.errors import InfeasibleError
from ground.forecast import CONFIDENCE, Forecast, Reading, dense_forecast
from ground.steerer import Steerer
from ground.steering.goals import Aim
from ground.steering.rollout import Flight
from ground.steering.rules import finer_rule

ROUNDS = 4  # with one rule
BOUND_GAP = 0.02  # a rule that misjudges the ΔV99 bound by more has been optimising an illusion
WASTE = 0.05  # a scaled margin that is worth one more solve to give back


def refine(steerer: Steerer) -> tuple[Flight, Forecast, list[str]]:
    """The flight of the design's points, the dense forecast, and what the user should know."""
    mission, first, misses = steerer.mission, None, []
    first_rule, held = steerer.rule, None
    while True:
        for attempt in range(ROUNDS):
            try:
                flight = steerer.steer()
            except InfeasibleError:
                if first is None:
                    raise
                break
            own = steerer.forecast(flight)
            dense = dense_forecast(mission, flight.policy, own)
            first = first or (dense or own)
            if dense is None or abs(dense.dv99_bound - own.dv99_bound) > BOUND_GAP * own.dv99_bound:
                held = (flight, dense) if dense and dense.holds else held
                break
            pairs = list(zip(own.readings, dense.readings, steerer.aims, strict=True))
            if dense.holds:
                held = flight, dense
                if attempt or not any(_wasteful(*pair) for pair in pairs):
                    return flight, dense, _notes(steerer, first_rule.name, first, dense)
            steerer.aims = [_corrected(mine, true) for mine, true, _ in pairs]
        finer = finer_rule(mission, steerer.rule)
        if finer is None:
            break
        steerer.rule, steerer.aims = finer, [Aim.at_bounds(limit) for limit in mission.limits]
    if held:
        return *held, _notes(steerer, first_rule.name, first, held[1])
    reason = "on points that it was not designed on" if dense else "some flights are lost"
    raise steerer.infeasible(dense or own, reason)


def _corrected(mine: Reading, true: Reading) -> Aim:
    limit, gap = mine.limit, true.value - mine.value
    # A quarter of the gap is kept in hand, as the gap itself moves with the next solve.
    margin = (CONFIDENCE + 1) * true.error + 0.1 * true.miss.clip(0)
    margin = np.minimum(margin, (limit.upper - limit.lower) / 2)
    return Aim(limit, limit.lower + margin - gap, limit.upper - margin - gap)


def _wasteful(mine: Reading, true: Reading, aim: Aim) -> bool:
    """Whether a limit binds on the design's points but has room to spare in truth."""
    if mine.limit.equality:
        return False
    binds = np.maximum(mine.value - aim.upper, aim.lower - mine.value) > -0.01 * mine.scale
    spare = -true.miss - (CONFIDENCE + 1) * true.error > WASTE * mine.scale
    return bool((binds & spare & mine.steered).any())


def _notes(steerer: Steerer, first_rule: str, first: Forecast, last: Forecast) -> list[str]:
    if first is last:
        return []
    missed = [reading.worst.describe() for reading in first.readings if not reading.holds]
    found = f"On {first.points:,} other points, " + "; ".join(missed) if missed else ""
    rule = f"{steerer.rule.name} with {len(steerer.rule.start.weights)} points"
    unit = steerer.mission.dynamics.fuel_unit
    change = f"{first.dv99_bound:.6g} to {last.dv99_bound:.6g} {unit}".strip()
    return [
        f"The {first_rule} rule was too coarse. {found}{'. ' * bool(found)}Refined on {rule}, the "
        f"ΔV99 bound went from {change} ({last.dv99_bound / first.dv99_bound - 1:+.2%})."
    ]
