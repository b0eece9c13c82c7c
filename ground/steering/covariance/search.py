"""Runs of passes: to the best linear policy, to fewer burns, and to a thriftier near equal."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ground.steering.covariance.passes import Steering, next_pass
from ground.steering.scaled_problem import Burning

FADE = 0.88  # of the blur in each pass
LEAST_BLUR = 1e-4  # of a typical burn
REVIVAL = 5e-3  # a blur at which burns that have faded can come back
RESHAPING = 0.05  # and one at which feedback can move to other nodes
BATCH = 12  # passes between two looks at the progress
MAX_BATCHES = 12
MET = 1e-3  # the share by which a sigma may exceed its room in a policy that has settled
SILENT = 15, 3  # a burn of fewer blurs than the first is dropped, or else than the second
PRUNING_COST = 2.5e-3  # the share of the cost that fewer burns may add
THRIFTS = 0.1, 1.0  # with less, passes are slow and gain nothing; with more, the mean gains nothing
BARGAIN = 0.025, 0.2  # the most thrift is taken if it adds under this to the bound, and saves this
THRIFT_TRIES = 2


@dataclass(frozen=True)
class Search:
    report: Callable[[Steering], None]  # called after each batch of passes

    def annealed(self, steering: Steering, blur: float = 1.0) -> Steering:
        """Passes in which the blur fades, and with it the burns that are not worth firing."""
        count = int(np.log(LEAST_BLUR / blur) / np.log(FADE))
        blurs = blur * FADE ** np.arange(count)
        for some in np.array_split(blurs, max(count // BATCH, 1)):
            steering = self._passes(steering, some.tolist())
        return steering

    def settled(self, steering: Steering, miss: float = MET, least: int = 1) -> Steering:
        """After `least` batches or more, until no limit is missed by more than `miss`.

        Where that does not happen, the best of the batches.
        """
        seen: list[Steering] = []
        for batch in range(MAX_BATCHES):
            if batch >= least and (steering.miss < miss or steering.stuck):
                return steering
            seen.append(steering := self._passes(steering, [LEAST_BLUR] * BATCH))
        return steering if steering.miss < miss else min(seen, key=merit)

    def thriftiest(self, steering: Steering, allowance: float) -> Steering:
        """Of the policies within `allowance` of the least ΔV99 bound, that of least mean ΔV.

        `steering` has the most thrift. Burns fade as it falls, so each try begins from there.
        """
        least = self._with_thrift(steering, THRIFTS[0])
        if is_bargain((_bound(steering), steering.mean_dv), (_bound(least), least.mean_dv)):
            return steering
        allowed, low, high = (1 + allowance) * _bound(least), least, steering
        for _ in range(THRIFT_TRIES):
            if _bound(high) <= allowed:
                return high
            if _bound(low) > allowed - allowance * _bound(least) / 5:
                break
            share = (allowed - _bound(low)) / (_bound(high) - _bound(low))
            thrift = low.thrift * (high.thrift / low.thrift) ** share
            if _bound(trial := self._with_thrift(steering, thrift)) <= allowed:
                low = trial
            else:
                high = trial
        return low

    def pruned(self, steering: Steering) -> Steering:
        """With no burn at all where it has faded, if that costs next to nothing."""
        burns, fuel, span = steering.burns, steering.fuel, steering.model.nominal.scales.span
        sigmas, means = fuel * burns.sigma, fuel * np.linalg.norm(burns.mean, axis=1)
        for blurs in SILENT:
            feedback = sigmas > blurs * LEAST_BLUR / span
            at_all = feedback | (means > blurs * LEAST_BLUR / span)
            model = steering.model.without_burns(~at_all)
            with suppress(np.linalg.LinAlgError):
                fewer = replace(steering, model=model, burning=Burning(feedback, at_all))
                fewer = self._passes(fewer, [LEAST_BLUR] * BATCH)
                cheap = merit(fewer) <= (1 + PRUNING_COST) * merit(steering)
                if cheap and fewer.on_target and at_all.any():
                    return fewer
        return steering

    def _with_thrift(self, steering: Steering, thrift: float) -> Steering:
        return self.annealed(replace(steering, thrift=thrift), RESHAPING)

    def _passes(self, steering: Steering, blurs: list[float]) -> Steering:
        for blur in blurs:
            steering = next_pass(steering, blur / steering.model.nominal.scales.span)
        if not np.isfinite(steering.cost + steering.miss):
            raise np.linalg.LinAlgError("the passes diverge")
        self.report(steering)
        return steering


def is_bargain(thrifty: tuple[float, float], least: tuple[float, float]) -> bool:
    """Whether a large saving in mean ΔV costs little of the bound. Each pair is (bound, mean)."""
    return thrifty[0] < (1 + BARGAIN[0]) * least[0] and thrifty[1] < (1 - BARGAIN[1]) * least[1]


def merit(steering: Steering) -> float:
    """The cost once the limits' misses are mended, with a preference for small misses."""
    return steering.cost + steering.debt + PRUNING_COST * steering.cost * max(steering.miss, 0)


def _bound(steering: Steering) -> float:
    return steering.bound + steering.debt
