"""All that the engines share, made from a scenario."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ground.convex.conic import ConicProgram, ConicSolver
from ground.errors import InputError
from ground.goals.limits.base import ChanceLimit, Gauge, Limit
from ground.goals.limits.faces import Faces
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.problem.options import Method
from ground.problem.tables import Tables
from ground.solving.progress import Progress
from ground.steering.filtered.knowledge import TrackedPath, track
from ground.steering.flying.fitted_flow import FittedFlow
from ground.steering.flying.linear_flow import LinearFlow
from ground.steering.flying.plant import Flow
from ground.steering.flying.rules import Rule, choose_rule
from ground.steering.guess.initial import initial_guesses
from ground.steering.guess.transfer import cheapest_transfer
from ground.steering.guess.warm import warm_start
from ground.steering.nominal import Nominal
from ground.steering.policy import Policy

SATURATION_RISK = 0.003  # how often a design lets each burn ask for more than the thruster gives


class WatchedSolver:
    """A `ConicSolver` that counts its solves, and calls `poll` before each."""

    def __init__(self, solver: ConicSolver, poll: Callable[[], None]) -> None:
        self._solver, self._poll, self.solves = solver, poll, 0
        self.name, self.fixed_structure, self.failure = solver.name, solver.fixed_structure, ""

    def solve(self, program: ConicProgram) -> FloatArray | None:
        self._poll()
        found = self._solver.solve(program)
        self.solves, self.failure = self.solves + 1, self._solver.failure
        return found


@dataclass(frozen=True)
class Problem:
    tables: Tables
    nominal: Nominal
    rule: Rule  # the scenario's own, for limits on moments up to the second
    solver: WatchedSolver
    progress: Progress
    suggested: Policy | None = None  # the user's, to start from

    @property
    def mission(self) -> Mission:
        return self.nominal.mission

    @property
    def method(self) -> Method:
        return self.tables.method

    @property
    def checked(self) -> bool:
        """Whether the design goes through the dense check."""
        return self.method.kind == "moment_steering" and self.method.dense_check

    @property
    def linear(self) -> bool:
        return self.method.kind == "linear_covariance"

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """The mission's, and then one that keeps the burns within the thruster's range."""
        mission, gates = self.mission, self.mission.actuator.gates
        if gates is None or gates.max_burn == float("inf"):
            return mission.limits
        unsaturated = ChanceLimit(
            label="burn size within execution.max_burn",
            kind="burn",
            nodes=tuple(range(len(mission.may_burn))),
            outputs=None,
            faces=Faces.sphere(np.zeros(mission.dynamics.nu), gates.max_burn, 1.0),
            gauges=(Gauge("burn size", mission.dynamics.control_unit.symbol),),
            risk=SATURATION_RISK,
        )
        return *mission.limits, unsaturated

    @cached_property
    def fitted_flow(self) -> FittedFlow:
        return FittedFlow(self.mission.dynamics)

    @cached_property
    def flow(self) -> Flow:
        """That of an engine's points."""
        return LinearFlow(self.nominal) if self.linear else self.fitted_flow

    @cached_property
    def tracked(self) -> TrackedPath | None:
        return track(self.nominal) if self.mission.filter else None

    def again(self, mission: Mission, policy: Policy) -> "Problem":
        """For another mission with the same nodes, from this policy's mean path."""
        guess = Nominal(mission, self.nominal.start, policy.mean.copy(), policy.feedforward)
        nominal = cheapest_transfer([guess], self.method.objective, self.solver)
        return replace(self, nominal=nominal, suggested=policy)


def pose(
    tables: Tables, mission: Mission, conic: ConicSolver, progress: Progress, start: Design | None
) -> Problem:
    """About the cheapest path without dispersions, near that of `start` or of a first guess."""
    method, policy, solver = tables.method, None, WatchedSolver(conic, progress.poll)
    rule = choose_rule(mission, method)
    if start:
        guess, policy = warm_start(start, mission, rule.start)
        paths = [guess]
    else:
        paths = initial_guesses(mission, tables.guess, rule.start)
    paths = _defined(paths)
    if method.as_published and method.kind == "moment_steering":  # it needs no flyable guess
        return Problem(tables, paths[0], rule, solver, progress, policy)
    nominal = cheapest_transfer(paths, method.objective, solver)
    mission.actuator.require_propellant(
        mission.pricing.fuel @ np.linalg.norm(nominal.burns, axis=1)
    )
    return Problem(tables, nominal, rule, solver, progress, policy)


def _defined(paths: list[Nominal]) -> list[Nominal]:
    """Those on which every limit's outputs have values, as a B-plane has only on a hyperbola."""
    faults = [next(_undefined(path), "") for path in paths]
    if all(faults):
        raise InputError(f"{faults[0]} of the first guess; limit another output, or give a guess")
    return [path for path, fault in zip(paths, faults, strict=True) if not fault]


def _undefined(path: Nominal) -> Iterator[str]:
    for limit in path.mission.limits:
        if limit.outputs is not None:
            nodes = list(limit.nodes)
            values = limit.outputs.values(path.states[nodes, None], path.mission.times[nodes])
            for place in np.flatnonzero(~np.isfinite(values).all(axis=(1, 2))):
                yield f"the limit '{limit.label}' has an undefined output at node {nodes[place]}"
