"""Whether a path is about the body that it is said to be about."""

from collections.abc import Callable, Collection

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray, IntArray
from ground.world.astro import de440
from ground.world.astro.bodies import BODIES, Body
from ground.world.astro.epochs import dated

PROBES = 32  # times along a path; the median over them passes over burns
# The share of a path's acceleration that gravity about a centre leaves unexplained: the wrong
# centre leaves more than the first, and the right one less than the second.
WRONG, RIGHT = 0.5, 0.1
# A body that is left out of a model may pull this many times as hard as all that are in it.
DOMINANT = 10.0


def check_label(
    code: int, origin: float, times: FloatArray, states_at: Callable[[IntArray], FloatArray]
) -> None:
    """Refuse a path that moves as it would about another body.

    `states_at` gives its states (n, 6) in ICRF axes at some of `times`, by their indices. The
    shorter half of the steps between those are used.
    """
    lengths = np.diff(times)
    steps = np.flatnonzero(lengths > 0)
    labelled = next((body for body in BODIES if body.code == code), None)
    within = de440.COVERAGE[0] < origin + times[0] and origin + times[-1] < de440.COVERAGE[1]
    if not (steps.size and labelled and within):
        return
    steps = steps[lengths[steps] <= 1.01 * np.median(lengths[steps])]
    steps = steps[np.unique(np.linspace(0, len(steps) - 1, PROBES).astype(int))]
    before, after, spans = states_at(steps), states_at(steps + 1), lengths[steps, None]
    seen = (after - before)[:, 3:] / spans
    middles = (before + after)[:, :3] / 2 - seen * spans**2 / 8
    places = _places(origin, times[steps] + spans[:, 0] / 2)

    def unexplained(centre: Body, unit: float = 1.0) -> float:
        gravity = np.sum(list(_pulls(centre, unit * middles, places).values()), axis=0)
        with np.errstate(all="ignore"):
            return float(np.median(_sizes(seen - gravity / unit) / _sizes(seen)))

    if not unexplained(labelled) > WRONG:
        return
    if unexplained(labelled, 1e-3) < RIGHT:
        raise InputError("the states move as they would in metres; give them in km and km/s")
    if unexplained(labelled, 1e3) < RIGHT:
        raise InputError("the states are read as metres, but move as they would in km; say so")
    if unexplained(best := min(BODIES, key=unexplained)) < RIGHT:
        raise InputError(
            f"the centre is given as {labelled.name}, but the states move as they would about "
            f"{best.name}; correct the centre's name"
        )


def check_pulls(
    centre: Body, modelled: Collection[str], origin: float, times: FloatArray, states: FloatArray
) -> None:
    """Refuse a path that a body outside the model governs.

    The error continues a sentence that begins with the path's name.
    """
    pulls = _pulls(centre, states[:, :3], _places(origin, times))
    known = sum(_sizes(pull) for body, pull in pulls.items() if body.name in modelled)
    for body, pull in pulls.items():
        if (ratio := _sizes(pull) / known).max() > DOMINANT:
            raise InputError(
                f"is pulled {ratio.max():.3g} times as hard by {body.name} as by the model's "
                f"bodies at {dated(origin, times[ratio.argmax()])}; add it to dynamics.bodies, "
                f"or check that dynamics.centre should be {centre.name}"
            )


def _places(origin: float, times: FloatArray) -> dict[Body, FloatArray]:
    return {body: de440.states(body.code, 0, origin, times)[:, :3] for body in BODIES}


def _pulls(
    centre: Body, positions: FloatArray, places: dict[Body, FloatArray]
) -> dict[Body, FloatArray]:
    """Each body's pull at positions about a centre, less its pull on that centre."""

    def towards(offsets: FloatArray) -> FloatArray:
        return offsets / np.maximum(_sizes(offsets), 1.0)[:, None] ** 3

    relative = {body: place - places[centre] for body, place in places.items()}
    return {b: b.gm * (towards(r - positions) - towards(r)) for b, r in relative.items()}


def _sizes(vectors: FloatArray) -> FloatArray:
    return np.linalg.norm(vectors, axis=1)
