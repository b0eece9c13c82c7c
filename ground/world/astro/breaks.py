"""Burns inside a segment, across which no window may reach."""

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


def split_at_jumps(arc: Arc) -> list[Arc]:
    """Arcs that meet at each jump."""
    edges = [(-1, arc.start), *_jumps(arc).items(), (len(arc.times) - 1, arc.stop)]
    pieces = [
        replace(
            arc,
            times=arc.times[before + 1 : last + 1],
            states=arc.states[before + 1 : last + 1],
            start=max(start, arc.start),
            stop=min(stop, arc.stop),
        )
        for (before, start), (last, stop) in pairwise(edges)
    ]
    return [piece for piece in pieces if piece.start <= piece.stop]


def _jumps(arc: Arc) -> dict[int, float]:
    """By interval: the time at which the paths from its two sides come closest."""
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
    return {interval: _meeting(arc, interval) for interval in index[found].tolist()}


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
