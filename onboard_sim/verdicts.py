"""Whether each limit holds, from sampling errors that assume no distribution.

A limit makes one comparison for each node, component and bound. It holds only if every one of them
is shown to, which needs no allowance for their number. It is violated if any one is shown to fail,
which does: the chance of a false alarm is shared out among all the comparisons of a run.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, stdtrit

from ground.arrays import FloatArray
from ground.limits.base import ChanceLimit, Limit, MomentLimit
from onboard_sim.flights import Tally
from onboard_sim.sums import Sums
from onboard_sim.verification import Check, Verdict

FALSE_PASS = 1e-3  # the chance that a broken limit is said to hold
FALSE_ALARM = 1e-4  # the chance that a sound design is said to violate any of its limits


@dataclass(frozen=True)
class Estimate:
    value: FloatArray
    error: FloatArray
    bias: FloatArray  # its size


def jackknife(statistic: Callable[[Sums], FloatArray], total: Sums, batches: Sums) -> Estimate:
    """A statistic of all flights, and its error from leaving out each batch in turn."""
    count, rests = len(batches.centre), total - batches
    values = [_evaluate(statistic, total)]
    for powers, products in zip(rests.powers, rests.products, strict=True):
        values.append(_evaluate(statistic, Sums(total.centre, powers, products)))
    value, *others = np.broadcast_arrays(*values)
    shifts = np.array(others) - value
    return Estimate(value, (count - 1) ** 0.5 * shifts.std(0), (count - 1) * abs(shifts.mean(0)))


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
    shape = len(limit.components)
    estimates = [jackknife(limit.statistic, total[k], batches[:, k]) for k in limit.nodes]
    value, error, bias = (
        np.array([np.broadcast_to(getattr(estimate, name), shape) for estimate in estimates])
        for name in ("value", "error", "bias")
    )
    freedom = len(batches.centre) - 1
    excess = np.maximum(value - limit.upper, limit.lower - value)
    # The bias matters where eigenvalues tie, as an optimum makes them: the largest comes out high.
    verdict, (row, column) = _decide(
        least=excess + stdtrit(freedom, alarm) * error - bias,
        most=excess - stdtrit(freedom, FALSE_PASS) * error,
    )
    return Check(
        limit.label,
        verdict,
        limit.nodes[row],
        limit.components[column],
        float(value[row, column]),
        float(error[row, column]),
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
