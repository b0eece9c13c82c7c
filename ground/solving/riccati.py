"""The Riccati engine: the best policy for errors that are Gaussian to second order."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from ground.convex.history import Iteration
from ground.convex.scvx import Status
from ground.solving.engine import Engine, Solution
from ground.solving.infeasibility import refuse_below_floor
from ground.solving.problem import Problem
from ground.solving.reserve import affordable_factor, first_bounds, gaussian_reserve
from ground.steering.bounds import Bound, Statistic
from ground.steering.filtered.knowledge import forecast_knowledge
from ground.steering.policy import Burning, Policy
from ground.steering.riccati.model import local_model
from ground.steering.riccati.passes import SHARP, RiccatiIterate, first_iterate, trimmed
from ground.steering.riccati.reweighting import effort_weights, mean_size
from ground.steering.riccati.search import Divergence, Search, on_target, stalled

REVIVAL = 5e-3  # a smoothing at which burns that have faded can come back
MOVES = 4  # of the model's path, once the smoothing has faded
STATE_WEIGHTS = 2.0, 0.2, 0.02  # on the states' variance, in `tighter_policies`
WORTHWHILE = 0.02  # the share of the cost that burns at close approaches must promise
NEARLY_MET = 0.05  # the share by which a sigma may exceed its room, for the dense check to go on


class RiccatiEngine(Engine):
    def __init__(self, problem: Problem) -> None:
        """Finds which burns are worth firing, and what the reserves cost."""
        problem.progress.begin(self.title)
        self.problem, self.search = problem, Search(self._report)
        self.unpruned: RiccatiIterate | None = None  # once it has settled
        try:
            self.iterate: RiccatiIterate | None = self._annealed()
        except (Divergence, np.linalg.LinAlgError):
            self.iterate = None
            return
        costs = (
            np.vdot(each.value, each.spread.sigma) * gaussian_reserve(each.spread.rows.bound.limit)
            for each in self.iterate.multipliers.values()
        )
        self.margin_factor = affordable_factor(sum(costs) / max(self.iterate.cost, SHARP))
        self.search = Search(self._report, self.margin_factor)

    def statistics(self) -> list[Statistic]:
        assert self.iterate is not None
        return [self.iterate.statistic(index) for index in range(len(self.iterate.bounds))]

    def solve(self, bounds: list[Bound]) -> Solution | None:
        if (iterate := self.iterate) is None:
            return None
        try:
            pairs = zip(bounds, iterate.bounds, strict=True)
            if all(new is old or new.limit.equality for new, old in pairs) and self.unpruned:
                iterate = trimmed(iterate.within(bounds))
                self._report(iterate)
            else:
                iterate = self.search.settled(iterate.within(bounds), 0 if self.unpruned else MOVES)
            if not self.unpruned and not stalled(iterate):
                self.unpruned = iterate
                iterate = self.search.pruned(iterate)
        except Divergence:
            return None
        self.iterate, feasible = iterate, iterate.miss < NEARLY_MET and on_target(iterate)
        status = Status.CONVERGED if feasible else Status.INFEASIBLE
        return Solution(iterate.policy, status, feasible, self._cost(iterate))

    def tighter_policies(self) -> Iterator[Policy]:
        if (iterate := self.unpruned) is None:
            return
        with suppress(Divergence):
            for weight in STATE_WEIGHTS:
                smoothing = REVIVAL if iterate.state_weight else 1.0
                iterate = self.search.annealed(replace(iterate, state_weight=weight), smoothing)
                yield self.search.pruned(iterate).policy

    def widened(self) -> Engine | None:
        allowed, now = self.problem.mission.may_burn, self.iterate
        if not now or not self.unpruned or (self.unpruned.burning.feedback == allowed).all():
            return None
        # The costates of fewer burns may be far too large, and are slow to change.
        wide = replace(self.unpruned, burning=Burning(allowed, allowed), costates=0 * now.costates)
        wide = wide.within(now.bounds)
        other = copy(self)
        with suppress(Divergence):
            other.unpruned, other.iterate = None, self.search.annealed(wide, 10 * REVIVAL)
            if other.iterate.lagrangian < (1 - WORTHWHILE) * now.lagrangian:
                return other
        return None

    def saving(self) -> float:
        if self.iterate is None or self.unpruned is None:
            return 0.0
        other = replace(self.unpruned, objective="expected_dv")
        try:
            lean = Search(lambda _: None).annealed(other, REVIVAL / 10)
        except Divergence:
            return 0.0
        return 1 - self._mean_dv(lean) / self._mean_dv(self.iterate)

    def _annealed(self) -> RiccatiIterate:
        problem, tracked = self.problem, self.problem.tracked
        model = local_model(problem.nominal, problem.limits, problem.linear)
        if tracked:
            model = model.filtered(knowledge := forecast_knowledge(tracked))
            self.notes = knowledge.notes
        refuse_below_floor(problem, model, self.notes)
        first = first_iterate(model, problem.method.objective, first_bounds(problem, 1.0))
        iterate = self.search.annealed(first)
        if not tracked:
            return iterate
        # What a filter knows depends on the burns' errors, and so on the burns.
        n, unit = model.sizes[1], problem.nominal.scales.burn
        knowledge = forecast_knowledge(tracked, unit**2 * iterate.moments.covariance[:-1, n:, n:])
        return self.search.annealed(iterate.about(iterate.model.filtered(knowledge)), REVIVAL)

    def _mean_dv(self, iterate: RiccatiIterate) -> float:
        fuel = self.problem.nominal.scales.burn * self.problem.mission.pricing.fuel
        return float(fuel @ mean_size(iterate.burns, SHARP).cost)

    def _cost(self, iterate: RiccatiIterate) -> float:
        nominal = self.problem.nominal
        pricing = self.problem.mission.pricing
        nx = iterate.model.sizes[0]
        if iterate.objective == "dv99":
            return nominal.scales.burn * float(pricing.fuel @ iterate.burns.bound)
        if iterate.objective != "effort":
            return iterate.cost * nominal.scales.burn * float(pricing.fuel.mean())
        away = (iterate.policy.mean - pricing.centre) / nominal.scales.state
        squares = away**2 + np.einsum("kii->ki", iterate.moments.covariance)[:, :nx]
        cost = iterate.cost + np.sum(squares[:-1] @ effort_weights("effort", nominal)[0])
        return float(cost * nominal.scales.burn**2 * pricing.control.mean())

    def _report(self, iterate: RiccatiIterate) -> None:
        record = Iteration(iterate.cost, max(iterate.miss, 0.0), None, None, 0.0, 0.0, True)
        self.problem.progress.report(record, self._cost(iterate))
