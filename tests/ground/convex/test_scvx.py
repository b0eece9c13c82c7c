"""The loop on the two examples of Oguri's SCvx* paper, which have nothing to do with orbits."""

from dataclasses import dataclass, replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ground.convex.scvx import Outcome, Settings, Status, Step, minimise

PAPER = Settings(
    optimality=1e-5,
    feasibility=1e-5,
    thresholds=(0, 0.25, 0.7),
    shrink=2,
    grow=3,
    radius=0.1,
    min_radius=1e-10,
    max_radius=10,
    weight=1000,
    max_weight=1e8,
    weight_growth=2,
    stationarity_decay=0.9,
)
RULES = {
    "original": PAPER,
    "inexact": replace(PAPER, acceptance="inexact", thresholds=(1, 0.75, 0.3)),
}


@dataclass(frozen=True)
class Point:
    z: np.ndarray
    outcome: Outcome


class Problem:
    """Minimise cost·z over a convex set, with h(z) = 0 and g(z) ≤ 0 linearised in a box."""

    def __init__(self, cost, functions, convex, start):
        self.cost, self.functions, self.convex = cost, functions, convex
        self.start = self.point(start)

    def point(self, z):
        h, g = (part[0] for part in self.functions(z[None]))
        return Point(z, Outcome(self.cost @ z, h, g))

    def __call__(self, reference, penalty, radius):
        at, now, step = reference.z, reference.outcome, cp.Variable(len(reference.z))
        dh, dg = (part.imag.T * 1e30 for part in self.functions(at + 1e-30j * np.eye(len(at))))
        h, g = now.equalities + dh @ step, now.inequalities + dg @ step
        merit = self.cost @ step + penalty.equalities @ h + penalty.inequalities @ cp.pos(g)
        merit += penalty.weight / 2 * (cp.sum_squares(h) + cp.sum_squares(cp.pos(g)))
        box = [step <= radius, step >= -radius]
        cp.Problem(cp.Minimize(merit), [*box, *self.convex(at + step)]).solve(cp.CLARABEL)
        z = at + step.value
        return Step(Outcome(self.cost @ z, h.value, g.value), lambda: self.point(z))


@cache
def curve(floor=-3.0):
    """Example 1: the least z₁ + z₂ on a quartic, above a line. The floor on z₂ does not bind."""

    def functions(z):
        return z[:, 1:] - np.polyval([1, 2, -1.2, -2, 0], z[:, :1]), floor - z[:, 1:]

    def convex(z):
        return [z[1] >= -4 / 3 * z[0] - 2 / 3, z >= -2, z <= 2]

    return Problem(np.ones(2), functions, convex, np.array([1.5, 1.5]))


def quadrotor():
    """Example 2: flight with drag past two obstacles. A node is r, v, thrust and its bound."""
    mass, drag, gravity, dt, nodes = 0.3, 0.5, np.array([-9.81, 0, 0]), 5 / 30, 31
    first, last = np.array([[0, 0, 0, 0, 0.5, 0], [0, 10, 0, 0, 0.5, 0]])
    centres, hover = np.array([[0, 3, 0.45], [0, 7, -0.45]]), -mass * gravity

    def functions(z):
        z = z.reshape(len(z), nodes, 10)

        def rates(x):
            speed = np.sqrt((x[..., 3:] ** 2).sum(axis=-1, keepdims=True))
            force = z[:, :-1, 6:9] / mass - drag * speed * x[..., 3:] + gravity
            return np.concatenate([x[..., 3:], force], axis=-1)

        x, step = z[:, :-1, :6], dt / 2
        for _ in range(2):
            a = rates(x)
            b = rates(x + step / 2 * a)
            c = rates(x + step / 2 * b)
            x = x + step / 6 * (a + 2 * b + 2 * c + rates(x + step * c))
        depth = 1 - np.sqrt(((z[:, :, None, :3] - centres) ** 2).sum(axis=-1))
        return (z[:, 1:, :6] - x).reshape(len(z), -1), depth.reshape(len(z), -1)

    def convex(z):
        z = cp.reshape(z, (nodes, 10), order="C")
        thrust, bound = z[:, 6:9], z[:, 9]
        return [
            *(z[0, :6] == first, z[-1, :6] == last, z[1:-1, 0] == 0),
            *(thrust[0] == hover, thrust[-2] == hover),
            *(cp.norm(thrust, axis=1) <= bound, thrust[:, 0] >= bound / 2**0.5),
            *(bound >= 1, bound <= 4),
        ]

    start = np.c_[np.linspace(first, last, nodes), np.tile([*hover, hover[0]], (nodes, 1))]
    cost = np.zeros((nodes, 10))
    cost[:-1, 9] = dt  # the last node's thrust is never held
    return Problem(cost.ravel(), functions, convex, start.ravel())


@pytest.mark.parametrize("weight", [0.1, 1000])
@pytest.mark.parametrize("rule", RULES)
def test_the_curve(rule, weight):
    seen = []
    result = minimise(
        curve(),
        curve().start,
        replace(RULES[rule], weight=weight),
        lambda step, _: seen.append(step),
    )
    assert result.status is Status.CONVERGED
    assert result.history == tuple(seen)
    # On the curve the cost is a quartic, and stationary where its derivative vanishes.
    stationary = np.roots([4, 6, -2.4, -1]).max()
    least = np.polyval([1, 2, -1.2, -1, 0], stationary)
    assert result.point.outcome.cost == pytest.approx(least, abs=3e-5)
    assert result.point.z[0] == pytest.approx(stationary, abs=3e-3)
    if weight < 1:  # a penalty so slight leaves the work to the multiplier
        assert_allclose(result.penalty.equalities, -1, atol=0.05)


@pytest.mark.parametrize("rule", RULES)
def test_the_quadrotor(rule):
    problem, settings = quadrotor(), replace(RULES[rule], weight=100, min_radius=1e-6, max_radius=1)
    result = minimise(problem, problem.start, settings)
    assert result.status is Status.CONVERGED
    assert result.point.outcome.violation <= 1e-5
    assert result.point.outcome.cost == pytest.approx(15.40352, abs=1e-3)  # as SLSQP finds it
    assert result.point.outcome.inequalities.max() > -1e-4


@pytest.mark.parametrize(
    ("rule", "ratio", "accepted", "radius"),
    [
        *(("original", *row) for row in [(-0.1, 0, 0.5), (0.1, 1, 0.5), (0.5, 1, 1), (5, 1, 3)]),
        *(("inexact", *row) for row in [(2.1, 0, 0.5), (1.9, 1, 0.5), (0.5, 1, 1), (1.2, 1, 3)]),
    ],
)
def test_the_step_rule(rule, ratio, accepted, radius):
    assert RULES[rule].judge(ratio, 1.0) == (accepted, radius)


NOWHERE = Outcome(-1e9, np.zeros(1), np.zeros(1))
FAILURES = {
    "the solver fails": lambda *_: None,
    "the step cannot be evaluated": lambda *_: Step(NOWHERE, lambda: None),
    "the step is NaN": lambda *_: Step(NOWHERE, lambda: curve().point(np.full(2, np.nan))),
    "the model is NaN": lambda *_: Step(
        replace(NOWHERE, cost=np.nan), lambda: curve().point(np.zeros(2))
    ),
}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("failure", FAILURES)
def test_a_lasting_failure_shrinks_the_step_and_stalls(rule, failure):
    result = minimise(FAILURES[failure], curve().start, RULES[rule])
    unsolved = failure == "the solver fails"
    assert result.status is (Status.UNSOLVED if unsolved else Status.STALLED)
    assert result.point is curve().start
    radii = [iteration.radius for iteration in result.history]
    assert radii == [*(0.1 / 2**k for k in range(30)), 1e-10][: 6 if unsolved else None]


def test_a_passing_failure_is_survived():
    calls = iter(range(1000))

    def flaky(*arguments):
        return curve()(*arguments) if next(calls) % 4 else None

    result = minimise(flaky, curve().start, replace(PAPER, weight=10))
    assert result.status is Status.CONVERGED
    assert result.point.outcome.cost == pytest.approx(-0.4904266, abs=1e-4)


def test_the_iteration_limit():
    result = minimise(curve(), curve().start, replace(PAPER, max_iterations=3))
    assert (result.status, len(result.history)) == (Status.ITERATION_LIMIT, 3)


def test_an_impossible_constraint_ends_early():
    problem = curve(floor=3.0)
    result = minimise(problem, problem.start, replace(PAPER, max_weight=1e5))
    assert result.status is Status.INFEASIBLE
    assert result.point.outcome.violation > 0.9
