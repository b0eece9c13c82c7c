"""Functions of time, such as a station's position, as Chebyshev series on equal pieces."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from codegen.navigator.image import MAX_VALUES
from codegen.navigator.model import Source
from ground.errors import InputError
from ground.points.arrays import FloatArray, IntArray
from ground.world.tracking.filter import PARAMETERS, evaluate

FORCE_TERMS = 10  # few, as the forces' series are summed at every stage of every step
END_TERMS = 24  # many, which takes less memory, as an end's are summed once for a measurement
FORCE_ERROR = 1e-9  # of a vector's length: 0.4 m in the Moon's place
MEASUREMENT_ERROR = 0.01  # of a measurement's sigma, from each value of its other end
# Of a vector's length. An error below this that more pieces do not halve is the source's own.
SOURCE_ERROR = 1e-7
GROWTH = 1.5  # of the count of pieces, from one try to the next
TRIED = 4  # pieces, on which each count is tried before all are fitted
TINY = 1e-150  # stands for zero in a divisor


def fitted(
    source: Source, span: tuple[float, float], times: FloatArray, mean: FloatArray
) -> FloatArray:
    """The coefficients (pieces, terms, columns). The path `mean` (n, nx) is flown at `times`."""
    columns, terms = source.columns, END_TERMS if source.channels else FORCE_TERMS
    if not columns:
        return np.zeros((1, 1, 0))
    pieces, previous, allowed = 1, np.inf, None
    while pieces * terms * columns <= MAX_VALUES:
        # A few pieces are tried first, as a path may be slow to evaluate.
        for chosen in np.unique(np.linspace(0, pieces - 1, TRIED).astype(int)), np.arange(pieces):
            values = _sampled(source, span, chosen, pieces, terms)
            if (values == values[0, 0]).all() and len(chosen) == pieces:
                return values[:1, :1, :columns]
            lengths = np.abs(values).max(axis=(0, 1)).reshape(-1, 3).max(axis=1).repeat(3)[:columns]
            lengths = lengths.clip(TINY)
            if allowed is None:
                allowed = (
                    _allowed(source, times, mean) if source.channels else FORCE_ERROR * lengths
                )
            series = _to_series(terms) @ values[..., :columns]
            errors = np.abs(series[:, -2:]).max(axis=(0, 1))
            miss = (errors / allowed).max()
            if miss > 1 and (miss < previous / 2 or (errors > SOURCE_ERROR * lengths).any()):
                break
            if len(chosen) == pieces:
                return series
        pieces, previous = math.ceil(pieces * GROWTH), miss
    raise InputError(
        f"the navigator's ephemeris needs more than {MAX_VALUES:,} numbers; shorten the schedule"
    )


def _sampled(
    source: Source, span: tuple[float, float], chosen: IntArray, pieces: int, terms: int
) -> FloatArray:
    """The values (chosen, terms, all columns) at Chebyshev's points of some of the pieces."""
    shares = (chosen[:, None] + (1 + chebyshev.chebpts1(terms)) / 2) / pieces
    return source.path(span[0] + (span[1] - span[0]) * shares.ravel()).reshape(*shares.shape, -1)


def _to_series(terms: int) -> FloatArray:
    """From values at those points to coefficients, by the polynomials' discrete orthogonality."""
    matrix = chebyshev.chebvander(chebyshev.chebpts1(terms), terms - 1).T * 2 / terms
    matrix[0] /= 2
    return matrix


def _allowed(source: Source, times: FloatArray, mean: FloatArray) -> FloatArray:
    """The error (columns,) that each value of an end may have, by what it does to a measurement."""
    ends, effects = source.path(times).T, np.full(source.columns, TINY)
    for channel in source.channels:
        slopes = tuple(channel.value.diff(symbol) for symbol in PARAMETERS[: source.columns])
        found = np.abs(np.nan_to_num(evaluate(slopes, times, mean.T, ends), posinf=0, neginf=0))
        effects = np.maximum(effects, found.max(axis=1) / channel.assumed.sigma)
    return MEASUREMENT_ERROR / effects
