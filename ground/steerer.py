"""One scenario's optimisation, which can be run again with other aims or a finer rule."""

from dataclasses import replace
from typing import Any

import numpy as np

from ground.baselines import LinearPlant
from ground.conic import ConicProgram, ConicSolver
from ground.design import Design
from ground.errors import InfeasibleError, InputError, about
from ground.forecast import Forecast, own_forecast
from ground.guess.nominal import Nominal, cheapest_transfer, sketches
from ground.guess.points import scaled_covariance, starting_laws
from ground.scenario import Scenario, mission_of, tables_of
from ground.scvx import Observer, Penalty, Result, Settings, minimise
from ground.steering.condensed import Condensed
from ground.steering.goals import Aim, Goals
from ground.steering.paper import Paper
from ground.steering.rollout import Flight, Policy, roll_out
from ground.steering.rules import choose_rule
from ground.terms import Scales

CONDENSED = Settings(
    max_iterations=150,
    optimality=1.5e-3,
    feasibility=5e-4,
    shrink=3,
    grow=2,
    radius=10,
    min_radius=1e-8,
    max_radius=1e4,
    weight=100,
    max_weight=1e7,
    weight_growth=1.5,
)
PAPER = Settings(
    optimality=1e-4,
    feasibility=1e-7,
    acceptance="inexact",
    thresholds=(1, 0.2, 0.1),
    shrink=3,
    grow=2,
    radius=0.1,
    max_radius=0.1,
    weight=100,
    max_weight=1e10,
    weight_growth=1.5,
    stationarity_decay=0.99,
)
MAX_PAPER_ENTRIES = 50_000_000  # each node's roots couple all of its points


class Steerer:
    def __init__(
        self,
        scenario: Scenario,
        solver: ConicSolver,
        start: Design | None,
        observer: Observer | None,
    ) -> None:
        self.tables, self.mission = tables_of(scenario), mission_of(scenario)
        self.method, self.solver, self.observer = self.tables.method, solver, observer
        self.paper = self.method.formulation == "paper"
        self.settings = self.tables.solver.settings(PAPER if self.paper else CONDENSED)
        self.rule = choose_rule(self.mission, self.method)
        self.notes: list[str] = []
        if self.method.rule not in ("auto", self.rule.name):
            self.notes.append(
                f"{self.method.rule} has no points for noise, tails or sample files, so "
                f"{len(self.rule.start.weights)} {self.rule.name} points stand in for it."
            )
        self.policy = self._warm_policy(start) if start else None
        self.nominal = self._nominal()
        self.result: Result[Any] | None = None
        self.plant, limits = self.mission.plant, self.mission.limits
        if self.method.kind == "linear_covariance":
            self.plant = LinearPlant.about(self.nominal)
            limits = tuple(limit for limit in limits if getattr(limit, "order", 2) <= 2)
        self.aims = [Aim.at_bounds(limit) for limit in limits]

    def steer(self) -> Flight:
        """Meet the aims from the last policy, or at first from the guess."""
        problem, start = self._problem()
        self._refuse_unsteerable(start.flight)
        resume = (
            self.result if self.result and self.result.point.problem.rule is self.rule else None
        )
        self.result = minimise(problem.solve, start, self.settings, self.observer, resume)
        point = self.result.point
        self.policy = point.flight.policy
        flight = roll_out(self.plant, self.rule, self.policy.law) if self.paper else point.flight
        forecast = self.forecast(flight or point.flight)
        feasible = point.outcome.violation <= self.settings.feasibility
        if flight is None or not (feasible or forecast.holds):
            raise self.infeasible(forecast, self.result.status.value)
        return flight

    def forecast(self, flight: Flight) -> Forecast:
        return own_forecast(self.mission, flight, self.nominal.scales)

    def first_program(self) -> ConicProgram:
        _, start = self._problem()
        penalty = Penalty.initial(start.outcome, self.settings)
        every = np.ones(len(penalty.inequalities), bool)
        return start.model(self.settings.radius).program(penalty, every)

    def infeasible(self, forecast: Forecast, reason: str) -> InfeasibleError:
        aimed = [r for r in forecast.readings if any(r.limit is aim.limit for aim in self.aims)]
        missed = [reading for reading in aimed if not reading.holds] or aimed
        worst = max(missed, key=lambda reading: np.max(reading.miss / reading.scale)).worst
        return InfeasibleError(
            f"no design of {self.tables.name} meets the limits: {worst.describe()} ({reason}). "
            "Loosen that limit, or add nodes or time"
        )

    def _refuse_unsteerable(self, flight: Flight) -> None:
        forecast = self.forecast(flight)
        for reading in forecast.readings:
            fixed = replace(reading, value=np.where(reading.steered, np.nan, reading.value))
            if (fixed.miss > 0.01 * reading.scale).any():
                reading = replace(reading, error=np.where(reading.steered, -np.inf, reading.error))
                raise self.infeasible(
                    replace(forecast, readings=[reading]), "before any burn can act"
                )

    def _nominal(self) -> Nominal:
        if self.policy:
            return Nominal(self.mission, self.rule.start, self.policy.mean, self.policy.feedforward)
        paths = sketches(self.mission, self.tables.guess, self.rule.start)
        if self.paper and self.method.kind == "moment_steering":
            return paths[0]
        return cheapest_transfer(paths, self.method.objective, self.solver)

    def _warm_policy(self, start: Design) -> Policy:
        dynamics, may_burn = self.mission.dynamics, self.mission.may_burn
        if start.gain.shape != (len(may_burn), dynamics.nu, dynamics.nx):
            raise InputError(
                f"the starting design has {len(start.times)} nodes and {start.mean.shape[1]} "
                f"states, and the scenario {len(may_burn) + 1} and {dynamics.nx}; start without it"
            )
        allowed = may_burn[:, None]
        return Policy(start.mean, start.feedforward * allowed, start.gain * allowed[..., None])

    def _problem(self) -> tuple[Any, Any]:
        problem, start = self._paper() if self.paper else self._condensed()
        if start is None:
            raise InfeasibleError(
                f"the guess for {self.tables.name} cannot be flown: a point is lost. Add nodes, "
                'reduce the sigmas, or try method.formulation = "paper"'
            )
        return problem, start

    def _goals(self, scales: Scales) -> Goals:
        return Goals(
            self.mission, self.method.objective, self.aims, scales, self.settings.feasibility
        )

    def _condensed(self) -> tuple[Condensed, Any]:
        problem = Condensed(self.plant, self.rule, self._goals(self.nominal.scales), self.solver)
        if self.policy and (start := problem.fly(self.policy.law)):
            return problem, start

        def merit(start: Any) -> float:
            return Penalty.initial(start.outcome, self.settings).merit(start.outcome)

        *laws, last_resort = starting_laws(self.nominal)
        start = min(filter(None, map(problem.fly, laws)), key=merit, default=None)
        return problem, start or problem.fly(last_resort)

    def _paper(self) -> tuple[Paper, Any]:
        if self.rule.start.points.size**2 * len(self.mission.times) > MAX_PAPER_ENTRIES:
            raise InputError(
                f'method.formulation "paper" is too large with {len(self.rule.start.weights)} '
                f"points and {len(self.mission.times)} nodes; remove it, or use fewer of either"
            )
        with about("solver."):
            units = self.tables.solver.units(self.mission.dynamics, self.nominal.states)
        typical = float(np.max(self.nominal.scales.state / units.state))
        slack = self.tables.solver.slack or "all"
        inexact = self.method.objective == "dv99" and self.settings.acceptance == "inexact"
        goals = self._goals(units)
        problem = Paper(self.plant, self.rule, goals, self.solver, slack, typical, inexact)
        if self.policy and (flight := roll_out(self.plant, self.rule, self.policy.law)):
            policy = flight.policy
            return problem, problem.place(flight.path, policy.feedforward, policy.gain)
        path, burns = scaled_covariance(self.nominal, units.state), self.nominal.burns
        miss = np.nan_to_num(self.mission.target - self.nominal.states[-1])
        path[-1] += miss
        return problem, problem.place(path, burns, np.zeros((*burns.shape, path.shape[2])))
