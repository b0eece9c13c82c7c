"""One rendezvous, whose data the tests give in many dresses."""

import numpy as np
from hypothesis import settings

from ground.problem.scenario import Scenario, mission_of
from tests.ground.kit import tables

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=30)
AXES = ["x", "y", "z", "vx", "vy", "vz"]
SIGMA = np.repeat([0.03, 2e-5], 3)


def cloud(seed, count=12):
    return [0.1, -1, 0.2, 1e-4, 0, 0] + SIGMA * np.random.default_rng(seed).normal(size=(count, 6))


def kept(model="clohessy_wiltshire", **initial):
    """The [initial] table as the scenario keeps it."""
    return Scenario(**tables(model, initial=initial)).to_dict()["initial"]


def read(**changes):
    return mission_of(Scenario(**tables(**changes)))


def assert_same_covariance(found, expected, tolerance=1e-9):
    sigma = np.sqrt(np.diag(expected))
    np.testing.assert_allclose((found - expected) / np.outer(sigma, sigma), 0, atol=tolerance)
