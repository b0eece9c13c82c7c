"""Convex models of functions of the points: what objectives and limits hand to a formulation.

Every objective and limit is a sum of terms. At a step of zero the terms have the function's true
value and gradient, so one description serves the merit and the subproblem.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud

Kind = Literal["linear", "norm", "spectral", "square"]


@dataclass(frozen=True)
class Scales:
    """The sizes of the dispersions, which make the optimiser's numbers of order one."""

    state: FloatArray  # (nx,)
    burn: float
    span: int = 1  # how many segments make one time constant of the motion
    growth: float = 1.0  # of the errors to these sizes


@dataclass(frozen=True)
class Snapshot:
    """The points at one node, before its burn."""

    node: int
    states: Cloud
    estimates: Cloud  # the states as the controller is told them
    burns: Cloud | None  # as commanded; None at the last node

    def of_states(self, mix: FloatArray) -> "Observed":
        """The linear function `mix` (p, nx) of each point's state."""
        cloud = Cloud(self.states.points @ mix.T, self.states.weights)
        return Observed(self.node, cloud, self.states, mix, None)

    def of_burns(self, mix: FloatArray) -> "Observed":
        """Likewise, in the estimate's basis, which is sound even where the gain is zero."""
        assert self.burns is not None
        cloud = Cloud(self.burns.points @ mix.T, self.burns.weights)
        return Observed(self.node, cloud, self.estimates, None, mix)


@dataclass(frozen=True)
class Term:
    """A convex function of `value` plus a linear function of the moves of one node's points.

    "linear" is the number itself, "norm" and "square" a vector's length and its square, and
    "spectral" a matrix's largest singular value.
    """

    kind: Kind
    node: int
    value: FloatArray
    # (count, c). The term sees the moves only through these sums; None where it sees each one.
    projector: FloatArray | None
    by_states: FloatArray | None  # value.shape + (c, nx)
    by_burns: FloatArray | None  # value.shape + (c, nu)

    @cached_property
    def size(self) -> float:
        return measure(self.kind, self.value)

    def times(self, factor: float) -> "Term":
        """The term multiplied by a number, which must be positive unless the term is linear."""
        factor = factor**0.5 if self.kind == "square" else factor
        slopes = (None if each is None else each * factor for each in self.slopes)
        return Term(self.kind, self.node, self.value * factor, self.projector, *slopes)

    @property
    def slopes(self) -> tuple[FloatArray | None, FloatArray | None]:
        return self.by_states, self.by_burns

    def project(self, moves: FloatArray) -> FloatArray:
        """The sums (c, ...) of moves (count, ...)."""
        return moves if self.projector is None else np.tensordot(self.projector.T, moves, 1)

    def change(self, states: FloatArray, burns: FloatArray | None) -> FloatArray:
        """That of the value, for these moves of the points."""
        pairs = zip(self.slopes, (states, burns), strict=True)
        parts = (
            np.tensordot(a, self.project(b), 2) for a, b in pairs if a is not None and b is not None
        )
        return sum(parts, 0 * self.value)


@dataclass(frozen=True)
class Observed:
    """Some functions of the points at a node, from whose moments terms are made."""

    node: int
    cloud: Cloud  # (count, p)
    frame: Cloud  # whose whitened points span the cloud's
    by_states: FloatArray | None  # (p, nx), or (count, p, nx) for functions that are not linear
    by_burns: FloatArray | None  # (p, nu)

    def mean(self, kind: Kind, mix: FloatArray, constant: FloatArray | float = 0.0) -> Term:
        """A function of `mix @ mean + constant`."""
        first = np.eye(self.frame.moment_weights.shape[1], 1)
        return self._term(kind, mix @ self.cloud.mean + constant, mix[..., None, :] * first)

    def root(self, kind: Kind, mix: FloatArray, fixed: FloatArray | None = None) -> Term:
        """A function of `mix @ Φ`, where Φ is a root of the covariance, beside `fixed` columns."""
        value = mix @ self._root
        value = value if fixed is None else np.hstack([value, mix @ fixed])
        columns = np.eye(value.shape[1], self.frame.moment_weights.shape[1], 1)
        return self._term(kind, value, mix[:, None, None] * columns[..., None])

    def pointwise(self, value: FloatArray, jacobian: FloatArray) -> Term:
        """A linear term, from its derivative (count, p) by each of the cloud's points."""
        assert self.by_states is not None and self.by_burns is None
        slope = (jacobian[:, None] @ self.by_states)[:, 0]
        return Term("linear", self.node, value, None, slope, None)

    @cached_property
    def _root(self) -> FloatArray:
        return self.cloud.deviations.T @ self.frame.projector

    def _term(self, kind: Kind, value: FloatArray, slope: FloatArray) -> Term:
        """`slope` is by the cloud's mean and root, value.shape + (c, p)."""
        projector = self.frame.moment_weights
        if self.by_states is not None and self.by_states.ndim == 3:
            each = np.einsum("...ip,ipa->...ia", projector @ slope, self.by_states)
            return Term(kind, self.node, value, None, each, None)
        slopes = (None if by is None else slope @ by for by in (self.by_states, self.by_burns))
        return Term(kind, self.node, value, projector, *slopes)


def measure(kind: Kind, value: FloatArray) -> float:
    """A term's function at one value of its argument."""
    if kind == "linear":
        return float(value)
    if kind == "spectral":
        return float(np.linalg.svd(value, compute_uv=False)[0])
    square = float(np.vdot(value, value))
    return square if kind == "square" else square**0.5


def total(terms: list[Term]) -> float:
    return sum(term.size for term in terms)
