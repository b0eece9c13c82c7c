"""The choice of points: a CUT rule, or sampled points that each carry their own noise."""

from dataclasses import dataclass

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.points.cut import MAX_DIMENSION
from ground.points.distribution import Gaussian, Mixture, Samples, Uniform
from ground.points.lattice import lattice_normals
from ground.problem.mission import Mission
from ground.problem.options import Method

WIDEN = 1.25  # sampled points are drawn this much too wide and weighted back, to fill the tails
MATCHED_DRAWS = 600  # beyond this, making all draws exactly uncorrelated takes too many points
SIZE_POINTS = 512  # for a burn's mean size, which is no polynomial: CUT4 misjudges it by a tenth
NOISE_POINTS = 1024  # the fewest that carry noise, and the most samples that are their own points
TAIL_POINTS = 4096  # for the mean of the costliest 1%
MAX_WORK = 100_000  # points times nodes in a rule that the optimiser turns to by itself


@dataclass(frozen=True)
class Rule:
    """The points that stand for all the randomness of a mission."""

    name: str
    start: Cloud  # at node 0
    constants: FloatArray  # (count, nc), of the forces, in sigmas from their means
    normals: FloatArray  # (nodes - 1, count, draws), as `draw_counts` lists them

    def __len__(self) -> int:
        return len(self.start.weights)

    def __str__(self) -> str:
        return f"{len(self)} {self.name} points"


def draw_counts(mission: Mission) -> dict[str, int]:
    """How many standard normal numbers each source of noise takes in one segment."""
    noise, gates = mission.plant.noise, mission.actuator.gates
    disturbed = noise.white.size or noise.jump.size or noise.kicks
    return {
        "navigation": noise.navigation.shape[1],
        "execution": mission.dynamics.nu if gates else 0,
        "timing": 1 if gates and gates.timing else 0,
        "disturbance": mission.dynamics.nx if disturbed else 0,
    }


def choose_rule(mission: Mission, method: Method, order: int = 2) -> Rule:
    """The scenario's rule where it can carry all that is random, and otherwise sampled points.

    `order` is that of the highest moment that must be steered.
    """
    initial, draws = mission.initial, _all_draws(mission)
    noisy = draws > initial.draws or mission.filter is not None
    many = isinstance(initial, Samples) and len(initial) > NOISE_POINTS
    if not (noisy or many or method.objective == "cvar" or method.rule == "sampled"):
        if isinstance(initial, Samples):
            return _rule(mission, "samples", initial.sigma_points(0))
        if method.rule != "auto":
            with about("method.rule: "):
                return cut_rule(mission, int(method.rule[-1]))
        if method.objective == "expected_dv":  # a burn's size is no polynomial
            return sampled_rule(mission, method.points or (SIZE_POINTS, NOISE_POINTS)[order > 2])
        if _has_cut(mission, needed := 4 if order <= 3 else 6 if order <= 5 else 8):
            return cut_rule(mission, needed)
    least = TAIL_POINTS if method.objective == "cvar" else NOISE_POINTS
    matched = 1 << (3 * min(draws, MATCHED_DRAWS)).bit_length()
    return sampled_rule(mission, method.points or max(least, matched))


def cut_rule(mission: Mission, order: int) -> Rule:
    return _rule(mission, f"cut{order}", mission.initial.sigma_points(order))


def finer_rule(mission: Mission, rule: Rule) -> Rule | None:
    """The next rule to try, or None where it would be too slow or no better."""
    if rule.name == "cut4" and _has_cut(mission, 6):
        return cut_rule(mission, 6)
    count = max(NOISE_POINTS, 1 << (2 * len(rule)).bit_length())
    if rule.name == "samples" or count * len(mission.times) > MAX_WORK:
        return None
    return sampled_rule(mission, count)


def _has_cut(mission: Mission, order: int) -> bool:
    initial = mission.initial
    parts = initial.components if isinstance(initial, Mixture) else [initial]
    uniform = any(isinstance(part, Uniform) for part in parts)
    return len(initial.mean) <= MAX_DIMENSION["uniform" if uniform else "gaussian", order]


def first_kicks(mission: Mission) -> FloatArray:
    """A root (nx, draws) of the kicks that come before the first burn."""
    roots = [each.root for each in mission.plant.noise.kicks if each.time <= 0]
    return np.hstack([np.zeros((mission.dynamics.nx, 0)), *roots])


def _all_draws(mission: Mission, noise: bool = True) -> int:
    """How many normal numbers make one flight, or its start alone."""
    start = mission.initial.draws + len(mission.dynamics.constants) + first_kicks(mission).shape[1]
    return start + noise * sum(draw_counts(mission).values()) * (len(mission.times) - 1)


def sampled_rule(mission: Mission, count: int, stream: int = 0, noise: bool = True) -> Rule:
    """Points in opposite pairs, with exactly the mean and covariance of all that is drawn."""
    initial, kicks, first = mission.initial, first_kicks(mission), mission.initial.draws
    half = lattice_normals(count // 2, _all_draws(mission, noise), stream)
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

    ends = np.cumsum([first, len(mission.dynamics.constants), kicks.shape[1]])
    states, constants, kicked, later = np.hsplit(np.vstack([half, -half]), ends)
    cloud = Cloud(initial.sample(states), np.r_[weights, weights] / 2)
    if not isinstance(initial, Gaussian):
        cloud = cloud.matched(initial.mean, initial.covariance)
    start_cloud = Cloud(_coasted(mission, cloud) + kicked @ kicks.T, cloud.weights)
    segments = len(mission.times) - 1
    normals = later.reshape(len(later), segments, later.shape[1] // segments).swapaxes(0, 1)
    return Rule("sampled", start_cloud, constants, normals)


def _rule(mission: Mission, name: str, initial: Cloud) -> Rule:
    """For a mission in which only the initial state is random."""
    none = np.zeros((len(mission.times) - 1, len(initial.weights), 0))
    return Rule(name, Cloud(_coasted(mission, initial), initial.weights), none[0], none)


def _coasted(mission: Mission, initial: Cloud) -> FloatArray:
    if not np.isfinite(states := mission.coasted(initial.points)).all():
        raise InputError("initial.coast cannot be propagated; check the state and its sigmas")
    return states
