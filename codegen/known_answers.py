"""The self-test's vectors, worked out without a compiler so that they can judge one."""

from dataclasses import dataclass

import numpy as np

from codegen.place import MICROSECONDS
from codegen.table import RealArray, Table
from ground.errors import InputError

_RADII = np.array([0.5, 2.0])  # where the envelope's edge is 1


@dataclass(frozen=True)
class KnownAnswers:
    """Two states at each node that burns, and what IEEE 754 arithmetic makes of them."""

    states: RealArray  # (nodes - 1, 2, nx)
    burns: RealArray  # (nodes - 1, 2, nu)
    distances_squared: RealArray  # (nodes - 1, 2)
    dates: list[int]  # of every node, as `sgs_due` counts; empty without an epoch


def known_answers(table: Table) -> KnownAnswers:
    """The vectors for `table`. Raises InputError if they overflow its precision."""
    whitening = np.zeros((table.nodes - 1, table.nx, table.nx), table.precision)
    whitening[:, *np.tril_indices(table.nx)] = table.whitening
    with np.errstate(all="ignore"):
        states = (table.mean[:, None] + _offsets(whitening)).astype(table.precision)
        deviations = states - table.mean[:, None]
        burns = table.feedforward[:, None] + _sum(table.gain[:, None] * deviations[:, :, None])
        distances_squared = _sum(_sum(whitening[:, None] * deviations[:, :, None]) ** 2)
    if not (np.isfinite(burns).all() and np.isfinite(distances_squared).all()):
        raise InputError(
            f"states near the envelope overflow {table.precision} in the controller; "
            "export in float64, or choose units that bring states and burns nearer to 1"
        )
    return KnownAnswers(states, burns, distances_squared, _dates(table))


def node_counts(table: Table, unit: int = MICROSECONDS) -> list[int]:
    """The microseconds from node 0 to each node as the C counts them, with so many in a `unit`."""
    fraction, whole = np.modf(table.times)
    if table.remainders.size:
        fraction += table.remainders
    rests = fraction * unit + 0.5
    return [int(units) * unit + int(rest) for units, rest in zip(whole, rests, strict=True)]


def _dates(table: Table) -> list[int]:
    epoch = table.place.epoch
    return [] if epoch is None else [epoch + count for count in node_counts(table)]


def _offsets(whitening: RealArray) -> RealArray:
    """Deviations at `_RADII` that involve every axis, by forward substitution."""
    nx = whitening.shape[1]
    direction = (-1.0) ** np.arange(nx) * np.sqrt(np.arange(1, nx + 1) / (nx * (nx + 1) / 2))
    offsets = np.zeros((len(whitening), nx))
    for j in range(nx):
        offsets[:, j] = (direction[j] - _sum(whitening[:, j] * offsets)) / whitening[:, j, j]
    return _RADII[:, None] * offsets[:, None]


def _sum(terms: RealArray) -> RealArray:
    """Add along the last axis as the C does: from zero, in order, rounding each step."""
    total = np.zeros_like(terms[..., 0])
    for j in range(terms.shape[-1]):
        total += terms[..., j]
    return total
