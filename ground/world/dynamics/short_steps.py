"""A path cut into steps that are short against its motion, with their transition matrices."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.dynamics.model import Dynamics

TURN = 0.25  # radians of motion in a step
FIRST_SPAN = 1 / 61  # of the first segment: short, and no divisor of a whole number of periods
SHORTEST = 1e-6  # of a segment, so that a singularity ends the search for a step


class Steps(NamedTuple):
    """Four equal steps within a segment."""

    node: int
    times: FloatArray  # (5,), with both ends
    states: FloatArray  # (4, nx), after each step
    flows: FloatArray  # (4, nx, nx), or nx + nu wide if controls are held; NaN if the path is lost


def short_steps(
    dynamics: Dynamics, times: FloatArray, departures: FloatArray, held: FloatArray | None
) -> Iterator[Steps]:
    """Along each segment's own arc, from the states just after each impulse or with `held`."""
    nx, span = dynamics.nx, FIRST_SPAN * (times[1] - times[0])
    for node, state in enumerate(departures):
        control = None if held is None else held[node][None]
        now, end = times[node : node + 2]
        shortest = SHORTEST * (end - now)
        while now < end:
            samples, after, parts = np.linspace(now, min(now + span, end), 5), state[None], []
            for start, stop in pairwise(samples):
                after, flow = dynamics.linearise(after, start, stop, control)
                parts.append((after, flow))
            steps = Steps(node, samples, *map(np.concatenate, zip(*parts, strict=True)))
            if not np.isfinite(steps.flows).all():
                yield steps
                break
            turn = np.abs(np.log(np.linalg.eigvals(steps.flows[..., :nx]).astype(complex))).max()
            tried = samples[-1] - now
            span = max(min(2 * span, tried * TURN / max(turn, 1e-9)), shortest)
            if turn <= 2 * TURN or tried <= 2 * shortest:
                yield steps
                now, state = samples[-1], after[0]
