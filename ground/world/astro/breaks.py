"""Burns and missing rows inside a segment, across which no window may reach."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ground.points.arrays import FloatArray, IntArray
from ground.world.astro.arc import Arc
from ground.world.astro.trajectory import SLACK

REACH = 4  # samples on one side, from which the next is foretold
# A jump is a miss so many times what the samples on either side lead one to expect. A periapsis
# stays below this unless it is passed within one step.
SURPRISE = 30.0
SMALLEST_JUMP = 1e-7  # km/s
LONG_STEP = 4.0  # times its neighbours: a step that may be a run of missing rows
# Such a step is a gap if a cubic across it errs by this share of the distance from the centre.
# Below that, a full window is good to about the share's square.
DOUBT = 1e-3


def split_at_breaks(arc: Arc) -> list[Arc]:
    """Arcs that meet at each jump, and that leave each gap uncovered."""
    breaks = _jumps(arc) | _gaps(arc)
    edges = [(-1, (np.nan, arc.start)), *sorted(breaks.items())]
    edges.append((len(arc.times) - 1, (arc.stop, np.nan)))
    pieces = [
        replace(
            arc,
            times=arc.times[before + 1 : last + 1],
            states=arc.states[before + 1 : last + 1],
            start=max(start, arc.start),
            stop=min(stop, arc.stop),
        )
        for (before, (_, start)), (last, (stop, _)) in pairwise(edges)
    ]
    return [piece for piece in pieces if piece.start <= piece.stop]


def _gaps(arc: Arc) -> dict[int, tuple[float, float]]:
    """By interval: where one piece stops, and where the next starts."""
    steps = np.diff(arc.times)
    if len(steps) < 3:
        return {}
    long = 1 + np.flatnonzero(steps[1:-1] > LONG_STEP * np.maximum(steps[:-2], steps[2:]))
    changes = np.diff(arc.states, axis=0) / steps[:, None]
    # The cubic across a step has this acceleration at its middle, and this steady change of it.
    middle, length = changes[long, 3:], steps[long, None]
    mean_velocity = (arc.states[long, 3:] + arc.states[long + 1, 3:]) / 2
    jerk = 12 * (mean_velocity - changes[long, :3]) / length**2
    misfits = [
        changes[long + side, 3:] - middle - side * jerk * (length + steps[long + side, None]) / 2
        for side in (-1, 1)
    ]
    # The lesser of the two, since a burn may begin or end at the step.
    errors = np.linalg.norm(misfits, axis=2).min(axis=0) * steps[long] ** 2 / 32
    doubtful = errors > DOUBT * np.linalg.norm(arc.states[long, :3], axis=1)
    return {index: (arc.times[index], arc.times[index + 1]) for index in long[doubtful].tolist()}


def _jumps(arc: Arc) -> dict[int, tuple[float, float]]:
    """By interval: the time, twice, at which the paths from its two sides come closest."""
    if len(arc.times) < 2 * REACH + 2:
        return {}
    runs = sliding_window_view(np.arange(len(arc.times)), REACH + 1)
    ahead_size, ahead_roughness = _misses(arc, runs[:, ::-1])
    behind_size, behind_roughness = _misses(arc, runs)
    # Interval i ends run i + 1 − REACH, and begins run i.
    index = np.arange(REACH, len(runs) - 1)
    ending = index + 1 - REACH
    usual = np.maximum(ahead_roughness[ending - 1], behind_roughness[index + 1])
    found = np.minimum(ahead_roughness[ending], behind_roughness[index]) > SURPRISE * usual
    found &= np.minimum(ahead_size[ending], behind_size[index]) > SMALLEST_JUMP
    return {interval: (_meeting(arc, interval),) * 2 for interval in index[found].tolist()}


def _meeting(arc: Arc, interval: int) -> float:
    """Gauss and Newton's method, on the distance between the paths from an interval's sides."""
    sides = interval + np.array([np.arange(1, REACH + 1), -np.arange(REACH)])
    first, last = arc.times[interval : interval + 2]
    time = last
    for _ in range(3):
        after, before = replace(arc, hermite=True).through(sides, np.full(2, time), slice(None))
        offset, kick = np.split(after - before, 2)
        time = np.clip(time - offset @ kick / max(kick @ kick, SMALLEST_JUMP**2), first, last)
    # At a jump the earlier arc answers, and a sample must still be the answer at its own epoch.
    return float(max(min(round(time, 3), last - 3 * SLACK), first))


def _misses(arc: Arc, runs: IntArray) -> tuple[FloatArray, FloatArray]:
    """How the first sample of each run differs from what the others foretell.

    That is the difference as a speed, and that speed over the one that a path of unit roughness
    would give at the same steps.
    """
    times, known = arc.times[runs[:, 0]], runs[:, 1:]
    miss = arc.states[runs[:, 0]] - replace(arc, hermite=True).through(known, times, slice(None))
    offsets = np.abs(times[:, None] - arc.times[known])
    size = np.linalg.norm(miss[:, 3:], axis=1) + np.linalg.norm(miss[:, :3], axis=1) / offsets[:, 0]
    return size, size / (np.prod(offsets, axis=1) ** 2 / offsets[:, 0])
