"""Builds a `ConicProgram` from affine rows, in second-order cones only."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ground.convex.conic import ConicProgram
from ground.convex.terms import Kind, measure
from ground.points.arrays import FloatArray, IntArray


class Affine(NamedTuple):
    """values · x[columns] + offset"""

    columns: IntArray
    values: FloatArray
    offset: float = 0.0


def combine(*parts: tuple[float, Affine], constant: float = 0.0) -> Affine:
    """A weighted sum of affine rows."""
    return Affine(
        np.concatenate([row.columns for _, row in parts]),
        np.concatenate([factor * row.values for factor, row in parts]),
        constant + sum(factor * row.offset for factor, row in parts),
    )


@dataclass(frozen=True)
class Convex:
    """A term in the subproblem's variables: a convex function of value + slope @ x[columns]."""

    kind: Kind
    value: FloatArray
    slope: FloatArray  # value.shape + (columns,)
    columns: IntArray

    def at(self, x: FloatArray) -> float:
        return measure(self.kind, self.value + self.slope @ x[self.columns])

    def gradient(self, x: FloatArray) -> FloatArray:
        value = self.value + self.slope @ x[self.columns]
        if self.kind == "linear":
            return self.slope
        if self.kind == "spectral":
            left, _, right = np.linalg.svd(value)
            direction = np.outer(left[:, 0], right[0])
        else:
            direction = value * (2 if self.kind == "square" else 1 / (self.at(x) or 1))
        return np.tensordot(direction, self.slope, value.ndim)


class Builder:
    def __init__(self) -> None:
        self._curvature: list[float] = []
        self._cost: list[Affine] = []
        self._equalities: list[Affine] = []
        self._inequalities: list[Affine] = []
        self._cones: list[list[Affine]] = []

    @property
    def size(self) -> int:
        return len(self._curvature)

    def variables(self, count: int, curvature: float = 0.0) -> IntArray:
        """New variables, each of which costs ½·curvature·x²."""
        self._curvature += [curvature] * count
        return np.arange(self.size - count, self.size)

    def variable(self, curvature: float = 0.0) -> Affine:
        return Affine(self.variables(1, curvature), _ONE)

    def zero(self, *rows: Affine) -> None:
        self._equalities += rows

    def nonnegative(self, *rows: Affine) -> None:
        self._inequalities += rows

    def pay(self, row: Affine, weight: float = 1.0) -> None:
        self._cost.append(Affine(row.columns, weight * row.values))

    def minimise(self, term: Convex) -> None:
        if term.kind != "square":
            self.pay(self.bound(term))
            return
        for row in rows_of(term.value, term.slope, term.columns):
            self.zero(combine((1, row), (-1, self.variable(2.0))))

    def bound(self, term: Convex) -> Affine:
        """A row that is at least the term, and can equal it at x = 0."""
        if term.kind == "spectral":
            # In its own singular vectors the reference is diagonal, and the block bound is tight.
            left, _, right = np.linalg.svd(term.value)
            slope = right @ np.tensordot(left, term.slope, (0, 0))
            return self._spectral(left.T @ term.value @ right.T, slope, term.columns)
        rows = rows_of(term.value, term.slope, term.columns)
        return rows[0] if term.kind == "linear" else self._norm(rows)

    def _norm(self, rows: Sequence[Affine]) -> Affine:
        length = self.variable()
        self._cones.append([length, *rows])
        return length

    def _spectral(self, value: FloatArray, slope: FloatArray, columns: IntArray) -> Affine:
        """A matrix's norm is at most that of the 2×2 matrix of the norms of its blocks."""

        def block(index: tuple[slice | int, slice | int]) -> list[Affine]:
            return rows_of(value[index], slope[index], columns)

        height, width = value.shape
        if min(height, width) == 1:
            return self._norm(block(np.s_[:, :]))
        if width > height:
            # ‖[A B]‖² ≤ ‖A‖² + ‖B‖², so turning into the null space costs nothing to first order.
            square = self._spectral(value[:, :height], slope[:, :height], columns)
            return self._norm([square, *block(np.s_[:, height:])])
        a, b, c = (self._norm(block(part)) for part in (np.s_[0, 0], np.s_[0, 1:], np.s_[1:, 0]))
        d = self._spectral(value[1:, 1:], slope[1:, 1:], columns)
        rotation = self._norm([combine((1, a), (1, d)), combine((1, b), (-1, c))])
        reflection = self._norm([combine((1, a), (-1, d)), combine((1, b), (1, c))])
        return combine((0.5, rotation), (0.5, reflection))

    def program(self) -> ConicProgram:
        cones = sorted(self._cones, key=len)
        rows = [*self._equalities, *self._inequalities, *(row for cone in cones for row in cone)]
        count = self.size
        ends = np.cumsum([0, *(len(row.columns) for row in rows)])
        values, columns = (np.concatenate([row[part] for row in rows]) for part in (1, 0))
        matrix = sparse.csr_array((values, columns, ends), shape=(len(rows), count))
        matrix.sum_duplicates()
        cost = np.zeros(count)
        for row in self._cost:
            np.add.at(cost, row.columns, row.values)
        return ConicProgram(
            curvature=np.array(self._curvature),
            cost=cost,
            matrix=matrix,
            offset=np.array([row.offset for row in rows], float),
            equalities=len(self._equalities),
            inequalities=len(self._inequalities),
            cones=tuple(map(len, cones)),
        )


def rows_of(value: FloatArray, slope: FloatArray, columns: IntArray) -> list[Affine]:
    """One row for each entry of `value`."""
    slopes = slope.reshape(np.size(value), len(columns))
    return [Affine(columns, *row) for row in zip(slopes, np.ravel(value).tolist(), strict=True)]


_ONE = np.ones(1)
