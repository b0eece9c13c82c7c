"""The best linear policy for a problem's own objective, limits and noise, where designs begin."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ground.goals.limits.moments import Mean
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.solving.dense import rough_forecast
from ground.solving.forecast import Forecast
from ground.solving.margins import affordable_caution, first_bounds, headroom, price_of_reserve
from ground.solving.problem import Problem
from ground.steering.between import always
from ground.steering.condensed.formulation import Condensed
from ground.steering.covariance.calibration import calibrated
from ground.steering.covariance.model import local_model
from ground.steering.covariance.multipliers import gaussian_rows
from ground.steering.covariance.passes import Steering, first_pass
from ground.steering.covariance.search import REVIVAL, THRIFTS, Search
from ground.steering.covariance.views import sees_between
from ground.steering.filtered.knowledge import forecast_knowledge
from ground.steering.regulator import regulator
from ground.steering.rollout import Law, roll_out

# By which the ΔV99 bound may exceed the least, for the reserves and a lower mean.
ALLOWANCE = 0.0098
SAVING = 0.05  # of the mean ΔV: a smaller saving is not worth a note
NEARLY_MET = 0.05  # the share by which a sigma may exceed its room
FREE = 2e-3  # of the cost: a limit of a lower price does not bind
# From so near the answer steps are short, and a steep penalty costs no progress.
POLISHING = replace(Condensed.DEFAULTS, weight=2e4, radius=1, optimality=6e-3)
# Where no linear policy meets a limit, SCvx* is there to confirm it, under a steep penalty.
CONFIRMING = replace(Condensed.DEFAULTS, weight=1e5, weight_growth=4)


@dataclass(frozen=True)
class LinearStart:
    problem: Problem  # with the reserves on its bounds
    steering: Steering
    notes: tuple[str, ...]  # on the filter
    saving: float = 0.0  # the share of the mean ΔV that "expected_dv" would save

    @property
    def sufficient(self) -> bool:
        """Whether the passes see all the limits, and meet them."""
        steering = self.steering
        seen = all(
            isinstance(limit, Mean)
            or (gaussian_rows(limit, steering.model) and always(limit) == sees_between(limit))
            for limit in (bound.limit for bound in steering.bounds)
        )
        return seen and steering.miss < NEARLY_MET and steering.on_target

    @property
    def complete(self) -> bool:
        """Whether, besides, no limit binds that moving the mean might ease."""
        steering = self.steering
        prices = (np.sum(m.price) for m in steering.multipliers if m.bound.limit.one_sided)
        return self.sufficient and bool(sum(prices) < FREE * steering.cost)

    def advice(self, forecast: Forecast) -> tuple[str, ...]:
        """A note, if the objective "expected_dv" would clearly save fuel."""
        if not (saving := self.saving) > SAVING:
            return ()
        unit = self.problem.mission.dynamics.fuel_unit
        factor, unit = (1e3, "m/s") if unit == "km/s" else (1, unit)
        now, then = (
            f"{factor * forecast.dv_mean * share:.3g} {unit}".strip() for share in (1, 1 - saving)
        )
        return (
            f'Setting method.objective = "expected_dv" would save about {saving:.0%} of the mean '
            f"ΔV: {then} in place of {now}.",
        )


def linear_start(problem: Problem, search: Search, large: bool) -> LinearStart | None:
    """None where the passes diverge. If `large`, even a rollout of the rule is too slow."""
    with suppress(np.linalg.LinAlgError, ValueError):
        start = _first_policy(problem, search)
        if start.sufficient:
            steering = recalibrated(problem, start.steering, large)
            start = replace(start, steering=search.settled(steering, NEARLY_MET / 2))
        return _economised(start, search)
    return None


def recalibrated(problem: Problem, steering: Steering, large: bool) -> Steering:
    """With its model corrected by a flight of points, unless one of them is lost."""
    if problem.tracked or large:
        rough = rough_forecast(problem, steering.policy) if large else None
        return (
            calibrated(steering, rough.dispersions.means, rough.dispersions.covariance)
            if rough
            else steering
        )
    if rollout := roll_out(problem.plant, problem.rule, holding_law(steering)):
        covariance = np.array([each.states.covariance for each in rollout.snapshots])
        return calibrated(steering, rollout.means, covariance)
    return steering


def for_polishing(start: LinearStart, search: Search) -> Problem:
    """The problem for SCvx* from this start: if that is complete, on the nodes where it burns."""
    problem, steering = start.problem, start.steering
    if steering.hopeless and problem.condensed:
        problem = replace(problem, settings=problem.tables.solver.settings(CONFIRMING))
    if not (start.complete and problem.condensed):
        return replace(problem, suggested=(holding_law(steering),))
    with suppress(np.linalg.LinAlgError, ValueError):
        steering = search.pruned(steering)
        steering = search.settled(recalibrated(problem, steering, large=False), NEARLY_MET / 2)
    return replace(
        problem,
        suggested=(holding_law(steering),),
        chosen=steering.burning,
        thrift=steering.thrift,
        settings=problem.tables.solver.settings(POLISHING),
    )


def holding_law(steering: Steering) -> Law:
    """The policy's gains, with a regulator that holds the points' mean to the policy's."""
    nominal, policy = steering.model.nominal, steering.policy
    firm = regulator(*nominal.linearised[1:], nominal.scales, steering.burning.at_all)

    def law(node: int, estimates: Cloud) -> tuple[FloatArray, FloatArray]:
        drift = estimates.mean - policy.mean[node]
        return policy.feedforward[node] + firm[node] @ drift, policy.gain[node]

    return law


def _first_policy(problem: Problem, search: Search) -> LinearStart:
    model, tracked = local_model(problem.nominal, problem.mission.plant), problem.tracked
    if problem.tables.method.kind == "linear_covariance":
        model = model.linear()
    if tracked:
        model = model.filtered(forecast_knowledge(tracked))
    thrift = THRIFTS[1] * (problem.objective == "dv99")
    first = replace(first_pass(model, problem.objective, problem.bounds), thrift=thrift)
    steering, notes = search.annealed(first), tuple[str, ...]()
    if tracked:  # what it knows depends on the burns' errors, and so on the burns
        n, unit = model.sizes[1], problem.nominal.scales.burn
        knowledge = forecast_knowledge(tracked, unit**2 * steering.covariance[:-1, n:, n:])
        steering, notes = replace(steering, model=model.filtered(knowledge)), knowledge.notes
        steering = search.annealed(steering, REVIVAL)
    if steering.miss > NEARLY_MET:
        steering = search.settled(steering, NEARLY_MET / 2)
    return LinearStart(problem, steering, notes)


def _economised(start: LinearStart, search: Search) -> LinearStart:
    """With the affordable reserves and thrift. Only a sufficient start knows their prices."""
    problem, steering, allowance = start.problem, start.steering, ALLOWANCE
    if problem.checked:
        caution = first = 1.0
        if start.sufficient:
            caution = affordable_caution(
                steering, dear_flights=bool(problem.mission.dynamics.bodies)
            )
            first, allowance = (
                headroom(steering, caution),
                allowance - price_of_reserve(steering, caution),
            )
        limits = [bound.limit for bound in problem.bounds]
        steering = steering.within(first_bounds(limits, problem.rule.start, steering, first))
        problem = replace(problem, bounds=steering.bounds, caution=caution)
    leanest = steering
    if problem.objective in ("dv99", "effort") and start.sufficient:
        leanest = search.annealed(replace(steering, objective="expected_dv"), REVIVAL)
    if steering.thrift and steering.miss < NEARLY_MET:
        steering = search.settled(
            search.thriftiest(steering, max(allowance, 0)), NEARLY_MET / 2, least=0
        )
    saving = 1 - leanest.mean_dv / steering.mean_dv if start.sufficient else 0.0
    return replace(start, problem=problem, steering=steering, saving=saving)
