"""Quantiles in the upper tail of weighted points."""

import numpy as np
from scipy.special import ndtri

from ground.points.arrays import FloatArray

TAIL_POINTS = 10  # a quantile with fewer points beyond it is extrapolated
TAIL_SPAN = 0.75  # sigmas over which that slope is measured: long enough to be steady, still local
FEWEST_SORTED = 512


def quantiles(values: FloatArray, weights: FloatArray, *risks: float) -> FloatArray:
    """The value exceeded with each of the probabilities `risks`.

    Beyond the last few points it is extended along the tail's own slope on normal paper.
    """
    wanted, kept = -ndtri(risks), FEWEST_SORTED + int(4 * max(risks) * len(values))
    while True:
        top = np.argpartition(-values, min(kept, len(values) - 1))[:kept]
        top = top[np.argsort(-values[top])]
        scores = -ndtri((np.cumsum(weights[top]) - weights[top] / 2).clip(0, 1))
        edge = scores[TAIL_POINTS]
        if kept >= len(values) or scores[-1] < min(wanted.min(), edge - TAIL_SPAN):
            break
        kept *= 8
    tail = values[top]
    slope = (tail[TAIL_POINTS] - np.interp(TAIL_SPAN - edge, -scores, tail)) / TAIL_SPAN
    beyond = tail[TAIL_POINTS] + (wanted - edge) * slope
    return np.where(wanted <= edge, np.interp(-wanted, -scores, tail), beyond)
