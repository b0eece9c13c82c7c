"""From chunks of flights to the figures of a verification."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.special import chdtri

from ground.goals.objectives import TAIL
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.scenario import mission_of
from onboard_sim.flying.flights import Campaign, Chunk, Tally
from onboard_sim.flying.sums import Sums
from onboard_sim.judging.digest import design_digest
from onboard_sim.judging.record import (
    VERDICTS,
    Burns,
    Check,
    Convergence,
    Histogram,
    NodeMoments,
    Scatter,
)
from onboard_sim.judging.verdicts import jackknife, judge
from onboard_sim.judging.verification import Verification

BINS = 100


class Results:
    """Merges a campaign's chunks in their order, so that who flew them changes no digit."""

    def __init__(self, campaign: Campaign, chunks: Iterable[Chunk]) -> None:
        self._campaign, self._mission = campaign, mission_of(campaign.scenario)
        self._batches: list[Tally] = []
        # The totals are the one thing kept of every flight, so that ΔV99 is an exact percentile.
        dv, arrived = np.empty(campaign.samples), 0
        kept: list[tuple[FloatArray, FloatArray]] = []
        for index, chunk in enumerate(chunks):
            if index % (campaign.chunks // campaign.batches):
                self._batches[-1] += chunk.tally
            else:
                self._batches.append(chunk.tally)
            dv[arrived : arrived + len(chunk.dv)] = chunk.dv
            arrived += len(chunk.dv)
            if not kept or len(chunk.closed_loop) or len(chunk.open_loop):
                kept.append((chunk.closed_loop, chunk.open_loop))
        self._dv = dv[:arrived]
        self._total = sum(self._batches[1:], self._batches[0])
        self._scatter = Scatter(*map(np.vstack, zip(*kept, strict=True)))

    def verification(self, design: Design, truth: dict[str, Any]) -> Verification:
        campaign, flown, dv = self._campaign, self._total.states, self._dv
        convergence, export = self._convergence(), campaign.controller.export
        burns, bound_error = self._burns()
        checks, count = self._checks(), len(dv)
        # The percentile's rank is binomial, whatever the distribution. Two sigmas steady the gap.
        reach = 2 * np.sqrt(TAIL * (1 - TAIL) / max(count, 1))
        low, high = _quantiles(dv, 1 - TAIL - reach, min(1 - TAIL + reach, 1))
        mean = convergence.dv_mean[-1]
        squares = np.float64(sum(((part - mean) ** 2).sum() for part in np.array_split(dv, 64)))
        return Verification(
            name=design.scenario.name,
            verdict=max((check.verdict for check in checks), key=VERDICTS.index),
            samples=campaign.samples,
            seed=campaign.seed,
            lost=campaign.samples - count,
            design_id=export.design_id,
            crc32=export.crc32,
            precision=export.precision,
            controller=campaign.controller.description,
            truth=truth,
            dv_unit=self._mission.dynamics.fuel_unit,
            dv_mean=float(mean),
            dv_mean_error=float(np.sqrt(squares / (count * (count - 1)))),
            dv99=float(convergence.dv99[-1]),
            dv99_error=float((high - low) / 4),
            dv99_bound=float(design.dv99_bound),
            flown_bound=float(burns.dv_bound.sum()),
            flown_bound_error=bound_error,
            constraints=tuple(checks),
            predicted=NodeMoments(design.mean, design.covariance, design.skewness, design.kurtosis),
            flown=NodeMoments(flown.mean, flown.covariance, *map(flown.standardised, (3, 4))),
            burns=burns,
            histogram=_histogram(dv),
            convergence=convergence,
            scatter=self._scatter,
            nominal=not truth and ", with " not in campaign.controller.description,
            design_digest=design_digest(design),
        )

    def _checks(self) -> list[Check]:
        checks = judge(self._mission.limits, self._total, self._batches)
        missing = self._campaign.samples - self._total.states.count
        if not missing.any():
            return checks
        # The survivors cannot show that a limit holds.
        checks = [replace(c, verdict=VERDICTS[1]) if c.verdict == "holds" else c for c in checks]
        node, lost = int(np.argmax(missing > 0)), float(missing[-1])
        return [Check("flights lost", "violated", node, "", lost, 0.0, None, 0.0, ""), *checks]

    def _burns(self) -> tuple[Burns, float]:
        """The burns by node, and the standard error of the sum of their bounds."""
        total, batches = self._total.burns, Sums.stack([batch.burns for batch in self._batches])
        bounds = partial(_bounds, self._mission.plant.fuel_weights)
        refused, outside, fired = self._total.events.T
        burns = Burns(
            mean=total.mean[:, :-1],
            sigma=_largest_sigma(total),
            dv_bound=bounds(total),
            dv_mean=total.mean[:, -1],
            dv_sigma=np.sqrt(total.covariance[:, -1, -1]),
            fired=fired,
            refused=refused,
            outside=outside,
        )
        return burns, float(jackknife(lambda sums: bounds(sums).sum(), total, batches).error)

    def _convergence(self) -> Convergence:
        running = Sums.stack(list(accumulate(batch.states[-1] for batch in self._batches)))
        # Sorting the first flights in place leaves each longer run with the same flights.
        runs = [self._dv[: int(count)] for count in running.count]
        dv_mean = np.array([run.sum() for run in runs]) / running.count
        return Convergence(
            samples=running.count.astype(np.int64),
            dv_mean=dv_mean,
            dv99=np.array([_quantiles(run, 1 - TAIL)[0] for run in runs]),
            mean=running.mean,
            sigma=np.sqrt(np.diagonal(running.covariance, axis1=1, axis2=2)),
            skewness=running.standardised(3),
            kurtosis=running.standardised(4),
        )


def _largest_sigma(burns: Sums) -> FloatArray:
    covariance = burns.covariance[:, :-1, :-1]
    known = np.isfinite(covariance.sum(axis=(1, 2)))
    largest = np.linalg.eigvalsh(np.where(known[:, None, None], covariance, 0))[:, -1]
    return np.where(known, np.sqrt(largest.clip(0)), np.nan)


def _bounds(fuel: FloatArray, burns: Sums) -> FloatArray:
    """The paper's ΔV99 bound at each node, from the commanded burns."""
    mean = burns.mean[:, :-1]
    factor = np.sqrt(chdtri(mean.shape[1], TAIL))
    return fuel * (np.linalg.norm(mean, axis=1) + factor * _largest_sigma(burns))


def _quantiles(values: FloatArray, *shares: float) -> FloatArray:
    """The smallest values that these shares do not exceed. Reorders `values`, to save a copy."""
    if not len(values):
        return np.full(len(shares), np.nan)
    ranks = np.ceil(np.round(np.array(shares) * len(values), 6)).astype(int).clip(1) - 1
    values.partition(ranks)
    return values[ranks]


def _histogram(dv: FloatArray) -> Histogram:
    low, high = np.nan_to_num(_quantiles(dv, 0, 1 - 1e-4))
    width = max(high - low, 1e-9 * high) or 1.0
    counts, edges = np.histogram(dv, BINS, (low, max(high, low + width)))
    return Histogram(edges, counts, len(dv) - int(counts.sum()))
