"""Make the limits hold for the true distribution, and not only on the design's points.

The gap between a statistic on dense points and on the design's own changes slowly with the
policy. So each aim is moved by that gap and the problem solved again. Where that does not settle,
the rule is too coarse, and a finer one takes its place.
"""

from dataclasses import dataclass

import numpy as np

from ground.errors import InfeasibleError
from ground.forecast import CONFIDENCE, Forecast, Reading, dense_forecast
from ground.steerer import Steerer
from ground.steering.goals import Aim
from ground.steering.rollout import Flight, Rule
from ground.steering.rules import finer_rule

ROUNDS = 4  # with one rule
BOUND_GAP = 0.02  # a rule that misjudges the ΔV99 bound by more has been optimising an illusion
WASTE = 0.03  # a scaled margin that is worth one more solve to give back
MARGIN = 1.5 * CONFIDENCE  # in standard errors, with room for the next check's to differ


@dataclass(frozen=True)
class Attempt:
    rule: Rule
    flight: Flight
    own: Forecast
    dense: Forecast | None  # None where one of its points was lost

    @property
    def holds(self) -> bool:
        return self.dense is not None and self.dense.holds

    @property
    def miss(self) -> float:
        """The worst that is beyond doubt, scaled."""
        readings = self.dense.readings if self.dense else []
        return max(np.max((r.miss - CONFIDENCE * r.error) / r.scale) for r in readings)

    @property
    def misjudged(self) -> bool:
        if self.dense is None:
            return True
        return abs(self.dense.dv99_bound - self.own.dv99_bound) > BOUND_GAP * self.own.dv99_bound


def refine(steerer: Steerer) -> tuple[Flight, Forecast, list[str]]:
    """The flight of the design's points, the dense forecast, and what the user should know."""
    attempts: list[Attempt] = []
    while not _settle(steerer, attempts) and (finer := finer_rule(steerer.mission, steerer.rule)):
        steerer.rule, steerer.aims = finer, [Aim.at_bounds(aim.limit) for aim in steerer.aims]
    for attempt in reversed(attempts):
        if attempt.dense and attempt.holds:
            steerer.rule = attempt.rule
            return attempt.flight, attempt.dense, _notes(attempts[0], attempt)
    last = attempts[-1]
    if last.dense is None:
        raise steerer.infeasible(last.own, "but the policy loses some of the rarer flights")
    raise steerer.infeasible(last.dense, "on points that it was not designed on")


def _settle(steerer: Steerer, attempts: list[Attempt]) -> bool:
    """Move the aims until the limits hold with the present rule, if they will."""
    for round_number in range(ROUNDS):
        try:
            flight = steerer.steer()
        except InfeasibleError:
            if not attempts:
                raise
            break
        own = steerer.forecast(flight)
        dense = dense_forecast(steerer.mission, flight.policy, own)
        attempts.append(Attempt(steerer.rule, flight, own, dense))
        if dense is None or attempts[-1].misjudged:
            return False
        pairs = list(zip(own.readings, dense.readings, strict=True))
        if dense.holds and (round_number or not any(_wasteful(*pair) for pair in pairs)):
            return True
        if round_number and attempts[-1].miss > attempts[-2].miss / 2 > 0:
            break  # the optimiser is chasing the rule's errors
        steerer.aims = [_corrected(*pair) for pair in pairs]
    return any(attempt.holds and not attempt.misjudged for attempt in attempts)


def _corrected(own: Reading, dense: Reading) -> Aim:
    limit, gap = own.limit, dense.value - own.value
    # A tenth of the miss is added, as the gap itself moves with the next solve.
    margin = MARGIN * dense.error + 0.1 * dense.miss.clip(0)
    margin = np.minimum(margin, (limit.upper - limit.lower) / 2)
    return Aim(limit, limit.lower + margin - gap, limit.upper - margin - gap)


def _wasteful(own: Reading, dense: Reading) -> bool:
    """Whether a limit binds on the design's points but has room to spare in truth."""
    binds = own.steered & (own.miss > -0.01 * own.scale)
    band = own.limit.upper - own.limit.lower
    spare = -dense.miss - MARGIN * dense.error > np.minimum(WASTE * own.scale, band / 4)
    return not own.limit.equality and bool((binds & spare).any())


def _notes(first: Attempt, last: Attempt) -> list[str]:
    if first is last or last.dense is None:
        return []
    before = first.dense or first.own
    faults = [r.worst.describe() for r in before.readings if (r.miss > r.error * CONFIDENCE).any()]
    if first.misjudged:
        faults.append("the ΔV99 bound is misjudged" if first.dense else "some flights are lost")
    cause = "The limits were adjusted to the true distribution."
    if faults:
        cause = (
            f"The {len(first.rule.start.weights)} {first.rule.name} points were too coarse: on "
            f"denser ones, {'; '.join(faults)}."
        )
    rule = f"{len(last.rule.start.weights)} {last.rule.name} points"
    change = last.dense.dv99_bound / first.own.dv99_bound - 1 if first.own.dv99_bound else 0
    return [f"{cause} Refined on {rule}, the ΔV99 bound changed by {change:+.3%}."]
