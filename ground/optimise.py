"""Scenario in, design out: guess, steer, check on denser points, and refine."""

from contextlib import suppress

import numpy as np

from ground.baselines import regulated
from ground.conic import Clarabel, ConicProgram, ConicSolver
from ground.design import Design
from ground.errors import InfeasibleError
from ground.forecast import Forecast, own_forecast
from ground.history import Iteration
from ground.objectives import OBJECTIVES
from ground.refine import refine
from ground.scenario import Scenario, tables_of
from ground.scvx import Observer, Status
from ground.steerer import Steerer
from ground.steering.rollout import Flight
from ground.terms import total


def optimise(
    scenario: Scenario,
    *,
    solver: ConicSolver | None = None,
    start: Design | None = None,
    observer: Observer | None = None,
) -> Design:
    """The cheapest policy found that meets the limits; `start` is a design to begin from."""
    history: list[Iteration] = []

    def record(iteration: Iteration) -> None:
        history.append(iteration)
        if observer:
            observer(iteration)

    method = tables_of(scenario).method
    if start is None and method.kind == "moment_steering" and method.objective == "cvar":
        # The tail rests on few points and is slow to descend; the mean leads there more surely.
        changes = {"objective": "expected_dv", "rule": "sampled", "dense_check": False}
        by_mean = scenario.changed({f"method.{key}": value for key, value in changes.items()})
        with suppress(InfeasibleError):
            start = optimise(by_mean, solver=solver, observer=record)

    with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then rejected
        steerer = Steerer(scenario, solver or Clarabel(1e-6), start, record)
        flight, forecast, notes = _steer(steerer)
    status = steerer.result.status if steerer.result else Status.CONVERGED
    if status is not Status.CONVERGED:
        notes.append(f"The limits are met, but the cost may not be the least: {status.value}.")
    stages, mission = flight.stages, steerer.mission
    return Design(
        scenario=scenario,
        converged=status is Status.CONVERGED,
        iterations=len(history),
        times=mission.times,
        mean=flight.policy.mean,
        feedforward=flight.policy.feedforward,
        gain=flight.policy.gain,
        dv99_bound=forecast.dv99_bound,
        dv_mean=forecast.dv_mean,
        cost=total(OBJECTIVES[method.objective](stages, mission.pricing)),
        covariance=np.array([stage.states.covariance for stage in stages]),
        skewness=np.array([stage.states.standardised(3) for stage in stages]),
        kurtosis=np.array([stage.states.standardised(4) for stage in stages]),
        burn_sigma=np.array([np.linalg.norm(s.burns.root, 2) for s in stages if s.burns]),
        envelope=forecast.envelope,
        margins=tuple(reading.worst for reading in forecast.readings),
        rule=steerer.rule.name,
        points=len(steerer.rule.start.weights),
        solver=steerer.solver.name,
        notes=tuple(steerer.notes + notes),
        history=tuple(history),
    )


def first_subproblem(scenario: Scenario) -> ConicProgram:
    """The convex problem of the first iteration, with every constraint in it."""
    return Steerer(scenario, Clarabel(), None, None).first_program()


def _steer(steerer: Steerer) -> tuple[Flight, Forecast, list[str]]:
    kind = steerer.method.kind
    if kind == "moment_steering" and steerer.method.dense_check:
        return refine(steerer)
    flight = regulated(steerer.nominal, steerer.rule) if kind == "lqr" else steerer.steer()
    if flight is None:
        raise InfeasibleError("the regulator loses the spacecraft; add nodes or reduce the sigmas")
    forecast = own_forecast(steerer.mission, flight, steerer.nominal.scales)
    note = {
        "moment_steering": "The limits were checked on the design's own points alone.",
        "linear_covariance": "A baseline: its forecast is linear, and it ignores higher moments.",
        "lqr": "A baseline: it aims at the target and ignores the other limits.",
    }[kind]
    return flight, forecast, [f"{note} Rely on it only once Monte Carlo agrees."]
