"""The mean trajectory to start from: a periodic orbit, or the cheapest deterministic transfer."""

from dataclasses import replace

import numpy as np

from ground.convex.conic import ConicSolver
from ground.convex.scvx import Settings, minimise
from ground.convex.terms import Scales
from ground.errors import InputError
from ground.goals.limits.base import ChanceLimit
from ground.goals.limits.moments import Mean
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.problem.mission import Mission
from ground.problem.options import Guess
from ground.steering.guess.elements import element_paths
from ground.steering.guess.periodic import count_revolutions, periodic_path
from ground.steering.nominal import Nominal
from ground.steering.paper.formulation import Iterate, Paper
from ground.steering.rollout import Rule
from ground.steering.scaled_problem import ScaledProblem, TightenedBound

FLYABLE = 1e-4  # defects this small, against the size of the path, are left to the regulator
TRANSFER = Settings(
    max_iterations=150, optimality=1e-5, feasibility=1e-6, radius=0.3, max_radius=2, weight=10
)


def sketches(mission: Mission, guess: Guess, start: Cloud) -> list[Nominal]:
    """Paths from the start to the target, the likeliest first."""
    dynamics, times, first = mission.dynamics, mission.times, start.mean
    fixed = np.isfinite(mission.target)

    def nominal(path: FloatArray, ballistic: bool = False) -> Nominal:
        if not ballistic:
            path[0], path[-1, fixed] = first, mission.target[fixed]
        return Nominal(mission, start, path, np.zeros((len(times) - 1, dynamics.nu)), ballistic)

    if guess.kind == "periodic" or (guess.kind == "auto" and _returns(mission, first)):
        revolutions = guess.revolutions or count_revolutions(dynamics, first, times[-1])
        period = times[-1] / max(revolutions, 1)
        path = periodic_path(dynamics, first, times, period) if revolutions else None
        if path is not None:
            return [nominal(path, ballistic=True)]
        if guess.kind == "periodic":
            raise InputError(
                'guess.kind is "periodic", but no orbit near the initial state closes in '
                "schedule.duration / guess.revolutions; check both, or remove [guess]"
            )
    paths = []
    if guess.kind in ("auto", "elements") and dynamics.gm and fixed.all():
        paths = element_paths(dynamics.gm, first, mission.target, times, guess.revolutions)
    if guess.kind == "elements" and not paths:
        raise InputError(
            'guess.kind is "elements", which needs the two_body model, a full target and two '
            "ellipses that are not opposed; remove [guess]"
        )
    if not paths:
        coast, progress = _coast(mission, first), (times / times[-1])[:, None]
        miss = np.nan_to_num(mission.target - coast[-1])
        line = first + progress * np.nan_to_num(mission.target - first)
        choices = {"coast": coast + progress * miss, "line": line}
        paths = [path for kind, path in choices.items() if guess.kind in ("auto", kind)]
    found = [n for n in map(nominal, paths) if all(np.isfinite(a).all() for a in n.linearised)]
    if not found:
        raise InputError(
            "the guess cannot be propagated; check that the initial state and the target are clear "
            "of the model's singularities, or try another guess.kind"
        )
    return found


def cheapest_transfer(paths: list[Nominal], objective: str, solver: ConicSolver) -> Nominal:
    """Run SCvx* on one point from each path, with the limits that make sense for one point."""
    if paths[0].ballistic:
        return paths[0]
    mission, scales = paths[0].mission, paths[0].scales
    reach = max(np.max(np.ptp(paths[0].states, axis=0) / scales.state) / 2, 1.0)
    limits = [limit for limit in mission.limits if isinstance(limit, Mean | ChanceLimit)]
    bounds = [TightenedBound.at_bounds(limit) for limit in limits]
    objective = "effort" if objective == "effort" else "expected_dv"
    units = Scales(scales.state * reach, scales.burn * reach)
    scaled = ScaledProblem(mission, objective, bounds, units, back_off=0.0)
    plant = mission.plant.calm()
    point = Cloud(paths[0].start.mean[None], np.ones(1))
    rule = Rule("mean", point, np.zeros((len(paths[0].burns), 1, 0)))
    problem = Paper(plant, rule, scaled, solver, slack="all")
    gain = np.zeros((*paths[0].burns.shape, mission.dynamics.nx))
    starts = [problem.place(path.states[:, None], path.burns, gain) for path in paths]
    ends: list[Iterate] = []
    first, *others = sorted(filter(None, starts), key=lambda start: start.outcome.violation)
    for start in (first, *others):
        # Once one transfer is found, a far rougher sketch is not worth its iterations.
        found = any(end.outcome.violation <= FLYABLE for end in ends)
        if not found or start.outcome.violation < 3 * first.outcome.violation:
            ends.append(minimise(problem.solve, start, TRANSFER).point)
    best = min(ends, key=lambda end: (max(end.outcome.violation, FLYABLE), end.outcome.cost))
    return replace(paths[0], states=best.rollout.path[:, 0], burns=best.rollout.policy.feedforward)


def _returns(mission: Mission, first: FloatArray) -> bool:
    """Whether the target is the start, away from a central body's conics."""
    unit = mission.dynamics.scales[: len(first)]
    gap = np.linalg.norm((mission.target - first) / unit)
    return mission.dynamics.gm is None and bool(gap < 1e-2 * np.linalg.norm(first / unit))


def _coast(mission: Mission, first: FloatArray) -> FloatArray:
    path = [first[None]]
    for start, end in zip(mission.times, mission.times[1:], strict=False):
        path.append(mission.dynamics.propagate(path[-1], start, end))
    return np.vstack(path)
