"""Convex models of functions of the points: what objectives and limits hand to a formulation.

Every objective and limit is a sum of terms. At a step of zero the terms have the function's true
value and gradient, so one description serves the merit and the subproblem.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ground.points.arrays import FloatArray
from ground.points.cloud import Cloud, mixed_jacobian

Kind = Literal["linear", "norm", "spectral", "square"]
Variable = Literal["states", "burns"]


@dataclass(frozen=True)
class Scales:
    """The sizes of the dispersions, which make the optimiser's numbers of order one."""

    state: FloatArray  # (nx,)
    burn: float
    span: int = 1  # how many segments make one time constant of the motion


@dataclass(frozen=True)
class Snapshot:
    """The points at one node, before its burn."""

    node: int
    states: Cloud
    estimates: Cloud  # the states as the controller is told them
    burns: Cloud | None  # as commanded; None at the last node
    time: float = 0.0
    normals: FloatArray | None = None  # (count, draws), of the segment that follows


@dataclass(frozen=True)
class Term:
    """A convex function of `value + jacobian · (the move of one node's states or burns)`.

    "linear" is the number itself, "norm" and "square" a vector's length and its square, and
    "spectral" a matrix's largest singular value.
    """

    kind: Kind
    node: int
    variable: Variable
    value: FloatArray
    jacobian: FloatArray  # value.shape + (count, n)
    burn_jacobian: FloatArray | None = None  # where a term in the states moves with the burns too

    @cached_property
    def size(self) -> float:
        return measure(self.kind, self.value)

    def times(self, factor: float) -> "Term":
        """The term multiplied by a number, which must be positive unless the term is linear."""
        factor = factor**0.5 if self.kind == "square" else factor
        also = None if self.burn_jacobian is None else self.burn_jacobian * factor
        value, jacobian = self.value * factor, self.jacobian * factor
        return replace(self, value=value, jacobian=jacobian, burn_jacobian=also)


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


def mean_term(kind: Kind, snapshot: Snapshot, variable: Variable, mix: FloatArray) -> Term:
    """A function of `mix @ mean`."""
    cloud = getattr(snapshot, variable)
    jacobian = mix[..., None, :] * cloud.weights[:, None]
    return Term(kind, snapshot.node, variable, mix @ cloud.mean, jacobian)


def root_term(kind: Kind, snapshot: Snapshot, variable: Variable, mix: FloatArray) -> Term:
    """A function of `mix @ Φ`, where Φ is a root of the covariance."""
    # A burn is linear in the estimate, whose basis stays sound where the gain is zero.
    projector = (snapshot.estimates if variable == "burns" else snapshot.states).projector
    value = mix @ getattr(snapshot, variable).deviations.T @ projector
    return Term(kind, snapshot.node, variable, value, mixed_jacobian(mix, projector))
