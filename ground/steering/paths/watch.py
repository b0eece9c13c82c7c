"""The times between two nodes at which a region must be looked at, however brief a pass."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ground.goals.limits.base import ChanceLimit
from ground.points.arrays import FloatArray
from ground.steering.paths.track import Track

SAG = 0.02  # sigmas by which a depth may leave its chord; a peak is missed by a quarter of that
REACH = 8.0  # sigmas from the region, beyond which a path needs no close watching
SHARPNESS = 0.1  # of a dispersion's scale: the sigma by which a path without one is watched
MAX_HALVINGS = 40  # of an interval, which take a day to below a microsecond


def depths_at(limit: ChanceLimit, states: FloatArray, times: FloatArray) -> FloatArray:
    """The depths (times, count, faces) of states (times, count, nx)."""
    assert limit.outputs is not None
    return limit.faces.depths(limit.outputs.values(states, times))


def watch_times(
    depths: Callable[[FloatArray], FloatArray], grid: FloatArray, sigma: FloatArray | float
) -> FloatArray:
    """The grid, halved wherever a depth bends and may be near zero.

    `depths` gives (times, count, faces), and `sigma` is the scale of each face's depth.
    """

    def scores(times: FloatArray) -> FloatArray:
        return (depths(times) / sigma).reshape(len(times), -1)

    found, values = [grid], scores(grid)
    starts, ends, first, last = grid[:-1], grid[1:], values[:-1], values[1:]
    for _ in range(MAX_HALVINGS):
        middle = scores(middles := (starts + ends) / 2)
        sag = middle - (first + last) / 2  # where a depth is concave, twice this bounds its peak
        highest = np.maximum(first, last) + 2 * sag
        bent = ((sag > SAG) & (highest > -REACH) & (highest > values.max(axis=0) - REACH)).any(1)
        if not bent.any():
            break
        found.append(middles[bent])
        starts, ends = np.r_[starts[bent], middles[bent]], np.r_[middles[bent], ends[bent]]
        first, last = np.r_[first[bent], middle[bent]], np.r_[middle[bent], last[bent]]
    return np.sort(np.concatenate(found))


def deepest(
    limit: ChanceLimit, track: Track, grid: FloatArray, scales: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """When the track's first point is deepest in each interval of the grid, and its depth then.

    Both are (intervals, faces). `scales` (nx,) are those of the state's dispersions.
    """
    path = track.first()

    def depths(times: FloatArray) -> FloatArray:
        return depths_at(limit, path.at(times), times)

    times = watch_times(depths, grid, SHARPNESS * depth_scales(limit, path, scales))
    values, ends = depths(times)[:, 0], np.searchsorted(times, grid)
    best = np.array([a + values[a : b + 1].argmax(axis=0) for a, b in pairwise(ends)])
    return times[best], np.take_along_axis(values, best, axis=0)


def depth_scales(limit: ChanceLimit, track: Track, scales: FloatArray) -> FloatArray:
    """(faces,), about how far errors of these sizes at the track's start move each depth."""
    assert limit.outputs is not None
    start, faces = track.edges[:1], limit.faces
    slopes = limit.outputs.jacobians(track.first().at(start), start)[0, 0] * scales
    rows = np.concatenate([faces.normal[:, None], faces.radial], axis=1)
    return np.linalg.norm(rows @ slopes, axis=(1, 2)).clip(1e-300)
