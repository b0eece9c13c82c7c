"""Confidence bounds on a statistic of the moments, and on a share of flights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri, stdtrit

from ground.points.arrays import FloatArray
from ground.points.cloud import Moments
from onboard_sim.flying.sums import Sums

Statistic = Callable[[Moments], FloatArray]


@dataclass(frozen=True)
class Estimate:
    """A statistic of all flights, and what its batches show of its sampling distribution."""

    value: FloatArray
    error: FloatArray
    skewness: FloatArray
    bias: FloatArray
    alone: FloatArray  # (batches, ...), the statistic of each batch

    def bound(self, side: int, chance: float, more: float = 0.0) -> FloatArray:
        """What the true value lies beyond with this chance: above for side 1, below for −1.

        Student's interval, widened and never narrowed. A sample that lacks its share of a long
        tail is too low in both value and error, which Cornish and Fisher's term allows for.
        It is widened by `more` standard errors besides.
        """
        t = more - stdtrit(len(self.alone) - 1, chance)
        t = t + (side * self.skewness).clip(0) * (2 * ndtri(chance) ** 2 + 1) / 6
        return self.value + side * (t * self.error + (-side * self.bias).clip(0))


def jackknife(statistic: Statistic, batches: Sums) -> Estimate:
    """From the statistic with each batch left out in turn, and of each batch alone."""
    count, total = len(batches.centre), batches.total()
    parts = Sums.joined([Sums.stack([total]), total - batches, batches])
    enough = (parts.count > 1) & np.isfinite(parts.products.sum(axis=(-2, -1)))
    usable = np.flatnonzero(enough.reshape(len(enough), -1).all(axis=1))
    each = [statistic(_Part(parts, index)) for index in usable.tolist()]
    found = np.array(each or [np.full(1, np.nan)])
    values = np.full((len(enough), *found.shape[1:]), np.nan)
    values[usable] = found[: len(usable)]
    value, rests, alone = values[0], *np.split(values[1:], 2)
    influence = rests.mean(axis=0) - rests
    size = np.sqrt((influence**2).sum(axis=0))
    skewness = ((influence / np.where(size > 0, size, 1)) ** 3).sum(axis=0)
    # An optimum ties eigenvalues, and then the largest comes out high by a bias that shrinks only
    # as the root of the count of flights. Any other bias shrinks faster, so this covers it too.
    bias = (np.median(alone, axis=0) - value) / (count**0.5 - 1)
    return Estimate(value, size * (1 - 1 / count) ** 0.5, skewness, bias, alone)


class _Part:
    """The moments of one of a stack of sums, which are worked out for the whole stack at once."""

    def __init__(self, stack: Sums, index: int) -> None:
        self._stack, self._index = stack, index
        self.mean, self.covariance = stack.mean[index], stack.covariance[index]

    def standardised(self, order: int) -> FloatArray:
        return self._stack.standardised(order)[self._index]


def least_share(broken: ArrayLike, flown: ArrayLike, chance: float) -> FloatArray:
    """The lower end of the exact binomial interval of Clopper and Pearson."""
    broken = np.asarray(broken)
    return np.where(broken > 0, betaincinv(broken, flown - broken + 1, chance), 0)


def most_share(broken: ArrayLike, flown: ArrayLike, chance: float) -> FloatArray:
    """Its upper end."""
    broken = np.asarray(broken)
    return np.where(broken < flown, betaincinv(broken + 1, flown - broken, 1 - chance), 1)
