"""The choice of points: a CUT rule, or sampled points that each carry their own noise."""

from contextlib import suppress

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.points.distribution import Gaussian, Samples
from ground.points.lattice import lattice_normals
from ground.problem.mission import Mission
from ground.problem.options import Method
from ground.steering.rollout import Rule

WIDEN = 1.25  # Sampled points are drawn this much too wide and weighted back, to fill the tails
MATCHED_DRAWS = 600  # beyond this, making all draws exactly uncorrelated takes too many points
SIZE_POINTS = 512  # for a burn's mean size, which is no polynomial: CUT4 misjudges it by a tenth
MAX_WORK = 100_000  # points times nodes in a rule that the optimiser turns to by itself


def choose_rule(mission: Mission, method: Method) -> Rule:
    """The scenario's rule where it can carry all that is random, and otherwise sampled points."""
    initial, orders = mission.initial, [getattr(limit, "order", 2) for limit in mission.limits]
    sampled = (
        mission.plant.draws
        or mission.filter
        or method.objective == "cvar"
        or method.rule == "sampled"
    )
    if not sampled and not (isinstance(initial, Samples) and len(initial) > 1024):
        if isinstance(initial, Samples):
            return _rule(mission, "samples", initial.sigma_points(0))
        if method.rule != "auto":
            with about("method.rule: "):
                return cut_rule(mission, int(method.rule[-1]))
        if method.objective == "expected_dv" and max(orders) <= 2:
            return sampled_rule(mission, method.points or SIZE_POINTS)
        with suppress(InputError):
            return cut_rule(mission, 4 if max(orders) <= 3 else 6 if max(orders) <= 5 else 8)
    return sampled_rule(mission, method.points or _sample_count(mission, method))


def cut_rule(mission: Mission, order: int) -> Rule:
    return _rule(mission, f"cut{order}", mission.initial.sigma_points(order))


def finer_rule(mission: Mission, rule: Rule) -> Rule | None:
    """The next rule to try, or None where it would be too slow or no better."""
    count = len(rule.start.weights)
    if rule.name == "cut4":
        with suppress(InputError):
            return cut_rule(mission, 6)
    count = max(1024, 1 << (2 * count).bit_length())
    if rule.name == "samples" or count * len(mission.times) > MAX_WORK:
        return None
    return sampled_rule(mission, count)


def _sample_count(mission: Mission, method: Method) -> int:
    least = 4096 if method.objective == "cvar" else 1024
    return max(least, 1 << (3 * min(_all_draws(mission), MATCHED_DRAWS)).bit_length())


def _all_draws(mission: Mission) -> int:
    """How many normal numbers make one flight."""
    constants, segments = len(mission.dynamics.constants), len(mission.times) - 1
    return mission.initial.draws + constants + (mission.plant.draws - constants) * segments


def sampled_rule(mission: Mission, count: int, stream: int = 0) -> Rule:
    """Points in opposite pairs, with exactly the mean and covariance of all that is drawn."""
    initial, segments = mission.initial, len(mission.times) - 1
    first, constants = initial.draws, len(mission.dynamics.constants)
    half = lattice_normals(count // 2, _all_draws(mission), stream)
    weights = np.ones(len(half))
    if isinstance(initial, Gaussian):
        widen = 1 + (WIDEN - 1) * min(1, (6 / first) ** 0.5)
        half[:, :first] *= widen
        weights = np.exp(-(1 - widen**-2) / 2 * (half[:, :first] ** 2).sum(axis=1))
    weights /= weights.sum()
    # Each draw is made uncorrelated with as many of those before it as the points allow.
    width = max(len(half) * 2 // 3, 1)
    for start in range(0, half.shape[1], width):
        part = half[:, start : start + width]
        part[:] = part @ np.linalg.inv(np.linalg.cholesky((part.T * weights) @ part)).T
    normals, weights = np.vstack([half, -half]), np.r_[weights, weights] / 2
    cloud = Cloud(initial.sample(normals[:, :first]), weights)
    if not isinstance(initial, Gaussian):
        cloud = cloud.matched(initial.mean, initial.covariance)
    noise = np.empty((segments, len(normals), mission.plant.draws))
    noise[..., :constants] = normals[:, first : first + constants]
    fresh = normals[:, first + constants :].reshape(len(normals), segments, -1)
    noise[..., constants:] = fresh.swapaxes(0, 1)
    return _rule(mission, "sampled", cloud, noise)


def _rule(mission: Mission, name: str, initial: Cloud, normals: FloatArray | None = None) -> Rule:
    start = mission.coasted(initial.points)
    if not np.isfinite(start).all():
        raise InputError("initial.coast cannot be propagated; check the state and its sigmas")
    if normals is None:
        normals = np.zeros((len(mission.times) - 1, len(start), mission.plant.draws))
    return Rule(name, Cloud(start, initial.weights), normals)
