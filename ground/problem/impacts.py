"""Where an uncontrolled path goes below a body's surface."""

import numpy as np

from ground.points.arrays import FloatArray
from ground.problem.coast import sampled_coast
from ground.problem.mission import Mission
from ground.world.astro.arc import Arc
from ground.world.dynamics.surfaces import Surface

BOW = 0.1  # as `coast.BOW`; the path still interpolates to about 1e-8 of its size
SHORTEST_CHORD = 1e-3  # of a body's radius; a path dips an eighth of its square below its ends


def impact_notes(mission: Mission) -> list[str]:
    """For each body that the initial mean state enters, from the start of any coast."""
    dynamics, notes = mission.dynamics, []
    if not dynamics.surfaces:
        return []
    edges = np.unique([-mission.coast, *mission.times]).tolist()
    times, states = [np.array(edges[:1])], [mission.initial.mean[None]]
    for end in edges[1:]:
        later, flown = sampled_coast(dynamics, states[-1][-1], times[-1][-1], end, bow=BOW)
        times, states = [*times, later[1:]], [*states, flown[1:]]
    path = Arc(np.concatenate(times), np.concatenate(states), edges[0], edges[-1])
    for surface in dynamics.surfaces:
        instants, heights = _heights(path, surface)
        if (below := heights < 0).any():
            notes.append(
                f"The path goes below the surface of {surface.name} at "
                f"{instants[below.argmax()]:.6g} s from node 0, and to about "
                f"{-heights[below].min():.3g} km below it. It is flown on as if nothing were there."
            )
    return notes


def _heights(path: Arc, surface: Surface) -> tuple[FloatArray, FloatArray]:
    """Times and heights, with steps halved for as long as one could hide an entry."""
    times = path.times
    while True:
        positions = path.at(times)[:, :3]
        heights = surface.height(positions, times)
        chords = np.linalg.norm(np.diff(positions - surface.centre(times), axis=0), axis=1)
        near = np.minimum(heights[:-1], heights[1:]) < chords
        near &= ~np.maximum.accumulate(heights[:-1] < 0)  # only the first entry is timed
        if not (near := near & (chords > SHORTEST_CHORD * surface.radius)).any():
            return times, heights
        middles = (times[:-1] + times[1:])[near] / 2
        times = np.insert(times, np.flatnonzero(near) + 1, middles)
