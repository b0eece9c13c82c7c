"""Each limit's statistic is as the manual defines it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from ground.errors import InputError
from ground.goals.limits.regions import surface_limit
from ground.points.cloud import Cloud
from tests.ephemeris_kit import dynamics_of
from tests.ground.kit import jacobian, mission, skewed_cloud

BOUND = np.diag([4.0, 9, 1]) + 0.5
NORMAL, CENTRE = np.array([1, -2, 0.5]), np.array([1.0, 2, -3])
HELD = {"control": "held", "propulsion": {"mass": "500 kg", "isp": "2000 s"}}


def covariance(cloud):
    return np.cov(cloud.points.T, aweights=cloud.weights, bias=True)


def moment(cloud, order):
    deviations = cloud.points - np.average(cloud.points, 0, cloud.weights)
    return cloud.weights @ deviations**order / (cloud.weights @ deviations**2) ** (order / 2)


def off_axis(points):
    cosines = points @ NORMAL / np.linalg.norm(NORMAL) / np.linalg.norm(points, axis=1)
    return np.degrees(np.arccos(cosines))


# Each kind's keys, and its statistic or the points that break it.
MOMENTS = {
    "mean": ({"target": CENTRE}, lambda c: (c.mean - CENTRE) / np.diag(covariance(c)) ** 0.5),
    "spread": ({"max_3sigma": 2}, lambda c: 3 * np.linalg.norm(covariance(c), 2) ** 0.5),
    "covariance": ({"max": BOUND}, lambda c: linalg.eigvalsh(covariance(c), BOUND)[-1]),
    "skewness": ({"max": 0.1}, lambda c: moment(c, 3)),
    "kurtosis": ({"target": 3}, lambda c: moment(c, 4)),
    "moment": ({"order": 7, "target": 0, "tolerance": 1}, lambda c: moment(c, 7)),
}
REGIONS = {
    "half_space": ({"normal": NORMAL, "max": 1}, lambda x: x @ NORMAL > 1),
    "bounds": ({"min": [-1, -2, -3], "max": 4}, lambda x: ((x < [-1, -2, -3]) | (x > 4)).any(1)),
    "cone": ({"axis": NORMAL, "half_angle": "40 deg"}, lambda x: off_axis(x) > 40),
    "keep_in": ({"centre": CENTRE, "radius": 4}, lambda x: np.linalg.norm(x - CENTRE, axis=1) > 4),
    "keep_out": ({"centre": CENTRE, "radius": 4}, lambda x: np.linalg.norm(x - CENTRE, axis=1) < 4),
    "burn": ({"max": 4}, lambda x: np.linalg.norm(x, axis=1) > 4),
}


def limit_of(kind, tables=None, **changes):
    keys = {"kind": kind, "at": 1, "of": None if kind == "burn" else "position"}
    keys |= (MOMENTS | REGIONS)[kind][0] | ({"risk": 0.01} if kind in REGIONS else {})
    return mission(constraints=[keys | changes], **tables or {}).limits[1]


@pytest.mark.parametrize("kind", MOMENTS)
def test_value_and_gradient(kind):
    limit, cloud = limit_of(kind), skewed_cloud(n=3)
    assert_allclose(limit.statistic(cloud), MOMENTS[kind][1](cloud), rtol=1e-9)

    def statistic(points):
        moved = Cloud(points, cloud.weights)
        return moved.mean / cloud.sigma if kind == "mean" else limit.statistic(moved)

    assert_allclose(limit.jacobian(cloud), jacobian(statistic, cloud.points), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("kind", REGIONS)
def test_a_point_breaks_a_region_where_a_depth_is_positive(kind):
    points, faces = 3 * np.random.default_rng(0).normal(size=(2000, 3)), limit_of(kind).faces
    broken = (faces.depths(points) > 0).any(axis=1)
    assert (broken == REGIONS[kind][1](points)).all() and 0.1 < broken.mean() < 0.95
    assert np.isposinf(faces.depths(np.array([1, np.nan, 1]))).all()


@pytest.mark.parametrize(("degrees", "side"), [(20, 1), (90, 1), (150, -1)])
def test_the_depth_of_a_cone_is_the_distance_from_it(degrees, side):
    points = np.random.default_rng(0).normal(size=(200, 3))
    faces = limit_of("cone", half_angle=f"{degrees} deg").faces
    distances = np.linalg.norm(points, axis=1) * np.sin(np.radians(off_axis(points) - degrees))
    assert_allclose(faces.depths(points)[:, 0], distances, atol=1e-12)
    assert faces.side == side


@pytest.mark.parametrize(
    ("kind", "keys", "label", "reading"),
    [
        ("keep_in", {"radius": "4000  m"}, "within 4000 m of (1, 2, -3) km", (4.5, None, 4, "km")),
        ("keep_out", {}, "outside the keep-out of 4 km about (1, 2, -3) km", (3.5, 4, None, "km")),
        ("bounds", {"of": "vx", "min": 1}, "vx 1 km/s to 4 km/s", (0.5, 1, None, "km/s")),
        ("burn", {"max": "2 m/s"}, "burn size at most 2 m/s", (0.502, None, 0.002, "km/s")),
        ("burn", {"max": "2 N", "tables": HELD}, "thrust at most 2 N", (502, None, 2, "N")),
    ],
)
def test_a_limit_is_told_in_the_users_terms(kind, keys, label, reading):
    limit = limit_of(kind, **keys)
    assert (limit.label, limit.reading(0, 0.5)) == (label, pytest.approx(reading))


def test_a_surface_is_its_ellipsoid():
    [earth] = dynamics_of().surfaces
    limit, rng = surface_limit(earth, 3, 1e-3), np.random.default_rng(0)
    states = rng.normal(size=(500, 6))
    states *= rng.uniform(6340, 6400, (500, 1)) / np.linalg.norm(states[:, :3], axis=1)[:, None]
    heights = earth.height(states[:, :3], 9e5)
    assert_allclose(limit.depths(states, 9e5)[:, 0], -heights, rtol=0.004, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("bounds", {"min": None, "max": None}, "min is missing; give min, max or both"),
        ("bounds", {"min": 5}, "min is not below max for x"),
        ("bounds", {"min": [1, 2]}, "min has 2 values; give a list of 3"),
        ("cone", {"of": "x", "axis": [1]}, "of is one value"),
        ("cone", {"axis": [0, 0, 0]}, "axis needs 3 numbers, not all zero"),
        ("cone", {"half_angle": 20}, "half_angle is half a turn or more"),
        ("cone", {"of": ["x", "y", "vz"]}, "of mixes axes of different units"),
        ("keep_out", {"at": "always", "free_drift": 9}, "free_drift starts from nodes"),
        ("keep_out", {"free_drift": "-1 h"}, "free_drift .* give a positive value"),
        ("spread", {"at": "always"}, "at is .always., which is for limits with a risk"),
        ("burn", {"max": "1 N"}, "max is 1 N, a force, but the burns are impulses"),
        ("burn", {"max": "9 mN", "tables": {"control": "held"}}, "max .* add propulsion.mass"),
    ],
)
def test_bad_keys(kind, keys, words):
    with pytest.raises(InputError, match=rf"constraints\[0\]\.{words}"):
        limit_of(kind, **keys)


def test_rounding_is_no_miss_on_an_axis_without_spread():
    assert np.abs(limit_of("mean").statistic(Cloud(CENTRE[None] + 1e-14, np.ones(1)))).max() < 1e-3


def test_where_nothing_is_random_a_target_may_be_missed_by_a_share_of_each_size():
    plan = mission("two_body", initial={"state": [7000, 0, 0, 0, 7.5, 0]})
    [target], [note] = plan.limits, plan.notes
    assert_allclose(target.upper * target.floor, 1e-8 * np.repeat([7000, 7.5], 3))
    assert "deterministic plan" in note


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
