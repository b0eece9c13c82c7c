"""Rough paths from the start to the target, each of which may lead to another transfer."""

import numpy as np

from ground.errors import InputError
from ground.goals.limits.base import ChanceLimit
from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud
from ground.problem.mission import Mission
from ground.problem.options import Guess
from ground.steering.guess.elements import element_paths
from ground.steering.guess.impulsive import ConicSearch
from ground.steering.guess.kepler import length
from ground.steering.guess.obstacles import surfaces_below
from ground.steering.guess.periodic import count_revolutions, periodic_path
from ground.steering.nominal import Nominal
from ground.steering.paths.carry import coast
from ground.steering.paths.watch import depths_at
from ground.world.astro.trajectory import SLACK, Trajectory

CONICS = 6  # the most guesses on conics
PATCHES = 3  # and of two coasts, where there are no conics
GUESSED_NODES = 600  # the most nodes in all the guesses of one kind, since each is refined
NEARBY = 0.02  # of the position's size and the velocity's: a path that misses by less has no rival

StatesAndBurns = tuple[FloatArray, FloatArray]  # (nodes, nx) and (nodes - 1, nu)


def initial_guesses(mission: Mission, guess: Guess, start: Cloud) -> list[Nominal]:
    """The paths that `guess` asks for, the likeliest first."""
    first, fixed = start.mean, np.isfinite(mission.target)
    reference = mission.reference if guess.kind == "auto" else None
    if reference is not None and _follows(mission, reference, first):
        return [_along(reference, mission, start)]
    if (orbit := _periodic(mission, guess, first)) is not None:
        return [Nominal(mission, start, *_unpowered(mission, orbit), ballistic=True)]
    found = []
    for states, burns in _transfers(mission, guess, first):
        states[0], states[-1, fixed] = first, mission.target[fixed]
        if np.isfinite(states).all():
            found.append(Nominal(mission, start, states, burns))
    if found := [each for each in found if all(np.isfinite(a).all() for a in each.linearised)]:
        return found
    raise InputError(
        "the guess cannot be propagated; check that the initial state and the target are clear "
        "of the model's singularities, or try another guess.kind"
    )


def _follows(mission: Mission, reference: Trajectory, first: FloatArray) -> bool:
    """Whether the reference is a path to fly, not another object or only a frame for outputs."""
    states = reference.states(mission.times)
    chance = (
        each for each in mission.limits if isinstance(each, ChanceLimit) and not each.on_burns
    )
    for limit in (each for each in chance if each.faces.side < 0):
        if (depths_at(limit, states[:, None], mission.times) > 0).all():
            return False
    return bool(np.isfinite(mission.target).any()) or _nearby(first - states[0], states[0])


def _along(reference: Trajectory, mission: Mission, start: Cloud) -> Nominal:
    """The reference, with the burns that it makes at nodes that may burn.

    It needs mending if it is far from the start or the target, or burns much at other times.
    """
    times, may_burn = mission.times, mission.may_burn & mission.dynamics.impulsive
    states, burns = _unpowered(mission, reference.states(times))
    first, last = start.mean - states[0], np.nan_to_num(mission.target - states[-1])
    flyable = _nearby(first, states[0]) and _nearby(last, states[-1])
    for time, jump in reference.jumps(0, times[-1]):
        node = np.abs(times[:-1] - time).argmin()
        if may_burn[node] and abs(times[node] - time) <= SLACK:
            burns[node] += jump[3:]
        else:
            flyable &= _nearby(jump, reference.states(time)[0])
    if not flyable:
        states[0] = start.mean
    return Nominal(mission, start, states, burns, ballistic=flyable)


def _nearby(miss: FloatArray, state: FloatArray) -> bool:
    return bool((length(miss.reshape(2, 3)) < NEARBY * length(state.reshape(2, 3))).all())


def _periodic(mission: Mission, guess: Guess, first: FloatArray) -> FloatArray | None:
    dynamics, times, unit = mission.dynamics, mission.times, mission.dynamics.scales[: len(first)]
    returns = length((mission.target - first) / unit) < 1e-2 * length(first / unit)
    # About a central body every orbit is periodic, and the conics cover them.
    if guess.kind != "periodic" and not (guess.kind == "auto" and returns and dynamics.gm is None):
        return None
    revolutions = guess.revolutions or count_revolutions(dynamics, first, times[-1])
    path = periodic_path(dynamics, first, times, times[-1] / revolutions) if revolutions else None
    if path is None and guess.kind == "periodic":
        raise InputError(
            'guess.kind is "periodic", but no orbit near the initial state closes in '
            "schedule.duration / guess.revolutions; check both, or remove [guess]"
        )
    return path


def _transfers(mission: Mission, guess: Guess, first: FloatArray) -> list[StatesAndBurns]:
    dynamics, times, target = mission.dynamics, mission.times, mission.target
    whole, progress = np.isfinite(target).all(), (times / times[-1])[:, None]
    spirals = []
    if guess.kind in ("auto", "elements") and dynamics.gm and whole:
        paths = element_paths(dynamics.gm, first, target, times, guess.revolutions)
        spirals = [_unpowered(mission, path) for path in paths]
    if guess.kind == "elements":
        if not spirals:
            raise InputError(
                'guess.kind is "elements", which needs the two_body model, a full target and two '
                "ellipses that are not opposed; remove [guess]"
            )
        return spirals
    line = _unpowered(mission, first + progress * np.nan_to_num(target - first))
    if guess.kind == "line":
        return [line]
    ahead = coast(dynamics, first, times)
    miss = np.nan_to_num(target - ahead[-1])
    bent = _unpowered(mission, ahead + progress * miss)
    if guess.kind == "coast":
        return [bent]
    if not np.isfinite(target).any():
        return [bent, line] if np.isnan(ahead).any() else [bent]
    if dynamics.gm is None:
        return [bent, *(_patched(mission, ahead) if whole else []), line]
    if _nearby(miss, ahead[-1]):
        return [bent]
    conics = _conics(mission, dynamics.gm, ahead)
    others = spirals or ([bent] if conics else [bent, line])
    return [*conics, *others] if dynamics.impulsive else [*others, *conics]


def _patched(mission: Mission, ahead: FloatArray) -> list[StatesAndBurns]:
    """The coast from the start and then that to the target, joined where they pass nearest."""
    behind = coast(mission.dynamics, mission.target, mission.times[::-1])[::-1]
    units = mission.dynamics.scales[: ahead.shape[1]]
    gaps = np.nan_to_num(length((ahead - behind) / units), nan=np.inf)
    inner = gaps[1:-1]
    passes = 1 + np.flatnonzero((inner < gaps[:-2]) & (inner <= gaps[2:]))
    nodes = passes[np.argsort(gaps[passes])][: _affordable(mission, PATCHES)]
    return [_unpowered(mission, np.r_[ahead[:node], behind[node:]]) for node in nodes]


def _affordable(mission: Mission, guesses: int) -> int:
    return int(np.clip(GUESSED_NODES // len(mission.times), 1, guesses))


def _conics(mission: Mission, gm: float, ahead: FloatArray) -> list[StatesAndBurns]:
    """A held control is taken to act as an impulse at its segment's start."""
    times, behind = mission.times, coast(mission.dynamics, mission.target, mission.times[::-1])
    below = [surface for surface, _ in surfaces_below(mission, ahead[0])]
    radius = max((each.radius for each in below if not each.centre(times[:1]).any()), default=0)
    search = ConicSearch(gm, times, mission.may_burn, ahead, behind[::-1], radius)
    found = search.best(_affordable(mission, CONICS))
    return [(states, impulses / mission.pricing.fuel[:, None]) for states, impulses in found]


def _unpowered(mission: Mission, states: FloatArray) -> StatesAndBurns:
    return states, np.zeros((len(states) - 1, mission.dynamics.nu))
