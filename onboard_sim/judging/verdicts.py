"""Whether each limit holds, from sampling errors that assume no distribution.

A limit makes one comparison for each node, component and bound. It holds only if every one of them
is shown to, which needs no allowance for their number. It is violated if any one is shown to fail,
which does: the chance of a false alarm is shared out among all the comparisons of a run.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.points.arrays import FloatArray
from onboard_sim.flying.flights import Tally
from onboard_sim.flying.sums import Sums
from onboard_sim.judging.record import Check, Verdict

FALSE_PASS = 1e-3  # the chance that a broken limit is said to hold
FALSE_ALARM = 1e-4  # the chance that a sound design is said to violate any of its limits


@dataclass(frozen=True)
class Estimate:
    """A statistic of all flights, and what its batches show of its sampling distribution."""

    value: FloatArray
    error: FloatArray
    skewness: FloatArray
    bias: FloatArray
    batches: int

    def bound(self, side: int, chance: float) -> FloatArray:
        """What the true value lies beyond with this chance: above for side 1, below for −1.

        Student's interval, widened and never narrowed. A sample that lacks its share of a long
        tail is too low in both value and error, which Cornish and Fisher's term allows for.
        """
        t = -stdtrit(self.batches - 1, chance)
        t = t + (side * self.skewness).clip(0) * (2 * ndtri(chance) ** 2 + 1) / 6
        return self.value + side * (t * self.error + (-side * self.bias).clip(0))


def jackknife(statistic: Callable[[Sums], FloatArray], total: Sums, batches: Sums) -> Estimate:
    """From the statistic with each batch left out in turn, and of each batch alone."""
    count = len(batches.centre)
    parts = [total, *(total - batches), *batches]
    value, *others = np.broadcast_arrays(*(_evaluate(statistic, part) for part in parts))
    rests, alone = np.split(np.array(others), 2)
    influence = rests.mean(axis=0) - rests
    size = np.sqrt((influence**2).sum(axis=0))
    skewness = ((influence / np.where(size > 0, size, 1)) ** 3).sum(axis=0)
    # An optimum ties eigenvalues, and then the largest comes out high by a bias that shrinks only
    # as the root of the count of flights. Any other bias shrinks faster, so this covers it too.
    bias = (np.median(alone, axis=0) - value) / (count**0.5 - 1)
    return Estimate(value, size * (1 - 1 / count) ** 0.5, skewness, bias, count)


def _evaluate(statistic: Callable[[Sums], FloatArray], sums: Sums) -> FloatArray:
    enough = (sums.count > 1).all() and np.isfinite(sums.products).all()
    return statistic(sums) if enough else np.array(np.nan)


def judge(limits: Sequence[Limit], total: Tally, batches: Sequence[Tally]) -> list[Check]:
    comparisons = sum(
        len(limit.nodes) * len(limit.components) * (1 + math.isfinite(limit.lower))
        for limit in limits
    )
    alarm = FALSE_ALARM / comparisons
    states = Sums.stack([batch.states for batch in batches])
    checks = []
    for limit, exceeded in zip(limits, total.exceeded, strict=True):
        if isinstance(limit, ChanceLimit):
            nodes = list(limit.nodes)
            checks.append(chance_check(limit, exceeded[nodes], total.states.count[nodes], alarm))
        else:
            assert isinstance(limit, MomentLimit)
            checks.append(moment_check(limit, total.states, states, alarm))
    return checks


def moment_check(limit: MomentLimit, total: Sums, batches: Sums, alarm: float) -> Check:
    """`total` is by node, and `batches` by batch and node."""
    estimates = [jackknife(limit.statistic, total[k], batches[:, k]) for k in limit.nodes]

    def excess(side: int, chance: float) -> FloatArray:
        """The most (side 1) or the least (−1) by which each comparison may be beyond a bound."""
        over = [each.bound(side, chance) - limit.upper for each in estimates]
        under = [limit.lower - each.bound(-side, chance) for each in estimates]
        return np.array([np.resize(r, len(limit.components)) for r in map(np.maximum, over, under)])

    verdict, (row, column) = _decide(excess(-1, alarm), excess(1, FALSE_PASS))
    return Check(
        limit.label,
        verdict,
        limit.nodes[row],
        limit.components[column],
        float(estimates[row].value.flat[column]),
        float(estimates[row].error.flat[column]),
        limit.lower if math.isfinite(limit.lower) else None,
        limit.upper if math.isfinite(limit.upper) else None,
        limit.unit,
    )


def chance_check(limit: ChanceLimit, broken: np.ndarray, flown: FloatArray, alarm: float) -> Check:
    """By the exact binomial interval of Clopper and Pearson at each of the limit's nodes."""
    least = np.where(broken > 0, betaincinv(broken, flown - broken + 1, alarm), 0)
    most = np.where(broken < flown, betaincinv(broken + 1, flown - broken, 1 - FALSE_PASS), 1)
    verdict, (row,) = _decide(least - limit.risk, most - limit.risk)
    share = float(broken[row] / flown[row])
    error = float(np.sqrt(share * (1 - share) / flown[row]))
    label = f"{limit.label} over {limit.upper:g} {limit.unit}".strip()
    return Check(label, verdict, limit.nodes[row], "", share, error, None, limit.risk, "of flights")


def _decide(least: FloatArray, most: FloatArray) -> tuple[Verdict, tuple[int, ...]]:
    """The verdict and the index that decides it, from the range of each comparison's excess."""
    verdict: Verdict
    if (least > 0).any():
        verdict, worst = "violated", np.nanargmax(least)
    else:
        verdict, worst = "holds" if (most <= 0).all() else "too close to tell", np.argmax(most)
    return verdict, tuple(map(int, np.unravel_index(worst, most.shape)))
