"""From chunks of flights to the figures of a verification."""

from collections.abc import Iterable
from functools import partial, reduce
from itertools import accumulate
from operator import add
from typing import Any

import numpy as np
from scipy.special import chdtri

from ground.goals.objectives import TAIL
from ground.points.arrays import FloatArray
from ground.points.cloud import Moments
from ground.problem.design import Design
from ground.problem.mission import Mission
from onboard_sim.flying.faults import faults_of
from onboard_sim.flying.flights import Campaign
from onboard_sim.flying.sums import Sums
from onboard_sim.flying.tally import Breaches, Chunk, FilterTally, Tally, Tracks
from onboard_sim.flying.timeline import MOST_LEGS
from onboard_sim.judging.consistency import divergence, knowledge_of, navigation_notes
from onboard_sim.judging.digest import design_digest
from onboard_sim.judging.findings import Findings, findings_of
from onboard_sim.judging.intervals import jackknife
from onboard_sim.judging.looks import GROWTH
from onboard_sim.judging.record import (
    Burns,
    Convergence,
    Histogram,
    NodeMoments,
    Paths,
    Propellant,
    Scatter,
)
from onboard_sim.judging.verdicts import judge
from onboard_sim.judging.verification import Verification

BINS = 100
_UNRESOLVED = (
    f"The motion is too fast for the {MOST_LEGS:,} kicks of white noise that a segment may have, "
    "so the flown spreads may be wrong; add nodes."
)


class Results:
    """Merges a campaign's chunks in their order, so that who flew them changes no digit."""

    def __init__(self, campaign: Campaign, mission: Mission, looks: int) -> None:
        """The verdicts may be asked for at so many `looks`."""
        self._campaign, self._mission, self._looks = campaign, mission, looks
        self.samples = 0
        self._batches: list[Tally] = []
        self._breaches: Breaches | None = None
        self._filter: FilterTally | None = None
        # The totals are the one thing kept of every flight, so that ΔV99 is an exact percentile.
        self._dv = np.empty(0)
        self._kept: list[tuple[FloatArray, FloatArray]] = []
        self._tracks: list[Tracks] = []

    def look(self, batches: list[list[range]], chunks: Iterable[Chunk]) -> Findings:
        """Add the `chunks` that were flown for `batches`, and judge all flights so far."""
        earlier, chunks, arrived = self._batches, iter(chunks), len(self._dv)
        groups = (earlier[first : first + GROWTH] for first in range(0, len(earlier), GROWTH))
        self._batches = [reduce(add, group) for group in groups]
        self.samples = batches[-1][-1].stop
        dv = np.empty(self.samples)
        dv[:arrived] = self._dv
        for batch in batches:
            for index in range(len(batch)):
                chunk = next(chunks)
                self._batches.append(self._batches.pop() + chunk.tally if index else chunk.tally)
                dv[arrived : arrived + len(chunk.dv)] = chunk.dv
                arrived += len(chunk.dv)
                self._add(chunk)
        self._dv, self._total = dv[:arrived], reduce(add, self._batches)
        assert self._breaches is not None
        checks = judge(self._mission.limits, self._batches, self._breaches, self._looks)
        flown = self._total.states.count
        found = findings_of(self._mission, checks, self._breaches, flown, self.samples)
        if self._filter and (failure := divergence(self._filter)):
            found.checks.insert(0, failure)
            found.open = False
        if not self._campaign.truth.timeline.resolved:
            found.notes.append(_UNRESOLVED)
            for index in range(len(found.checks)):
                found.doubt(index)
        return found

    def _add(self, chunk: Chunk) -> None:
        self._breaches = self._breaches + chunk.breaches if self._breaches else chunk.breaches
        if chunk.filter:
            self._filter = self._filter + chunk.filter if self._filter else chunk.filter
        if not self._kept or len(chunk.closed_loop) or len(chunk.open_loop):
            self._kept.append((chunk.closed_loop, chunk.open_loop))
        if len(chunk.tracks.points):
            self._tracks.append(chunk.tracks)

    def verification(self, design: Design, truth: dict[str, Any], found: Findings) -> Verification:
        """`found` is from the last look."""
        campaign, flown, dv = self._campaign, self._total.states, self._dv
        knowledge = knowledge_of(self._filter) if self._filter else None
        code = navigation.navigator.code if (navigation := campaign.navigation) else None
        tuning = code.changes if code else {}
        convergence, export = self._convergence(), campaign.controller.export
        burns, bound_error = self._burns()
        count = len(dv)
        # The percentile's rank is binomial, whatever the distribution. Two sigmas steady the gap.
        reach = 2 * np.sqrt(TAIL * (1 - TAIL) / max(count, 1))
        low, high = _quantiles(dv, 1 - TAIL - reach, min(1 - TAIL + reach, 1))
        mean = convergence.dv_mean[-1]
        squares = np.float64(sum(((part - mean) ** 2).sum() for part in np.array_split(dv, 64)))
        return Verification(
            name=design.scenario.name,
            verdict=found.verdict,
            samples=self.samples,
            seed=campaign.seed,
            lost=self.samples - count,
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
            constraints=tuple(found.checks),
            predicted=NodeMoments(design.mean, design.covariance, design.skewness, design.kurtosis),
            flown=NodeMoments(flown.mean, flown.covariance, *map(flown.standardised, (3, 4))),
            burns=burns,
            histogram=_histogram(dv),
            convergence=convergence,
            scatter=Scatter(*map(np.vstack, zip(*self._kept, strict=True))),
            nominal=not (truth or tuning) and not faults_of(campaign.controller),
            design_digest=design_digest(design),
            notes=(*found.notes, *(navigation_notes(navigation, knowledge) if navigation else ())),
            knowledge=knowledge,
            navigator_crc32=code.crc32 if code and export.navigator_crc32 else 0,
            tuning=tuning,
            propellant=self._propellant(float(convergence.dv99[-1]), low, high),
            paths=self._paths(),
        )

    def _propellant(self, dv99: float, low: float, high: float) -> Propellant | None:
        """`low` and `high` are two standard errors either side of `dv99`."""
        if (mass := (actuator := self._mission.actuator).mass) is None:
            return None
        used, tail = mass - actuator.masses(self._dv), mass - actuator.masses([dv99, low, high])
        mean = used.sum() / np.float64(len(used))
        error = np.sqrt(((used - mean) ** 2).sum()) / len(used)
        return Propellant(mass, *map(float, (mean, error, tail[0], (tail[2] - tail[1]) / 4)))

    def _paths(self) -> Paths | None:
        if not self._tracks:
            return None
        points, burns = map(np.concatenate, zip(*self._tracks, strict=True))
        dynamics = self._mission.dynamics
        constants = points[:, 0, points.shape[2] - len(dynamics.constants) :]
        return Paths(points[..., : dynamics.nx], burns, constants)

    def _burns(self) -> tuple[Burns, float]:
        """The burns by node, and the standard error of the sum of their bounds."""
        total, batches = self._total.burns, Sums.stack([batch.burns for batch in self._batches])
        bounds = partial(_bounds, self._campaign.truth.fuel_weights)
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
        return burns, jackknife(lambda part: bounds(part).sum(), batches).error.item()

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


def _largest_sigma(burns: Moments) -> FloatArray:
    covariance = burns.covariance[:, :-1, :-1]
    known = np.isfinite(covariance.sum(axis=(1, 2)))
    largest = np.linalg.eigvalsh(np.where(known[:, None, None], covariance, 0))[:, -1]
    return np.where(known, np.sqrt(largest.clip(0)), np.nan)


def _bounds(fuel: FloatArray, burns: Moments) -> FloatArray:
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
