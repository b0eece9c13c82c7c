"""The finite burns in a reference: where its velocity changes by more than any force explains."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.astro.trajectory import SLACK, Span, Trajectory
from ground.world.dynamics.model import Dynamics

# An engine starts and stops abruptly, and a force that the model lacks does not. At each end of a
# burn, what is unexplained changes by this factor within two steps.
ABRUPT = 3.0
NEARBY = 4  # steps before or after that, with which it is compared
# A gravity field that the model lacks leaves less than this share of the pull unexplained at a
# body's surface, and the share falls with the square of the distance.
FIELD_SHARE = 5e-3
FIELD_CONTRAST = 5.0  # nor so many times what it keeps below for 90% of the time at that distance
STEADY_STEPS = 5  # nor does it start, keep steady over so many steps, and stop
WEAKEST = 1e-9  # km/s²; less may be sunlight, which does start and stop abruptly
EPOCH_ROUNDING = 1e-3  # s; the pull over so long may seem a change of velocity
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Burn(NamedTuple):
    start: float
    end: float
    speed: float  # km/s, the size of the change of velocity
    distance: float = 0.0  # km, by which the position jumps


class _Steps(NamedTuple):
    """From each of the file's states to the next. Each array has a row for each step."""

    edges: FloatArray  # (n + 1,), the times of the states
    states: FloatArray  # (n, 6), at the middles
    unexplained: FloatArray  # (n, 3), the mean acceleration less the model's
    pull: FloatArray  # (n,), the size of the model's acceleration
    field: FloatArray  # (n,), that times the square of each body's radius over its distance


def finite_burns(reference: Trajectory, dynamics: Dynamics, span: Span) -> list[Burn]:
    steps = _steps(reference, dynamics, span)
    if steps is None:
        return []
    sizes, count = np.linalg.norm(steps.unexplained, axis=1), len(steps.pull)
    forwards = set(_rises(sizes))
    backwards = {(count - end, count - first) for first, end in _rises(sizes[::-1])}
    # A burn that is under way at either end of the span shows only its other edge.
    runs = {(a, b) for a, b in forwards if b == count} | {(a, b) for a, b in backwards if a == 0}
    runs |= {
        (min(a, c), max(b, d))
        for a, b in forwards
        for c, d in backwards
        if abs(a - c) <= 1 and abs(b - d) <= 1 and max(a, c) < min(b, d)
    }
    burns = [_burn(steps, sizes, *run) for run in _apart(runs) if not _is_field(steps, sizes, *run)]
    return [burn for burn in burns if burn]


def _steps(reference: Trajectory, dynamics: Dynamics, span: Span) -> _Steps | None:
    """The forces are summed along the path, which may have been filled in between the states."""
    given = replace(reference, arcs=tuple(arc for arc in reference.arcs if not arc.filled))
    edges, knots = given.knots(*span), reference.knots(*span)
    edges = edges[np.diff(edges, prepend=-np.inf) > 3 * SLACK]
    if len(edges) < 3:
        return None
    knots = np.union1d(edges, knots[knots < edges[-1]])
    starts = np.minimum(knots[:-1] + 2 * SLACK, knots[1:])  # which leaves out the jumps
    halves = (knots[1:] - starts)[:, None] / 2
    times = (starts[:, None] + halves * (1 + _PLACES)).ravel()
    states, firsts = reference.states(times), np.searchsorted(knots, edges[:-1])

    def summed(accelerations: FloatArray) -> FloatArray:
        return np.add.reduceat(
            halves * (_WEIGHTS @ accelerations.reshape(len(starts), -1, 3)), firsts
        )

    lengths = np.diff(edges)[:, None]
    changes = np.add.reduceat(reference.states(knots[1:]) - reference.states(starts), firsts)
    pulls = summed(dynamics.rates(states, times)[:, 3:])
    unexplained = (changes[:, 3:] - pulls) / lengths
    near = np.zeros(len(times))
    for body in dynamics.surfaces:
        offsets = states[:, :3] - body.centre(times)
        near += body.radius**2 / (offsets**2).sum(axis=1)
        if body.polar_radius < body.radius and not body.centre(times[:1]).any():
            bulge = summed(_bulge(offsets, body.pole(times))) / lengths
            unexplained = _without(bulge, unexplained, lengths[:, 0])
    pull = np.linalg.norm(pulls / lengths, axis=1)
    field = pull * np.maximum.reduceat(near, len(_PLACES) * firsts)
    return _Steps(edges, reference.states(edges[:-1] + lengths[:, 0] / 2), unexplained, pull, field)


def _bulge(offsets: FloatArray, poles: FloatArray) -> FloatArray:
    """The pull of J2, but for a constant factor."""
    distances = np.linalg.norm(offsets, axis=1, keepdims=True)
    sines = (offsets * poles).sum(axis=1, keepdims=True) / distances
    return ((1 - 5 * sines**2) * offsets / distances + 2 * sines * poles) / distances**4


def _without(shape: FloatArray, values: FloatArray, lengths: FloatArray) -> FloatArray:
    """Less the multiple of a shape that fits most of the time. J2 alone would hide a reboost."""
    squares = (shape**2).sum(axis=1)
    factors = (shape * values).sum(axis=1) / squares
    return values - shape * _quantile(factors, lengths * np.sqrt(squares), 0.5)


def _quantile(values: FloatArray, weights: FloatArray, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def _rises(sizes: FloatArray) -> Iterator[tuple[int, int]]:
    """The first step of each abrupt rise, and the first after it that is low again."""
    padded = np.r_[np.zeros(NEARBY + 1), sizes]
    before = np.lib.stride_tricks.sliding_window_view(padded, NEARBY).max(axis=1)[: len(sizes)]
    before[1] = sizes[0]  # for want of earlier steps
    for first in 1 + np.flatnonzero(sizes[1:] > np.maximum(ABRUPT * before[1:], WEAKEST)):
        level = sizes[first : first + 2].max()
        low = sizes[first:] < level / ABRUPT
        low[0] = False
        end = int(first + low.argmax() if low.any() else len(sizes))
        if sizes[first:end][: NEARBY + 2].max() < (1 + 1 / ABRUPT) * level:  # it has levelled off
            yield int(first), end


def _apart(runs: set[tuple[int, int]]) -> list[tuple[int, int]]:
    """Those that overlap, as one."""
    found: list[tuple[int, int]] = []
    for first, end in sorted(runs):
        if found and first < found[-1][1]:
            first, end = found[-1][0], max(found.pop()[1], end)
        found.append((first, end))
    return found


def _is_field(steps: _Steps, sizes: FloatArray, first: int, end: int) -> bool:
    """Whether a gravity field that the model lacks could explain a run of steps."""
    size, field = np.median(sizes[first:end]), steps.field[first:end].max()
    if size > FIELD_SHARE * field:
        return False
    changes = np.linalg.norm(np.diff(steps.unexplained[first + 1 : end - 1], axis=0), axis=1)
    if end - first >= STEADY_STEPS and changes.max() < size / ABRUPT:
        return False
    lengths, others = np.diff(steps.edges), steps.field > field / 2
    others[first:end] = False
    if lengths[others].sum() < ABRUPT * lengths[first:end].sum():
        return True
    return bool(size < FIELD_CONTRAST * _quantile(sizes[others], lengths[others], 0.9))


def _burn(steps: _Steps, sizes: FloatArray, first: int, end: int) -> Burn | None:
    """With a step at either end in which the engine ran for part of the time."""
    outside = np.r_[
        sizes[max(first - 1 - NEARBY, 0) : max(first - 1, 0)], sizes[end + 1 :][:NEARBY]
    ]
    quiet = max(ABRUPT * outside.max(initial=0), 1e-3 * sizes[first:end].max())
    first -= bool(first and sizes[first - 1] > quiet)
    end += bool(end < len(sizes) and sizes[end] > quiet)
    changes = steps.unexplained[first:end] * np.diff(steps.edges[first : end + 1])[:, None]
    # The engine points a fixed way among the stars, or else a fixed way from the velocity.
    position, velocity = np.hsplit(steps.states[first:end], 2)
    normal = np.cross(position, velocity)
    axes = np.stack([velocity, normal, np.cross(velocity, normal)], axis=1)
    axes /= np.maximum(np.linalg.norm(axes, axis=2, keepdims=True), np.finfo(float).tiny)
    sums = changes.sum(axis=0), np.einsum("iab,ib->a", axes, changes)
    speed = float(np.linalg.norm(sums, axis=1).max())
    if speed < 2 * EPOCH_ROUNDING * steps.pull[first:end].max():
        return None
    return Burn(float(steps.edges[first]), float(steps.edges[end]), speed)
