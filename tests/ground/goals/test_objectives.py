import numpy as np
import pytest
from scipy import stats

from ground.convex.terms import Snapshot, measure, total
from ground.goals.objectives import OBJECTIVES, Pricing
from tests.ground.kit import skewed_cloud, slope, snapshot

PRICING = Pricing(
    np.array([2, 0.5]), np.array([1, 0, 3, 0.1, 0, 0]), np.array([1, 2, 3]), np.arange(6.0)
)


def rollout(step=0.0, rank=6, gain=1.0, count=3000):
    """Two burns and a final node, with points and policy moved along a fixed direction."""
    rng, snapshots = np.random.default_rng(2), []
    for node in range(3):
        cloud = skewed_cloud(count, rank=rank, seed=node)
        at = cloud.points, rng.standard_normal(3), gain * rng.standard_normal((3, 6))
        points, *policy = (part + step * rng.standard_normal(part.shape) for part in at)
        snapshots.append(snapshot(node, points, skewed_cloud(count, rank=rank).weights, *policy))
    return [*snapshots[:2], Snapshot(2, snapshots[2].states, snapshots[2].states, None)]


def totals(snapshots):
    return PRICING.fuel @ [np.linalg.norm(s.burns.points, axis=1) for s in snapshots[:2]]


def dv99(snapshots):
    factor = stats.chi2(3).ppf(0.99)
    return PRICING.fuel @ [
        np.linalg.norm(s.burns.mean) + np.sqrt(factor * np.linalg.norm(s.burns.covariance, 2))
        for s in snapshots[:2]
    ]


def cvar(snapshots):
    """By Rockafellar and Uryasev's minimum over the tail's edge."""
    dv, weights = totals(snapshots), snapshots[0].states.weights
    return min(edge + weights @ (dv - edge).clip(0) / 0.01 for edge in np.sort(dv)[-200:])


def effort(snapshots):
    states = sum((s.states.points - PRICING.centre) ** 2 @ PRICING.state for s in snapshots[:2])
    burns = sum(s.burns.points**2 @ PRICING.control for s in snapshots[:2])
    return snapshots[0].states.weights @ (states + burns)


# Each objective's definition, and how closely its smoothing lets value and gradient agree.
DEFINITIONS = {
    "dv99": (dv99, 1e-9, 1e-5),
    "expected_dv": (lambda snapshots: snapshots[0].states.weights @ totals(snapshots), 1e-7, 1e-3),
    "cvar": (cvar, 5e-3, 1e-2),
    "effort": (effort, 1e-9, 1e-5),
}


def modelled(terms, before, after):
    def size(term):
        start, end = before[term.node], after[term.node]
        moves = end.states.points - start.states.points, end.burns.points - start.burns.points
        return measure(term.kind, term.value + term.change(*moves))

    return sum(map(size, terms))


@pytest.mark.parametrize("rank", [6, 2])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_value_and_gradient(name, rank):
    (definition, value_error, slope_error), here = DEFINITIONS[name], rollout(rank=rank)
    terms = OBJECTIVES[name](here, PRICING)
    assert total(terms) == pytest.approx(definition(here), rel=value_error)
    expected = slope(lambda step: total(OBJECTIVES[name](rollout(step, rank), PRICING)))
    found = slope(lambda step: modelled(terms, here, rollout(step, rank)))
    assert found == pytest.approx(expected, rel=slope_error)


@pytest.mark.parametrize("name", ["dv99", "expected_dv", "effort"])
def test_the_model_sees_what_a_first_gain_costs(name):
    """At a gain of zero the burns have no spread, and the cost has a corner."""
    here, there = rollout(gain=0), rollout(1e-3, gain=0)
    terms, definition = OBJECTIVES[name](here, PRICING), DEFINITIONS[name][0]
    rise = modelled(terms, here, there) - total(terms)
    assert rise == pytest.approx(definition(there) - definition(here), rel=0.05)
