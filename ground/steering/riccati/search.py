"""Runs of passes: from a regulator to the best policy, to fewer burns, and into other bounds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ground.points.arrays import FloatArray
from ground.steering.policy import Burning
from ground.steering.riccati.multipliers import MOST_MULTIPLIER
from ground.steering.riccati.passes import RiccatiIterate, next_pass

FADE = 0.88  # of the smoothing in each pass
LEAST_SMOOTHING = 1e-4  # of a typical burn
BATCH = 12  # passes between two looks at the progress
MAX_BATCHES = 20
MET = 3e-3  # the share by which a sigma may exceed its room once settled, for plain reserves
STEADY = 5e-4  # and the share of its cost by which a batch may change it
STALE = 0.1  # the scaled distance from a model's path at which the model is made afresh
FADED = 15, 3  # a burn of fewer smoothings than the first is dropped, or else than the second
PRUNING_COST = 2.5e-3  # the share of the cost that fewer burns may add


class Divergence(Exception):
    """The passes have left the range of floating point, or of the integrator."""


@dataclass(frozen=True)
class Search:
    report: Callable[[RiccatiIterate], None]  # called after each batch of passes
    margin_factor: float = 1.0  # on the reserves, of which a miss may take a part

    def annealed(self, iterate: RiccatiIterate, smoothing: float = 1.0) -> RiccatiIterate:
        """Passes in which the smoothing fades, and with it the burns that are not worth firing."""
        count = int(np.log(LEAST_SMOOTHING / smoothing) / np.log(FADE))
        for some in np.array_split(smoothing * FADE ** np.arange(count), max(count // BATCH, 1)):
            iterate = self._batch(iterate, some.tolist(), moving=True)
        return iterate

    def settled(self, iterate: RiccatiIterate, moves: int) -> RiccatiIterate:
        """After batches, until the limits are met at a steady cost or cannot be; else the best.

        Only the first `moves` batches may move the model. From then on its error stays the same,
        so the dense check can measure it and the bounds make up for it.
        """
        seen = [iterate]
        for batch in range(MAX_BATCHES):
            iterate = self._batch(iterate, [LEAST_SMOOTHING] * BATCH, moving=batch < moves)
            change = abs(iterate.lagrangian - seen[-1].lagrangian)
            steady = change <= STEADY * max(iterate.cost, 0.01)
            will_move = batch + 1 < moves and _stale(iterate)
            if stalled(iterate) or (self._tight(iterate) and steady and not will_move):
                return iterate
            seen.append(iterate)
        return min(seen[1:], key=merit)

    def pruned(self, iterate: RiccatiIterate) -> RiccatiIterate:
        """With no burn at all where it has faded, if that costs next to nothing."""
        nominal, burns = iterate.model.nominal, iterate.burns
        fuel = nominal.mission.pricing.fuel / nominal.mission.pricing.fuel.mean()
        moments, n = iterate.moments, iterate.model.sizes[1]
        commanded = np.einsum("kii->k", (moments.covariance - moments.errors)[:-1, n:, n:])
        sigmas, means = fuel * np.sqrt(commanded.clip(0)), fuel * np.linalg.norm(burns.mean, axis=1)
        for smoothings in FADED:
            least = smoothings * LEAST_SMOOTHING / nominal.scales.span
            burning = Burning(
                sigmas > least, iterate.burning.at_all & ((sigmas > least) | (means > least))
            )
            if (burning.feedback == iterate.burning.feedback).all():
                break
            gains = moments.gains * burning.feedback[:, None, None]
            try:
                fewer = replace(iterate.under(replace(moments, gains=gains)), burning=burning)
                fewer = self._batch(fewer, [LEAST_SMOOTHING] * BATCH)
            except (Divergence, np.linalg.LinAlgError):
                continue
            allowance = PRUNING_COST * iterate.cost + LEAST_SMOOTHING
            if merit(fewer) <= merit(iterate) + allowance and on_target(fewer):
                return fewer if self._tight(fewer) else self.settled(fewer, 0)
        return iterate

    def _tight(self, iterate: RiccatiIterate) -> bool:
        """Whether the limits are met, with no slack that costs anything."""
        slack = (iterate.cost - iterate.lagrangian) / max(iterate.cost, 1)
        return iterate.miss < MET * self.margin_factor and slack <= 2 * STEADY

    def _batch(
        self, iterate: RiccatiIterate, smoothings: list[float], moving: bool = False
    ) -> RiccatiIterate:
        try:
            if moving and _stale(iterate):
                iterate = _afresh(iterate)
            for smoothing in smoothings:
                iterate = next_pass(iterate, smoothing / iterate.model.nominal.scales.span)
            if not np.isfinite(iterate.lagrangian + iterate.mean.sum()):
                raise Divergence
        except np.linalg.LinAlgError:
            raise Divergence from None
        self.report(iterate)
        return iterate


def merit(iterate: RiccatiIterate) -> float:
    """The Lagrangian, with a preference for small misses."""
    return iterate.lagrangian + PRUNING_COST * iterate.cost * max(iterate.miss, 0)


def stalled(iterate: RiccatiIterate) -> bool:
    """Whether a limit is missed although its multiplier can grow no more."""
    highest = max((each.value.max() for each in iterate.multipliers.values()), default=0)
    return iterate.miss > MET and bool(highest >= MOST_MULTIPLIER)


def on_target(iterate: RiccatiIterate) -> bool:
    for index, bound in enumerate(iterate.bounds):
        if bound.limit.equality:
            miss = iterate.statistic(index).offset - (bound.lower + bound.upper) / 2
            if (np.abs(miss) > (bound.limit.upper - bound.limit.lower) / 8).any():
                return False
    return True


def _noiseless_path(iterate: RiccatiIterate) -> FloatArray:
    """The y (nodes, m) of the one flight that has no errors. Unlike the mean, it is a true path."""
    return iterate.mean - iterate.moments.drifted


def _afresh(iterate: RiccatiIterate) -> RiccatiIterate:
    """About the noiseless path, or half-way to it if that undoes the last move."""
    move = _noiseless_path(iterate)
    move *= 0.5 if np.sum(move * iterate.moved) < 0 else 1
    return replace(iterate.about(iterate.model.moved(move)), mean=iterate.mean - move, moved=move)


def _stale(iterate: RiccatiIterate) -> bool:
    slow = ~np.r_[False, iterate.model.nominal.disturbance.early]
    moved = iterate.mean.any() and np.abs(_noiseless_path(iterate)[slow]).max() > STALE
    return bool(moved) and not iterate.model.linear
