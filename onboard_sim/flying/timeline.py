"""Where the kicks that stand for white noise fall.

The kicks' variances are the weights of Simpson's rule, on legs that are short against the motion.
Each flight is propagated in full between them, so nothing here is linearised but their spacing.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ground.points.arrays import FloatArray
from onboard_sim.flying.compiled.flow import Flow, Legs

# The motion's fastest mode turns or grows by this much over one leg, in radians or e-foldings.
# Simpson's rule then errs by (2 × 0.3)⁴ / 180 of a variance, which is 0.04% of a sigma.
TURN = 0.3
FEWEST_LEGS = 8  # in a segment, for a motion with no time scale of its own
PATH_LEGS = 64  # where a limit applies between the nodes, and so needs the noise right there too
MOST_LEGS = 8192
LEGS_AT_ONCE = 64  # which bounds the memory for their random numbers
NUDGE = 1e-6  # of each axis's size, for a transition matrix by differences


@dataclass(frozen=True)
class Timeline:
    """The count of legs since node 0, as a function of time that is linear between `times`."""

    times: FloatArray
    counts: FloatArray
    nodes: FloatArray  # their times
    loosenings: FloatArray  # of the flow's allowed error: for the coast, and then for each segment
    resolved: bool = True  # if not, some legs are longer than the motion asks
    _legs: dict[tuple[float, float], list[Legs]] = field(default_factory=dict)

    def legs(self, start: float, end: float, noisy: bool) -> list[Legs]:
        """From `start` to `end`, which lie within one segment or before node 0."""
        if end <= start:
            return []
        loosening = self.loosenings[self.nodes.searchsorted(start, "right")]
        if not noisy:
            return [Legs.calm(start, end, loosening)]
        if (start, end) not in self._legs:
            edges, most = self._edges(start, end), LEGS_AT_ONCE // 2
            parts = (edges[at : at + most + 1] for at in range(0, len(edges) - 1, most))
            self._legs[start, end] = [_simpson(part, loosening) for part in parts]
        return self._legs[start, end]

    def _edges(self, start: float, end: float) -> FloatArray:
        """Those of the pairs of legs."""
        first, last = np.interp([start, end], self.times, self.counts)
        pairs = max(math.ceil((last - first) / 2 - 1e-6), 1)
        edges = np.interp(np.linspace(first, last, pairs + 1), self.counts, self.times)
        edges[[0, -1]] = start, end
        return edges


def _simpson(edges: FloatArray, loosening: float) -> Legs:
    """Two legs between each edge and the next."""
    widths = np.diff(edges)
    times, weights = np.zeros((2, 2 * len(edges) - 1))
    times[::2], times[1::2] = edges, edges[:-1] + widths / 2
    weights[1::2] = 4 * widths / 6
    weights[:-1:2] += widths / 6
    weights[2::2] += widths / 6
    return Legs(times, weights, loosening)


def even_timeline(nodes: FloatArray, loosenings: FloatArray) -> Timeline:
    """For flights without white noise."""
    return Timeline(nodes, np.arange(len(nodes), dtype=float), nodes, loosenings)


def paced_timeline(
    even: Timeline, flow: Flow, starts: FloatArray, size: FloatArray, fewest: int
) -> Timeline:
    """Follow each segment from its point in `starts`. `size` (nx,) is that of each axis."""
    times, counts, resolved = [even.nodes[0]], [0.0], True
    step = 0.0  # it grows gradually from the shortest, so that a whole turn is never taken for none
    for point, end in zip(starts, even.nodes[1:], strict=True):
        span = end - times[-1]
        shortest, longest = span / MOST_LEGS, span / FEWEST_LEGS
        while (time := times[-1]) < end:
            step = min(max(step, shortest), longest)
            later = end if time + step > end - shortest / 2 else time + step
            reached, turn = _turn(flow, point, time, later, NUDGE * size)
            if turn > 2 * TURN and step > shortest:
                step /= 4
                continue
            resolved &= turn <= 2 * TURN
            times.append(later)
            counts.append(counts[-1] + max(min(turn / TURN, 2), fewest * (later - time) / span))
            point, step = reached, min(2 * step, (later - time) * TURN / max(turn, 1e-9))
    return Timeline(np.array(times), np.array(counts), even.nodes, even.loosenings, resolved)


def _turn(
    flow: Flow, point: FloatArray, start: float, end: float, nudges: FloatArray
) -> tuple[FloatArray, float]:
    """The point at `end`, and how far the fastest mode has turned or grown; 0 if it is lost."""
    nx = len(nudges)
    points = np.tile(point, (1 + nx, 1))
    points[1:, :nx] += np.diag(nudges)
    flow.carry(points, Legs.calm(start, end))
    transition = (points[1:, :nx] - points[0, :nx]) / nudges
    if not np.isfinite(transition).all():
        return points[0], 0.0
    return points[0], float(np.abs(np.log(np.linalg.eigvals(transition) + 1e-300j)).max())
