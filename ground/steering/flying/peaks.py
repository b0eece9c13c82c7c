"""How deep each of many points goes into a region, over a segment or a free drift."""

from collections.abc import Callable

import numpy as np

from ground.goals.limits.base import ChanceLimit
from ground.points.arrays import FloatArray
from ground.points.cloud import covariance_root
from ground.points.lattice import DESIGN
from ground.steering.paths.disturbance import Steps
from ground.steering.paths.track import Track
from ground.steering.paths.watch import depths_at, watch_times

PILOTS = 32  # the points that choose the times at which all are measured
STATES_AT_ONCE = 30_000  # points times times, which bounds the memory
NOISE_STREAM = 0xC0A57  # tells the noise on the way from the other streams


def peak_depths(
    limit: ChanceLimit, follow: Callable[[slice], Track], count: int, noise: Steps | None
) -> tuple[FloatArray, int]:
    """The greatest depths (count, faces), and at how many times they were measured."""
    pilots = follow(slice(0, count, count // PILOTS + 1))

    def depths(times: FloatArray) -> FloatArray:
        return depths_at(limit, pilots.at(times), times)

    on_grid = np.nan_to_num(depths(pilots.grid), posinf=0.0)
    floor = 1e-9 * np.abs(on_grid).max(axis=(0, 1)) + 1e-300
    times = watch_times(depths, pilots.grid, np.maximum(on_grid.std(axis=1).min(axis=0), floor))

    key = DESIGN, NOISE_STREAM, len(times), count, hash(float(times[0])) % 2**32
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=key))
    roots = [covariance_root(each) for each in noise.added] if noise and noise.added.any() else []
    peaks, width = [], max(STATES_AT_ONCE // len(times), 256)
    for start in range(0, count, width):
        states = follow(slice(start, start + width)).at(times)
        if noise and roots:
            errors = [np.zeros(states.shape[1:])]
            for flow, root in zip(noise.flows, roots, strict=True):
                errors.append(errors[-1] @ flow.T + rng.standard_normal(errors[0].shape) @ root.T)
            states += noise.interpolated(np.array(errors), times)
        peaks.append(depths_at(limit, states, times).max(axis=0))
    return np.concatenate(peaks), len(times)
