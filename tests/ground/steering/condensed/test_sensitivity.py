"""The condensed model against true rollouts of the policy that its step stands for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ground.convex.conic import Clarabel
from ground.convex.terms import Scales
from ground.problem.coast import uncontrolled
from ground.steering.bounds import Bound
from ground.steering.condensed import sensitivity
from ground.steering.condensed.formulation import Condensed
from ground.steering.flying import fitted_flow
from ground.steering.flying.plant import PointPlant, errors_of
from ground.steering.flying.rules import cut_rule, sampled_rule
from ground.steering.nominal import Nominal
from ground.steering.policy import Burning
from ground.steering.rows import Imposed
from ground.steering.scaled_problem import ScaledProblem
from ground.steering.views import Neighbourhood
from tests.ground.kit import ARCS, NOISE, mission, slope

LIMITS = [
    {"kind": "spread", "of": "position", "at": "all", "max_3sigma": "1 km"},
    {"kind": "covariance", "of": "velocity", "at": "final", "max_3sigma": "1 m/s"},
    {"kind": "skewness", "of": "position", "at": [2, -1], "max": 0.1},
    {"kind": "kurtosis", "of": "x", "at": "final", "target": 3},
    {"kind": "half_space", "normal": [1, 1, 0], "max": 50, "at": "all", "risk": 0.01},
    {"kind": "keep_out", "centre": [0, 0, 0], "radius": 20, "at": "all", "risk": 0.01},
    {"kind": "burn", "max": 1e-3, "risk": 0.01},
]
WIDE = {"state": ARCS["small_body"][0], "position_3sigma": "3 km", "velocity_3sigma": "60 cm/s"}


@pytest.fixture(autouse=True)
def integrated(monkeypatch):
    """A polynomial that is fitted afresh would spoil the finite differences."""
    monkeypatch.setattr(fitted_flow, "MAX_TERMS", 0)


def reference(objective="dv99", control="impulsive", no_burn=(), steady=(), **changes):
    """Seven nodes about an asteroid, far from linear, under an arbitrary policy.

    The `steady` nodes have a feedforward and no gain.
    """
    schedule = {"duration": "4 h", "nodes": 7, "no_burn": no_burn}
    keys = {"initial": WIDE, "schedule": schedule, "constraints": LIMITS} | changes
    given = mission("small_body", control, **keys)
    noisy = {"navigation", "execution", "disturbance"} & changes.keys()
    rule = sampled_rule(given, 256) if noisy else cut_rule(given, 4)
    nominal = Nominal(given, rule.start, uncontrolled(given)[1], np.zeros((6, 3)))
    errors = [errors_of(nominal.disturbance, *each) for each in enumerate(rule.normals)]
    world = nominal.disturbance, fitted_flow.FittedFlow(given.dynamics), rule.start, rule.constants
    plant = PointPlant(*world, lambda node, _: errors[node], np.zeros(7, bool), True)
    scales = Scales(np.repeat([1, 2e-4], 3), 2e-4 / (1 if control == "impulsive" else 2400))
    burning = Burning(given.may_burn & ~np.isin(range(6), steady), given.may_burn)
    policy = np.random.default_rng(0).standard_normal((6, 3, 7)) * given.may_burn[:, None, None]
    policy *= 0.15 * scales.burn / np.r_[1, scales.state]
    policy[list(steady), :, 1:] = 0
    rollout = plant.roll_out(lambda node, _: (policy[node, :, 0], policy[node, :, 1:]))
    near = Neighbourhood(nominal, rollout.policy.mean, rollout.policy.feedforward)
    imposed = [Imposed(limit, near, rollout.snapshots, rule.constants) for limit in given.limits]
    aims = objective, [Bound.of(limit) for limit in given.limits], imposed
    goals = ScaledProblem(given, *aims, scales, 0.0, burning, nominal.bases)
    return Condensed(plant, nominal, goals, Clarabel()).start(rollout)


def numbers(outcome):
    return np.r_[outcome.cost, outcome.equalities, outcome.inequalities]


def slopes(iterate):
    """Of the cost and every constraint along one step, as modelled and as flown."""
    model, problem = iterate.model(1.0), iterate.problem
    x = np.random.default_rng(1).standard_normal(model.size)
    for link, before, after in zip(model.links, model.variables, model.variables[1:], strict=False):
        x[after.columns[: after.inherited]] = link @ x[before.columns]

    def flown(step):
        regulator, steps = iterate.linearised[0], model.steps(step * x)
        law = sensitivity.stepped_law(
            iterate.rollout, regulator, problem.scaled.scales, problem.scaled.burning, steps
        )
        return numbers(problem.fly(law).outcome)

    assert_allclose(numbers(model.predict(0 * x)), flown(0), atol=1e-9)
    return slope(lambda step: numbers(model.predict(step * x)), 1e-5), slope(flown, 1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"objective": "effort", "method": {"state_weights": [1e-7] * 6}},
        {"control": "held"},
        {"no_burn": [0, 3]},
        {"initial": WIDE | {"velocity_3sigma": [0, 0, "60 cm/s"]}},
        {"navigation": {"position_3sigma": "1 km", "velocity_3sigma": "10 cm/s"}},
        NOISE,
        NOISE | {"no_burn": [2, 5]},
        {"steady": [0, 2, 5], "no_burn": [3]},
    ],
    ids=[
        *("plain", "effort", "held", "no burn", "singular", "navigation", "noise"),
        *("noise, no burn", "feedforward alone"),
    ],
)
def test_one_block_is_exact_to_first_order(changes):
    modelled, flown = slopes(reference(**changes))
    assert np.abs(flown).max() > 0.1
    assert_allclose(modelled, flown, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("control", ["impulsive", "held"])
def test_limits_between_the_nodes_move_with_the_states_and_the_burns(control):
    always = [limit | {"at": "always"} for limit in LIMITS[4:6]]
    modelled, flown = slopes(reference(control=control, constraints=always, no_burn=[3]))
    assert len(flown) >= 2 * (6 + 2 * 6)
    assert np.linalg.norm(modelled - flown) < 1e-3 * np.linalg.norm(flown)


@pytest.mark.parametrize("changes", [{}, NOISE | {"no_burn": [2]}], ids=["plain", "noise"])
@pytest.mark.parametrize(("patterns", "error"), [(200, 1e-5), (sensitivity.PATTERNS, 0.02)])
def test_blocks_lose_only_the_patterns_that_they_drop(monkeypatch, changes, patterns, error):
    for name, value in {"WHOLE": 0, "BLOCK_NODES": 2, "PATTERNS": patterns}.items():
        monkeypatch.setattr(sensitivity, name, value)
    iterate = reference(**changes)
    assert len(iterate.linearised[1].blocks) == 3
    modelled, flown = slopes(iterate)
    assert np.linalg.norm(modelled - flown) < error * np.linalg.norm(flown)


def test_a_step_leaves_a_node_without_burns_alone():
    iterate = reference(no_burn=[0, 3])
    model, problem = iterate.model(1.0), iterate.problem
    steps = model.steps(np.full(model.size, 0.01))
    law = sensitivity.stepped_law(
        iterate.rollout, iterate.linearised[0], problem.scaled.scales, problem.scaled.burning, steps
    )
    burns = [snapshot.burns.points.any() for snapshot in problem.fly(law).rollout.snapshots[:-1]]
    assert burns == [False, True, True, False, True, True]
