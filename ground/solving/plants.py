"""A rule's points in a problem's world, each with errors that stay the same in every rollout."""

from collections.abc import Sequence

import numpy as np

from ground.errors import InfeasibleError
from ground.points.arrays import BoolArray
from ground.solving.problem import Problem
from ground.steering.filtered.points import FilteredPoints
from ground.steering.flying.draws import Draws
from ground.steering.flying.flight import LostPoint, fly
from ground.steering.flying.plant import NodeErrors, PointPlant, errors_of
from ground.steering.flying.rules import Rule
from ground.steering.paths.carry import departure, spans_of
from ground.steering.policy import Policy


def rule_plant(
    problem: Problem, rule: Rule, policies: Sequence[Policy | None], fires: BoolArray
) -> PointPlant:
    """A filter's errors are those under the first of the `policies` that loses no point."""
    disturbance, passed = problem.nominal.disturbance, passed_nodes(problem, fires)
    errors = [errors_of(disturbance, node, normals) for node, normals in enumerate(rule.normals)]
    if problem.tracked:
        errors = _filter_errors(problem, rule, errors, [each for each in policies if each])
    return PointPlant(
        disturbance, problem.flow, rule.start, rule.constants, lambda k, _: errors[k], passed, True
    )


def passed_nodes(problem: Problem, fires: BoolArray) -> BoolArray:
    """As `PointPlant.passed`, where the nodes `fires` (nodes - 1,) burn."""
    possible = problem.mission.dynamics.impulsive and not (problem.tracked or problem.linear)
    return problem.nominal.disturbance.close_approaches & ~np.r_[fires, False] & possible


def _filter_errors(
    problem: Problem, rule: Rule, drawn: list[NodeErrors], policies: list[Policy]
) -> list[NodeErrors]:
    """A filter's error hardly depends on the gains, so each point may keep its own."""
    mission, flow = problem.mission, problem.fitted_flow
    assert problem.tracked is not None
    for policy in policies:
        draws = Draws(rule.start.weights, 1, 0)
        craft = FilteredPoints(problem.tracked, flow, rule.start, rule.constants, draws, drawn)
        try:
            flown = list(fly(craft, policy.law, len(drawn)))
        except LostPoint:
            continue
        found = []
        for here, there, errors, span in zip(
            flown, flown[1:], drawn, spans_of(mission.times), strict=False
        ):
            assert here.delivered is not None
            points = departure(mission, here.states.points, here.delivered, rule.constants)
            late = there.states.points - flow.carry(points.T, tuple(span))[: mission.dynamics.nx].T
            error = here.estimates.points - here.states.points
            found.append(NodeErrors(error, errors.execution, errors.timing[:, :0], None, late))
        return found
    raise InfeasibleError(
        f"no design of {problem.tables.name} was found, as its filter loses some flights. Add "
        "tracking, or reduce the sigmas"
    )
