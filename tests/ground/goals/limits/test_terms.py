"""Each limit's terms have its statistic's value and gradient."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from ground.convex.terms import Scales, measure, total
from ground.points.cloud import Cloud
from tests.ground.kit import mission, skewed_cloud, slope, snapshot

SCALES = Scales(np.arange(1.0, 7), 0.5)
BOUND = np.diag([4.0, 9, 1]) + 0.5
NORMAL, CENTRE = np.array([1, -2, 0.5]), np.array([1.0, 2, -3])
Z = stats.norm.isf(0.01)


def covariance(cloud):
    return np.cov(cloud.points[:, :3].T, aweights=cloud.weights, bias=True)


def moment(cloud, order):
    deviations = (cloud.points - np.average(cloud.points, 0, cloud.weights))[:, :3]
    return cloud.weights @ deviations**order / (cloud.weights @ deviations**2) ** (order / 2)


def along(cloud, normal):
    return normal @ cloud.mean[:3] + Z * np.sqrt(normal @ covariance(cloud) @ normal)


def depth(cloud):
    inward = (CENTRE - cloud.mean[:3]) / np.linalg.norm(CENTRE - cloud.mean[:3])
    return along(cloud, inward) - inward @ CENTRE + 2


def excess(cloud):
    largest = np.linalg.eigvalsh(covariance(cloud))[-1]
    return np.linalg.norm(cloud.mean[:3] - CENTRE) + Z * np.sqrt(largest) - 2


def burn(cloud):
    largest = np.linalg.eigvalsh(covariance(cloud))[-1]
    return np.linalg.norm(cloud.mean) + np.sqrt(stats.chi2(3).isf(0.01) * largest)


# Each kind's keys, and its statistic as the manual defines it.
KINDS = {
    "mean": ({"target": CENTRE}, lambda c: (c.mean[:3] - CENTRE) / np.diag(covariance(c)) ** 0.5),
    "spread": ({"max_3sigma": 2}, lambda c: 3 * np.linalg.norm(covariance(c), 2) ** 0.5),
    "covariance": ({"max": BOUND}, lambda c: linalg.eigvalsh(covariance(c), BOUND)[-1]),
    "skewness": ({"max": 0.1}, lambda c: moment(c, 3)),
    "kurtosis": ({"target": 3}, lambda c: moment(c, 4)),
    "moment": ({"order": 7, "target": 0, "tolerance": 1}, lambda c: moment(c, 7)),
    "half_space": ({"normal": NORMAL, "max": 1, "risk": 0.01}, lambda c: along(c, NORMAL)),
    "keep_in": ({"centre": CENTRE, "radius": 2, "risk": 0.02}, excess),
    "keep_out": ({"centre": CENTRE, "radius": 2, "risk": 0.01}, depth),
    "burn": ({"max": 1, "risk": 0.01}, burn),
}


def limit_of(kind, **changes):
    keys = {"kind": kind, "at": 1, "of": None if kind == "burn" else "position"}
    return mission(constraints=[keys | KINDS[kind][0] | changes]).limits[1]


@pytest.mark.parametrize("rank", [6, 2, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_value_and_gradient(kind, rank):
    limit, cloud, rng = limit_of(kind), skewed_cloud(rank=rank), np.random.default_rng(1)
    at = cloud.points, rng.standard_normal(3), rng.standard_normal((3, 6))
    direction = [rng.standard_normal(part.shape) for part in at]

    def moved(step):
        points, *policy = (part + step * way for part, way in zip(at, direction, strict=True))
        return snapshot(1, points, cloud.weights, *policy)

    def variable(step):
        return moved(step).burns if kind == "burn" else moved(step).states

    here, move = moved(0), slope(lambda step: variable(step).points)
    rows = limit.model(here)
    assert_allclose([total(terms) for terms in rows], KINDS[kind][1](variable(0)), rtol=1e-9)
    if hasattr(limit, "statistic"):
        assert_allclose(limit.statistic(cloud), KINDS[kind][1](cloud), rtol=1e-9)

    def modelled(step):
        def size(term):
            return measure(term.kind, term.value + step * np.tensordot(term.jacobian, move, 2))

        return np.array([sum(map(size, terms)) for terms in rows]) / limit.scale(here, SCALES)

    # The optimiser sees the statistic over its scale, from which a mean's sigma cancels.
    expected = slope(lambda step: KINDS[kind][1](variable(step)) / limit.scale(moved(step), SCALES))
    assert_allclose(slope(modelled), expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(
    ("kind", "least"), [("half_space", 0.009), ("keep_out", 0), ("burn", 0.001)]
)
def test_a_gaussian_passes_the_modelled_quantile_no_more_often_than_the_risk(kind, least):
    count, limit = 200_000, limit_of(kind)
    points = np.random.default_rng(0).standard_normal((count, 6)) * [1, 0.9, 0.8, 1, 1, 1]
    here = snapshot(1, points, np.full(count, 1 / count), np.zeros(3), np.eye(6)[:3])
    measures = limit.measure((here.burns if limit.on_burns else here.states).points)
    assert least < np.mean(measures > total(limit.model(here)[0])) < 0.011


def test_a_mean_at_the_centre_of_a_keep_out_sphere_is_shown_a_way_out():
    points = np.r_[CENTRE, 0, 0, 0] + np.vstack([np.eye(6), -np.eye(6), np.zeros((4, 6))])
    here = snapshot(1, points, np.full(16, 1 / 16), np.zeros(3), np.zeros((3, 6)))
    terms = limit_of("keep_out").model(here)[0]
    assert total(terms) == pytest.approx(2 + Z * 8**-0.5)
    assert all(np.isfinite(term.jacobian).all() and term.jacobian.any() for term in terms)


def test_rounding_is_no_miss_on_an_axis_without_spread():
    cloud = Cloud(np.r_[CENTRE + 1e-14, 0, 0, 0][None], np.ones(1))
    assert np.abs(limit_of("mean").statistic(cloud)).max() < 1e-3


@pytest.mark.parametrize(
    ("keys", "lower", "upper", "equality"),
    [
        ({"max": 4, "target": None}, -4, 4, False),
        ({"tolerance": 0.5}, 2.5, 3.5, False),
        ({}, 2.98, 3.02, True),
    ],
)
def test_bounds_of_a_standardised_moment(keys, lower, upper, equality):
    limit = limit_of("kurtosis", **keys)
    assert (limit.lower, limit.upper, limit.equality) == (lower, upper, equality)


@pytest.mark.parametrize(
    ("at", "states", "burns"),
    [("all", (0, 1, 2, 3), (0, 1, 2)), ("Final", (3,), (2,)), ([-1, 1, 1], (1, 3), (1, 2))],
)
def test_nodes(at, states, burns):
    assert (limit_of("spread", at=at).nodes, limit_of("burn", at=at).nodes) == (states, burns)
