"""Burns and missing rows inside a segment, across which no window may reach."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ground.points.arrays import FloatArray
from ground.world.astro.arc import Arc

REACH = 4  # samples on one side, from which the next is foretold
# A jump is a miss so many times what the samples on either side lead one to expect. A periapsis
# stays below this unless it is passed within one step.
SURPRISE = 30.0
SMALLEST_JUMP = 1e-7  # km/s
LONG_STEP = 4.0  # times its neighbours: a step that may be a run of missing rows
# Such a step is a gap if a cubic and the full window differ at its middle by this share of the
# distance from the centre. Below that, the window is good to about the share's square.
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
    middles = arc.times[long] + steps[long] / 2
    cubic, full = (replace(arc, hermite=True, window=n).at(middles)[:, :3] for n in (2, REACH))
    doubtful = np.linalg.norm(cubic - full, axis=1) > DOUBT * np.linalg.norm(cubic, axis=1)
    return {index: (arc.times[index], arc.times[index + 1]) for index in long[doubtful].tolist()}


def _jumps(arc: Arc) -> dict[int, tuple[float, float]]:
    """By interval: the time, twice, at which the paths from its two sides come closest."""
    if len(arc.times) < 2 * REACH + 2:
        return {}
    runs = sliding_window_view(np.arange(len(arc.times)), REACH + 1)
    ahead, ahead_size, ahead_roughness = _misses(arc, runs[:, ::-1])
    _, behind_size, behind_roughness = _misses(arc, runs)
    # Interval i ends run i + 1 − REACH, and begins run i.
    index = np.arange(REACH, len(runs) - 1)
    ending = index + 1 - REACH
    usual = np.maximum(ahead_roughness[ending - 1], behind_roughness[index + 1])
    found = np.minimum(ahead_roughness[ending], behind_roughness[index]) > SURPRISE * usual
    found &= np.minimum(ahead_size[ending], behind_size[index]) > SMALLEST_JUMP
    jumps = {}
    for interval, miss in zip(index[found].tolist(), ahead[ending[found]], strict=True):
        first, last = arc.times[interval : interval + 2]
        since = miss[:3] @ miss[3:] / max(miss[3:] @ miss[3:], SMALLEST_JUMP**2)
        time = float(np.clip(round(last - since, 3), first, last))
        jumps[interval] = (time, time)
    return jumps


def _misses(arc: Arc, runs: np.ndarray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """How the first sample of each run differs from what the others foretell.

    That is the difference (n, 6), its size as a speed, and that size over the one that a path of
    unit roughness would give at the same steps.
    """
    times, known = arc.times[runs[:, 0]], runs[:, 1:]
    miss = arc.states[runs[:, 0]] - replace(arc, hermite=True).through(known, times, slice(None))
    offsets = np.abs(times[:, None] - arc.times[known])
    size = np.linalg.norm(miss[:, 3:], axis=1) + np.linalg.norm(miss[:, :3], axis=1) / offsets[:, 0]
    return miss, size, size / (np.prod(offsets, axis=1) ** 2 / offsets[:, 0])
