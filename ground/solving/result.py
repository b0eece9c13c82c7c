"""From the attempts of a design's loop to the `Design`, with a true account of what ran."""

from collections.abc import Iterator

import numpy as np

from ground.convex.scvx import Status
from ground.problem.design import Design, Stage
from ground.problem.mission import Mission
from ground.problem.scenario import Scenario, mission_of
from ground.solving.engine import Attempt
from ground.solving.forecast import ConstraintEstimate, Forecast, Totals, steered
from ground.solving.plants import rule_plant
from ground.solving.problem import Problem
from ground.steering.bounds import Bound
from ground.steering.rows import Imposed, statistic_of
from ground.steering.views import Neighbourhood

SAVING = 0.05  # of the mean ΔV: a smaller saving is not worth a note
_UNCHECKED = {
    "moment_steering": "The limits were checked on the design's own points alone.",
    "linear_covariance": "A baseline: its forecast is linear, and it ignores higher moments.",
    "lqr": "A baseline: it aims at the target and ignores the other limits.",
}


def own_forecast(problem: Problem, attempt: Attempt) -> Forecast | None:
    """By the engine's points, or the scenario's where it has none. None where one is lost."""
    if attempt.solution is None:
        return None
    policy, rule = attempt.solution.policy, attempt.engine.rule or problem.rule
    plant = rule_plant(problem, rule, [policy], problem.mission.may_burn)
    if (rollout := plant.roll_out(policy.law)) is None:
        return None
    near, constraints = Neighbourhood(problem.nominal, policy.mean, policy.feedforward), []
    for limit in problem.mission.limits:
        imposed = Imposed(limit, near, rollout.snapshots, rule.constants)
        value = np.add(*statistic_of(Bound.of(limit), imposed, rollout.snapshots)[:2])
        scale = np.abs(value).max() + np.full_like(value, 1e-300)
        burnable = steered(problem.mission, limit)
        constraints.append(ConstraintEstimate(limit, value, 0 * value, scale, burnable, 0 * value))
    return Forecast(Totals.of(problem, rollout.snapshots), constraints)


def design_of(
    scenario: Scenario, problem: Problem, attempts: list[Attempt], best: Attempt, forecast: Forecast
) -> Design:
    assert best.solution is not None
    totals, rule, status = forecast.totals, best.engine.rule, best.solution.status
    history, timed_out = problem.progress.history, problem.progress.timed_out
    if any(
        each.holds and each.solution and each.solution.status is Status.CONVERGED
        for each in attempts
    ):
        status = Status.CONVERGED  # the best is then no dearer than one that converged
    notes = [*mission_of(scenario).notes, *_unused_keys(problem, attempts)]
    notes += dict.fromkeys(note for each in attempts for note in each.engine.notes)
    notes += [
        f"Flights came near a surface, so the design also limits '{each.label}', at some cost."
        for each in problem.mission.limits[len(mission_of(scenario).limits) :]
    ]
    if not problem.checked:
        notes.append(f"{_UNCHECKED[problem.method.kind]} Rely on it only once Monte Carlo agrees.")
    elif not best.has_reserve:
        notes.append(
            "A limit leaves little margin, so Monte Carlo may need many flights to show it."
        )
    if timed_out or status is not Status.CONVERGED:
        cause = "the time limit passed" if timed_out else status.value
        notes.append(f"The limits are met, but the cost may not be the least: {cause}.")
    else:
        notes += _advice(problem, attempts, forecast)
    policy = totals.policy
    problem.mission.actuator.require_propellant(totals.dv_mean)
    return Design(
        scenario=scenario,
        converged=status is Status.CONVERGED and not timed_out,
        iterations=len(history),
        times=problem.mission.times,
        mean=policy.mean,
        feedforward=policy.feedforward,
        gain=policy.gain,
        dv99_bound=totals.dv99_bound,
        dv_mean=totals.dv_mean,
        cost=forecast.cost,
        covariance=totals["covariance"],
        skewness=totals["skewness"],
        kurtosis=totals["kurtosis"],
        burn_sigma=totals["burn_sigma"],
        envelope=totals["envelope"],
        margins=tuple(
            each.worst for each in forecast.constraints[: len(mission_of(scenario).limits)]
        ),
        rule=rule.name if rule else "gaussian",
        points=len(rule) if rule else 0,
        solver=problem.solver.name if problem.solver.solves else "none",
        notes=tuple(notes),
        history=tuple(history),
        knowledge=totals["knowledge"] if problem.tracked else None,
        stages=tuple(_stages(attempts, best)),
    )


def _stages(attempts: list[Attempt], best: Attempt) -> Iterator[Stage]:
    counts = np.diff([0, *(each.iterations for each in attempts)]).tolist()
    reasons = [*(each.reason for each in attempts[1:]), ""]
    for attempt, iterations, reason in zip(attempts, counts, reasons, strict=True):
        engine, rule = attempt.engine, attempt.engine.rule
        status = attempt.solution.status.value if attempt.solution else "the path was lost"
        points = (rule.name, len(rule)) if rule else ("gaussian", 0)
        yield Stage(engine.name, *points, iterations, status, reason, attempt is best)


def _unused_keys(problem: Problem, attempts: list[Attempt]) -> list[str]:
    method, rules = problem.method, [each.engine.rule for each in attempts if each.engine.rule]
    if not rules:
        keys = [f"method.{key}" for key in sorted({"rule", "points"} & method.model_fields_set)]
        keys = keys * problem.checked + [f"solver.{key}" for key in problem.tables.solver.scvx_keys]
        note = f"SCvx* did not run, which leaves {', '.join(keys)} with no effect"
        return [f'{note}; method.engine = "scvx" would run it.'] if keys else []
    notes = []
    if method.rule not in ("auto", rules[0].name):
        notes.append(
            f"{method.rule} has no points for noise, tails or sample files, so "
            f"{rules[0]} stand in for it."
        )
    if method.points and rules[0].name != "sampled":
        notes.append(f'method.points has no effect on {rules[0]}; set method.rule = "sampled".')
    return notes


def _advice(problem: Problem, attempts: list[Attempt], forecast: Forecast) -> list[str]:
    """A note, if the objective "expected_dv" would clearly save fuel."""
    seen = all(each.order <= 2 for each in problem.limits)
    other = seen and problem.method.objective in ("dv99", "effort")
    if not (other and (saving := attempts[0].engine.saving()) > SAVING):
        return []
    now, then = (
        fuel_text(problem.mission, forecast.totals.dv_mean * share) for share in (1, 1 - saving)
    )
    return [
        f'Setting method.objective = "expected_dv" would save about {saving:.0%} of the mean ΔV: '
        f"{then} in place of {now}."
    ]


def cost_text(mission: Mission, objective: str, value: float) -> str:
    return f"{value:.5g}" if objective == "effort" else fuel_text(mission, value, 5)


def fuel_text(mission: Mission, value: float, digits: int = 3) -> str:
    unit = mission.dynamics.fuel_unit
    factor, unit = (1e3, "m/s") if unit == "km/s" else (1, unit)
    return f"{factor * value:.{digits}g} {unit}".strip()
