"""Whether each limit holds, from sampling errors that assume no distribution.

A limit makes one comparison for each node, component and bound. It holds only if every one of them
is shown to, which needs no allowance for their number. It is violated if any one is shown to fail,
which does: the chance of a false alarm is shared out among all the comparisons of a run.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ground.goals.limits.base import ChanceLimit, Limit, MomentLimit
from ground.goals.limits.moments import Mean
from ground.points.arrays import FloatArray, IntArray
from ground.points.cloud import Moments
from onboard_sim.flying.sums import Sums
from onboard_sim.flying.tally import Breaches, Tally
from onboard_sim.flying.watch_list import has_own_sums
from onboard_sim.judging.intervals import Estimate, Statistic, jackknife, least_share, most_share
from onboard_sim.judging.record import Check, Verdict

FALSE_PASS = 1e-3  # the chance that a broken limit is said to hold
FALSE_ALARM = 1e-4  # the chance that a sound design is said to violate any of its limits

# Standard errors for each unit of (kurtosis − 3) / √flights, and their cap. They are the least that
# keep FALSE_PASS in simulations of a variance with a lognormal tail, or Student's of 3 degrees.
TAIL_ALLOWANCE, LARGEST_ALLOWANCE = 40, 16

SET_ASIDE = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)  # counts of the worst batches
FEWEST_KEPT = 8
RETRIED = 4  # comparisons of a limit, the worst first, that are tried with batches set aside
WILD = 15  # median deviations from the median, ten Gaussian sigmas: that batch holds a far flight


@dataclass(frozen=True)
class Chances:
    """Of a wrong verdict, for one comparison at one look."""

    false_pass: float = FALSE_PASS
    false_alarm: float = FALSE_ALARM


def judge(
    limits: Sequence[Limit], batches: list[Tally], breaches: Breaches, looks: int
) -> list[Check]:
    """A check for each limit. The run may have so many `looks`."""
    comparisons = sum(
        len(limit.nodes) * len(limit.components) * (1 + math.isfinite(limit.lower))
        if isinstance(limit, MomentLimit)
        else len(limit.nodes)
        for limit in limits
    )
    chances = Chances(FALSE_PASS / looks, FALSE_ALARM / (looks * max(comparisons, 1)))
    states = Sums.stack([batch.states for batch in batches])
    own_sums = map(Sums.stack, zip(*(batch.outputs.sums for batch in batches), strict=True))
    checks, rows, flown = [], iter(range(len(limits))), states.count.sum(0)
    for limit in limits:
        if isinstance(limit, ChanceLimit):
            checks.append(chance_check(limit, breaches, next(rows), flown, chances))
        else:
            assert isinstance(limit, MomentLimit)
            sums = next(own_sums) if has_own_sums(limit) else _of_axes(limit, states)
            checks.append(_undefined(limit, sums, flown) or moment_check(limit, sums, chances))
    return checks


def _of_axes(limit: MomentLimit, states: Sums) -> Sums:
    """The sums of a limit's axes at its nodes."""
    sums, axes = states[:, list(limit.nodes)], limit.outputs.axes
    return Sums(
        sums.centre[..., axes], sums.powers[..., axes], sums.products[..., axes, :][..., axes]
    )


def _undefined(limit: MomentLimit, batches: Sums, flown: FloatArray) -> Check | None:
    """The moments of an output do not exist if any flight has no value of it."""
    missing = flown[list(limit.nodes)] - batches.count.sum(axis=0)
    if not missing.any():
        return None
    node, unit = limit.nodes[int(missing.argmax())], "flights with an undefined output"
    return Check(limit.label, "violated", node, "", float(missing.max()), 0, None, 0, unit)


def moment_check(limit: MomentLimit, batches: Sums, chances: Chances) -> Check:
    """`batches` holds the sums of the limit's outputs, by batch and by its nodes."""
    by_node = [batches[:, row] for row in range(len(limit.nodes))]
    estimates = [jackknife(_statistic(limit, sums), sums) for sums in by_node]
    least = np.array([_excess(limit, each, -1, chances.false_alarm) for each in estimates])
    pairs = zip(estimates, _tail_allowances(limit, batches), strict=True)
    most = np.array([_excess(limit, each, 1, chances.false_pass, more) for each, more in pairs])
    verdict, (row, column) = _decide(least, most)
    if verdict == "too close to tell" and (
        hidden := _hidden_violation(limit, batches, estimates, chances.false_alarm)
    ):
        verdict, (row, column) = "violated", hidden
    return Check(
        limit.label,
        verdict,
        limit.nodes[row],
        limit.components[column],
        float(np.resize(estimates[row].value, column + 1)[column]),
        float(np.resize(estimates[row].error, column + 1)[column]),
        limit.lower if math.isfinite(limit.lower) else None,
        limit.upper if math.isfinite(limit.upper) else None,
        limit.unit,
    )


def _tail_allowances(limit: MomentLimit, batches: Sums) -> FloatArray:
    """By node, the further standard errors by which a limit must hold where a tail is long.

    The batches understate what a sample lacks of such a tail, but its kurtosis betrays the tail.
    """
    if isinstance(limit, Mean):  # which the far flights move far less than they do a variance
        return np.zeros(len(limit.nodes))
    total = batches.total()
    kurtosis = total.standardised(4).max(axis=1)
    return (TAIL_ALLOWANCE * (kurtosis - 3) / np.sqrt(total.count)).clip(0, LARGEST_ALLOWANCE)


def _statistic(limit: MomentLimit, batches: Sums) -> Statistic:
    """A mean's miss counts in the sigmas of the median batch, which far flights cannot widen."""
    if not isinstance(limit, Mean):
        return limit.statistic
    typical = np.diag(np.median(np.diagonal(batches.covariance, axis1=1, axis2=2), axis=0))
    return lambda moments: limit.statistic(_FixedSpread(moments, typical))


class _FixedSpread:
    """The moments of some flights, with another covariance."""

    def __init__(self, moments: Moments, covariance: FloatArray) -> None:
        self.mean, self.covariance = moments.mean, covariance
        self.standardised = moments.standardised


def _excess(
    limit: Limit, estimate: Estimate, side: int, chance: float, more: float = 0.0
) -> FloatArray:
    """The most (side 1) or the least (−1) by which each component may be beyond a bound."""
    over = estimate.bound(side, chance, more) - limit.upper
    under = limit.lower - estimate.bound(-side, chance, more)
    return np.resize(np.maximum(over, under), len(limit.components))


def _hidden_violation(
    limit: MomentLimit, batches: Sums, estimates: list[Estimate], alarm: float
) -> tuple[int, int] | None:
    """The row and column of a comparison that fails even without its worst batches.

    A few far flights widen an interval by more than they move it. But a limit that the other
    flights break is broken, so bad flights never turn a violation into a doubt.
    """
    suspects = []
    for row, estimate in enumerate(estimates):
        for column, value in enumerate(estimate.value.flat):
            if value > limit.upper or value < limit.lower:
                median = np.median(estimate.alone[:, column])
                if np.isfinite(median):
                    suspects.append((max(median - limit.upper, limit.lower - median), row, column))
    for _, row, column in sorted(suspects, reverse=True)[:RETRIED]:
        at_node, estimate = batches[:, row], estimates[row]
        side = 1 if estimate.value[column] > limit.upper else -1
        statistic = _statistic(limit, at_node)
        for kept, way in _subsets(estimate.alone[:, column], side):
            bound, rest = limit.upper if way > 0 else limit.lower, at_node[kept]
            beyond = way * (statistic(rest.total())[column] - bound) > 0
            if beyond and way * (jackknife(statistic, rest).bound(-way, alarm)[column] - bound) > 0:
                return row, column
    return None


def _subsets(values: FloatArray, side: int) -> Iterator[tuple[IntArray, int]]:
    """Batches to keep, and the bound (1 upper, −1 lower) that they may be shown to break.

    Leaving out those farthest beyond a bound moves an estimate back by more than it narrows the
    error, so it raises no false alarm. Wild batches may also carry it across to the other bound.
    """
    order = np.argsort(side * values)
    yield from ((order[:-n], side) for n in SET_ASIDE if len(order) - n >= FEWEST_KEPT)
    deviations = np.abs(values - np.median(values))
    tame = np.flatnonzero(deviations <= WILD * np.median(deviations))
    if FEWEST_KEPT <= len(tame) < len(values):
        yield tame, -side


def chance_check(
    limit: ChanceLimit, breaches: Breaches, index: int, flown: FloatArray, chances: Chances
) -> Check:
    """From row `index` of `breaches`, and the count of flights that reached each node."""
    nodes = list(limit.nodes)
    broken, joint = breaches.at_node[index], breaches.at_any_node[index]
    if limit.always:
        broken, joint = broken + breaches.between[index], breaches.at_any_time[index]
    shares = broken[nodes] / flown[nodes]
    judged, trials = (
        (np.array([joint]), flown[:1]) if limit.always else (broken[nodes], flown[nodes])
    )
    least = least_share(judged, trials, chances.false_alarm)
    most = most_share(judged, trials, chances.false_pass)
    verdict, (row,) = _decide(least - limit.risk, most - limit.risk)
    share = float(judged[row] / trials[row])
    largest = breaches.largest.values[index, nodes]
    if limit.kind in ("half_space", "burn"):  # which give their own quantity, and not its depth
        largest = limit.gauges[0].factor * (largest + limit.faces.offset[0])
    return Check(
        label=limit.label,
        verdict=verdict,
        node=nodes[int(np.argmax(broken[nodes])) if limit.always else row],
        component="",
        value=share,
        error=float(np.sqrt(share * (1 - share) / trials[row])),
        lower=None,
        upper=limit.risk,
        unit="of flights",
        always=limit.always,
        joint_share=float(joint / max(flown[0], 1)),
        nodes=limit.nodes,
        shares=tuple(shares.tolist()),
        largest=tuple(largest.tolist()),
    )


def _decide(least: FloatArray, most: FloatArray) -> tuple[Verdict, tuple[int, ...]]:
    """The verdict and the index that decides it, from the range of each comparison's excess."""
    verdict: Verdict
    if (least > 0).any():
        verdict, worst = "violated", np.nanargmax(least)
    else:
        verdict, worst = "holds" if (most <= 0).all() else "too close to tell", np.argmax(most)
    return verdict, tuple(map(int, np.unravel_index(worst, most.shape)))
