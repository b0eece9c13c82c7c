"""Functions of time, such as a body's position, sampled once and kept as plain polynomials."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from codegen.equations.program import Term
from ground.points.arrays import FloatArray

Path = Callable[[FloatArray], FloatArray]  # from times (n,) to values (n, columns)

TERMS = 12  # of each polynomial
ACCURACY = 1e-10  # of a vector's length: 4 cm at the Moon's distance, and above a date's rounding
HALVINGS = 24  # of a segment, which isolate a jump in a reference trajectory
MAX_PIECES = 200_000  # halving stops here, as what is left is then noise in the samples

_POINTS = chebyshev.chebpts1(TERMS)


@dataclass(frozen=True)
class Pieces:
    """Polynomials in a time that runs from −1 to 1 over each piece."""

    edges: FloatArray  # (pieces + 1,)
    coefficients: FloatArray  # (pieces, TERMS, columns), from the highest power down

    def over(self, start: float, end: float) -> "Pieces":
        """The pieces that cover a span."""
        first = max(int(self.edges.searchsorted(start, "right")) - 1, 0)
        last = max(int(self.edges.searchsorted(end, "left")), first + 1)
        return Pieces(self.edges[first : last + 1], self.coefficients[first:last])


class Inputs:
    """Gathers the columns that the C needs, leaving out constant and repeated ones."""

    def __init__(self, breaks: FloatArray) -> None:
        """`breaks` holds the first and last times, and any between at which a path may jump."""
        self._breaks = breaks
        self._probes = breaks[0] + (breaks[-1] - breaks[0]) * (1 + _POINTS) / 2
        self._paths: list[tuple[Path, list[int]]] = []
        self._columns: dict[bytes, int] = {}  # by their values at the probes
        self._tolerances: list[float] = []

    @property
    def count(self) -> int:
        return len(self._tolerances)

    def add(self, path: Path, accuracy: float = ACCURACY) -> list[Term]:
        """The term for each column of `path`. `accuracy` is a share of each three's length."""
        values, terms, fresh = path(self._probes).T, list[Term](), []
        for index, column in enumerate(values):
            if (column == column[0]).all():
                terms.append(float(column[0]))
                continue
            if column.tobytes() not in self._columns:
                self._columns[column.tobytes()] = self.count
                self._tolerances.append(np.inf)
                fresh.append(index)
            place, length = (
                self._columns[column.tobytes()],
                np.abs(values[index // 3 * 3 :][:3]).max(),
            )
            self._tolerances[place] = min(self._tolerances[place], max(accuracy, ACCURACY) * length)
            terms.append(f"u{place}")
        if fresh:
            self._paths.append((path, fresh))
        return terms

    def fitted(self) -> Pieces:
        """Interpolate at Chebyshev's points, halving each piece until its last terms are small."""
        if not self._paths:
            return Pieces(self._breaks[[0, -1]], np.zeros((1, TERMS, 0)))
        to_series = np.linalg.inv(chebyshev.chebvander(_POINTS, TERMS - 1))
        starts, ends, done = self._breaks[:-1], self._breaks[1:], []
        for halvings in range(HALVINGS + 1):
            middles = (starts + ends) / 2
            times = (middles[:, None] + (ends - middles)[:, None] * _POINTS).ravel()
            values = np.hstack([path(times)[:, columns] for path, columns in self._paths])
            series = to_series @ values.reshape(len(starts), TERMS, -1)
            rough = (np.abs(series[:, -2:]) > self._tolerances).any(axis=(1, 2))
            rough &= halvings < HALVINGS and 2 * rough.sum() < MAX_PIECES
            done.append((starts[~rough], series[~rough]))
            if not rough.any():
                break
            starts, ends = np.r_[starts[rough], middles[rough]], np.r_[middles[rough], ends[rough]]
        starts, series = map(np.concatenate, zip(*done, strict=True))
        order = np.argsort(starts)
        return Pieces(np.r_[starts[order], self._breaks[-1]], _to_powers() @ series[order])


def _to_powers() -> FloatArray:
    """From a Chebyshev series to the coefficients of the powers, the highest first."""
    matrix = np.zeros((TERMS, TERMS))
    for degree, unit in enumerate(np.eye(TERMS)):
        matrix[: degree + 1, degree] = chebyshev.cheb2poly(unit)
    return matrix[::-1]
