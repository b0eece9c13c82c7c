"""The check of a path against a second integrator, and the limit on steps that makes them agree."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.world.dynamics import custom_flow
from ground.world.dynamics.custom_sharp import may_kink
from ground.world.dynamics.embedded_pairs import DORMAND_PRINCE, integrate
from ground.world.dynamics.model import Dynamics

AGREEMENT = 1e-6  # of each axis's largest size in the segment
_SMALLEST_SHARE, _SMALLEST_SIZE = 1e-3, 1e-7  # an axis counts as this share of the largest, or more
_TOLERANCE = 1e-9  # the second integrator's; its errors grow by up to 1000 in a segment
# The second integrator's fewest steps in a segment. Only a user's rates can hide a brief event.
_FEWEST_STEPS, _FEWEST_CUSTOM_STEPS = 8, 128
# A segment that takes more steps, or fails, is checked again in pieces, which run side by side.
_MOST_STEPS, _PIECES, _SPLITS = 500, 32, 2
_LIMITS = (16, 64, 256, 1024, 4096)  # the first integrator's fewest steps in a segment, in turn


def agreeing(
    dynamics: Dynamics,
    times: FloatArray,
    states: FloatArray,
    burns: FloatArray,
    strict: bool = True,
) -> Dynamics:
    """The model, with its steps limited if it needs that to agree with a second integrator.

    Each segment starts from its own row of `states` (nodes, nx) and fires its row of `burns`
    (nodes − 1, nu), so the path need not be continuous. The same object comes back if the two agree
    already. Where no limit helps, that is an error if `strict`, and otherwise left as it is.
    """
    states, impulse = states[: len(burns)], dynamics.impulse
    points = np.hstack([states, burns]) if impulse is None else states + burns @ impulse.T
    constants = np.tile([constant.mean for constant in dynamics.constants], (len(points), 1))
    points, starts, ends = np.hstack([points, constants]), times[:-1], times[1:]
    misses = _misses(dynamics, points, starts, ends)
    if not (wrong := np.flatnonzero(misses > AGREEMENT)).size:
        return dynamics
    points, starts, ends = points[wrong], starts[wrong], ends[wrong]
    for careful in _more_careful(dynamics, (ends - starts).max() / dynamics.time.bare):
        if (misses := _misses(careful, points, starts, ends)).max() <= AGREEMENT:
            return careful
    if not strict:
        return dynamics
    worst, unit = misses.argmax(), dynamics.time.symbol
    gap = f"by {misses[worst]:.2g} of the state" if np.isfinite(misses[worst]) else "and one fails"
    raise InputError(
        f"dynamics: two integrators differ {gap} between the times {starts[worst]:.6g} and "
        f"{f'{ends[worst]:.6g} {unit}'.strip()}, even in {_LIMITS[-1]} steps, so the path cannot "
        "be trusted; add nodes there, keep clear of singularities, or smooth what is sudden"
    )


def _more_careful(dynamics: Dynamics, span: float) -> Iterator[Dynamics]:
    """Ever slower forms of the model."""
    if dynamics.stepper is custom_flow.propagate and may_kink(dynamics.system):
        yield (dynamics := replace(dynamics, stepper=custom_flow.by_runge_kutta))
    for steps in _LIMITS:
        if span / steps < dynamics.system.max_step:
            yield replace(dynamics, system=replace(dynamics.system, max_step=span / steps))


def _misses(
    dynamics: Dynamics, points: FloatArray, starts: FloatArray, ends: FloatArray, splits: int = 0
) -> FloatArray:
    """For each span, the integrators' largest relative difference at its end.

    It is zero where the first fails, as that claims nothing, and infinite where the second does.
    """
    spans = zip(points[:, None], starts, ends, strict=True)
    first = np.vstack([dynamics.flow(*span) for span in spans])[:, : dynamics.nx]
    flown = np.flatnonzero(np.isfinite(first).all(axis=1))
    second, sizes = _second(dynamics, points[flown], starts[flown], ends[flown])
    misses = np.zeros(len(points))
    misses[flown] = np.nan_to_num((np.abs(first[flown] - second) / sizes).max(axis=1), nan=np.inf)
    # The fault may be the second integrator's, whose errors have less room in a piece.
    doubted, paths, edges = [], [], []
    for index, size in zip(flown, sizes, strict=True):
        if misses[index] > AGREEMENT and splits < _SPLITS:
            times, path = np.linspace(starts[index], ends[index], _PIECES + 1), [points[[index]]]
            for start, end in pairwise(times):
                path.append(dynamics.flow(path[-1], start, end))
            if (np.abs(path.pop()[0, : dynamics.nx] - first[index]) / size).max() <= AGREEMENT:
                doubted.append(index)
                paths += path
                edges.append(times)
    if doubted:
        starts, ends = np.array(edges)[:, :-1].ravel(), np.array(edges)[:, 1:].ravel()
        pieces = _misses(dynamics, np.vstack(paths), starts, ends, splits + 1)
        misses[doubted] = pieces.reshape(-1, _PIECES).max(axis=1)
    return misses


def _second(
    dynamics: Dynamics, points: FloatArray, starts: FloatArray, ends: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The states at `ends` by Dormand and Prince's method, and the size of each axis."""
    nx, clock, varied = dynamics.nx, dynamics.time.bare, points.shape[1] - len(dynamics.constants)
    units = np.r_[dynamics.scales[:varied], np.ones(len(dynamics.constants))]
    problem = custom_flow.problem(
        dynamics.system, points / units, starts / clock, (ends - starts) / clock, _TOLERANCE
    )
    if dynamics.system.inputs:  # their exact values, where the first integrator has a fit
        problem = replace(problem, inputs=lambda times: dynamics.environment(times * clock))
    fewest = _FEWEST_CUSTOM_STEPS if dynamics.stepper else _FEWEST_STEPS
    rows, peaks = (
        part[:nx].T for part in integrate(DORMAND_PRINCE, problem, 1 / fewest, _MOST_STEPS)
    )
    sizes = peaks + _SMALLEST_SHARE * peaks.max(axis=1, keepdims=True) + _SMALLEST_SIZE
    return rows * units[:nx], sizes * units[:nx]
