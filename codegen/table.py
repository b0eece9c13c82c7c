"""A gain schedule as the flight processor holds it: checked, and rounded to its precision."""

import hashlib
import json
import zlib
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codegen.place import Place, in_words, place_of
from ground.errors import InputError
from ground.points.arrays import BoolArray, FloatArray
from ground.problem.gain_schedule import GainSchedule
from ground.world.axis import Axis

RealArray = NDArray[np.floating[Any]]  # float32 or float64

PRECISIONS = ("float64", "float32")
# The largest image within these is shorter than 2³² bytes, which the loader relies on.
MAX_AXES = 64
MAX_NODES = 65535

_ARRAYS = ("times", "mean", "feedforward", "gain", "envelope")
_LABEL_NAME = 48  # letters of the name in a label, so that the epoch and centre fit after it


@dataclass(frozen=True)
class Table:
    """What a table image holds. Only the nodes that burn have more than a time."""

    design_id: str  # 16 hexadecimal digits
    conventions: int  # CRC-32 of the axes, units, frame and kind of control
    label: str  # the name and conventions, for people
    times: RealArray  # (nodes,)
    mean: RealArray  # (nodes - 1, nx)
    feedforward: RealArray  # (nodes - 1, nu)
    gain: RealArray  # (nodes - 1, nu, nx)
    whitening: RealArray  # (nodes - 1, nx (nx + 1) / 2), lower triangles by rows
    remainders: RealArray  # (nodes,), what rounding took from the times; or empty
    place: Place

    @property
    def version(self) -> int:
        """The earliest image format that can hold the table."""
        return 2 if self.remainders.size else 1

    @property
    def nodes(self) -> int:
        return len(self.times)

    @property
    def nx(self) -> int:
        return self.gain.shape[2]

    @property
    def nu(self) -> int:
        return self.gain.shape[1]

    @property
    def precision(self) -> str:
        return self.times.dtype.name

    @property
    def real_bytes(self) -> int:
        return self.times.itemsize

    @property
    def due(self) -> FloatArray:
        """(nodes,): the time of each node from node 0, as exactly as the table holds it."""
        return self.times.astype(float) + (self.remainders if self.remainders.size else 0)

    @property
    def values(self) -> RealArray:
        """Every number, in the image's order."""
        arrays = self.times, self.mean, self.feedforward, self.gain, self.whitening
        return np.concatenate([array.ravel() for array in (*arrays, self.remainders)])


@dataclass(frozen=True)
class Rounding:
    """Bounds on what the precision costs, at any node and any state within the envelope."""

    table: tuple[float, ...]  # on each burn axis, from rounding the table alone
    burn: tuple[float, ...]  # the same, with the state and the arithmetic rounded too
    time: float  # on an entry of `times`


def design_id(schedule: GainSchedule) -> str:
    """Sixteen hexadecimal digits that depend on all of a schedule, and not on the precision."""
    digest = hashlib.sha256(json.dumps([schedule.name, _conventions(schedule)]).encode())
    if schedule.placement.frame or schedule.placement.epoch:
        digest.update(json.dumps(in_words(schedule.placement)).encode())
    for name in _ARRAYS:
        digest.update(np.asarray(getattr(schedule, name), ">f8").tobytes())
    return digest.hexdigest()[:16].upper()


def make_table(schedule: GainSchedule, precision: str, may_burn: BoolArray | None = None) -> Table:
    """Round a schedule to `precision`, or raise InputError if it could not be flown so.

    `may_burn` (nodes - 1,) is true everywhere by default.
    """
    if precision not in PRECISIONS:
        raise InputError(f"the precision is {precision!r}; give {' or '.join(PRECISIONS)}")
    _check(schedule)

    def rounded(name: str, values: FloatArray) -> RealArray:
        with np.errstate(over="ignore"):
            result = np.array(values, precision, order="C")
        if not np.isfinite(result).all():
            raise InputError(
                f"{schedule.name}: {name} reaches {np.abs(values).max():.3g}, which overflows "
                f"{precision}; export in float64, or choose units that bring it nearer to 1"
            )
        return result

    times = rounded("times", schedule.times)
    if not (np.diff(times) > 0).all():
        raise InputError(
            f"{schedule.name}: the node times do not increase in {precision}; "
            "space the nodes further apart, or export in float64"
        )
    mean, gain = rounded("mean", schedule.mean[:-1]), rounded("gain", schedule.gain)
    # A mean of 4e5 km moves by up to 16 m in float32, which would bias every burn at its node.
    # The shift is known, so the feedforward takes it up. In float64 it is zero.
    feedforward = schedule.feedforward + _apply(gain, mean - schedule.mean[:-1])
    # Where the forces follow the calendar, a burn must keep its date. Other tables stay within
    # format 1, which every loader reads, and are flown at their rounded times.
    place = place_of(schedule)
    keeps_dates = schedule.placement.ephemeris and place.epoch is not None
    remainders = schedule.times - times if keeps_dates and precision != "float64" else np.zeros(0)
    return Table(
        design_id=design_id(schedule),
        conventions=zlib.crc32(_conventions(schedule).encode()),
        label=_label(schedule),
        times=times,
        mean=mean,
        feedforward=_marked(rounded("feedforward", feedforward), gain, may_burn),
        gain=gain,
        whitening=rounded("the inverse of the envelope", _whitening(schedule, precision)),
        remainders=remainders.astype(precision),
        place=place,
    )


def rounding(schedule: GainSchedule, table: Table) -> Rounding:
    """Bound the gap between the burns of `table` and those of the exact policy."""
    mean, gain = schedule.mean[:-1], table.gain.astype(float)
    reach = _reach(schedule)
    unit = float(np.finfo(table.precision).eps) / 2

    bias = table.feedforward - schedule.feedforward - _apply(gain, table.mean - mean)
    stored = np.abs(bias) + _apply(np.abs(gain - schedule.gain), reach)
    state = unit * (np.abs(mean) + reach)
    terms = np.abs(table.feedforward) + _apply(np.abs(gain), reach + 2 * state)
    whole = stored + _apply(np.abs(gain), state) + (table.nx + 3) * unit * terms
    return Rounding(
        table=tuple(stored.max(0).tolist()),
        burn=tuple(whole.max(0).tolist()),
        time=float(np.abs(table.times - schedule.times).max()),
    )


def _check(schedule: GainSchedule) -> None:
    nodes, nx, nu = len(schedule.times), len(schedule.states), len(schedule.controls)
    if not (2 <= nodes <= MAX_NODES and 1 <= nx <= MAX_AXES and 1 <= nu <= MAX_AXES):
        raise InputError(
            f"{schedule.name} has {nodes} nodes, {nx} states and {nu} controls; a table takes "
            f"2 to {MAX_NODES} nodes, and 1 to {MAX_AXES} states and controls"
        )
    shapes = (nodes,), (nodes, nx), (nodes - 1, nu), (nodes - 1, nu, nx), (nodes, nx, nx)
    for name, shape in zip(_ARRAYS, shapes, strict=True):
        array = getattr(schedule, name)
        if array.shape != shape:
            raise InputError(
                f"{schedule.name}: {name} has the shape {array.shape}, not {shape}; design again"
            )
        if not np.isfinite(array).all():
            raise InputError(f"{schedule.name}: {name} holds a NaN or an infinity; design again")


def _marked(feedforward: RealArray, gain: RealArray, may_burn: BoolArray | None) -> RealArray:
    """With −0 as the first number of each node that may not burn, and of no other empty node.

    The sequencer passes over those nodes. To any earlier loader or controller it is still zero.
    """
    empty = ~feedforward.any(axis=1) & ~gain.any(axis=(1, 2))
    feedforward[empty, 0] = 0.0 if may_burn is None else np.where(may_burn[empty], 0.0, -0.0)
    return feedforward


def _apply(matrices: RealArray, vectors: RealArray) -> RealArray:
    """Each node's matrix times its vector."""
    return (matrices * vectors[:, None]).sum(-1)


def _reach(schedule: GainSchedule) -> FloatArray:
    """(nodes - 1, nx): how far the envelope extends along each axis."""
    return np.sqrt(np.abs(np.diagonal(schedule.envelope[:-1], axis1=1, axis2=2)))


def _whitening(schedule: GainSchedule, precision: str) -> FloatArray:
    """Packed triangles W, where |W (state − mean)| ≤ 1 for each rounded state of the envelope.

    Feedback can flatten an envelope until it is thinner than the spacing of float32 numbers, and
    then rounding alone would put every state outside. So the envelope E is widened to hold its
    sum with the ellipsoid Q of rounding errors: (1 + p) E + (1 + 1/p) Q does, for any p > 0.
    """
    nx, reach = len(schedule.states), _reach(schedule)
    # The state and the mean each round by half a spacing; the second term covers the arithmetic.
    blur = float(np.finfo(precision).eps) * (np.abs(schedule.mean[:-1]) + 100 * reach)
    triangles = []
    for node, envelope in enumerate(schedule.envelope[:-1]):
        errors = nx * blur[node] ** 2
        exact = _inverse_root(envelope)
        if exact is None:
            raise InputError(
                f"{schedule.name}: the envelope at node {node} is not positive definite; "
                "design again"
            )
        # The p that widens least, held down so that the thick directions grow by 1% at most.
        p = min(float(np.sqrt(np.sum(exact**2 * errors))), 0.02)
        widened = _inverse_root((1 + p) * envelope + np.diag((1 + 1 / p) * errors))
        triangles.append((exact if widened is None else widened)[np.tril_indices(nx)])
    return np.array(triangles)


def _inverse_root(matrix: FloatArray) -> FloatArray | None:
    """The inverse of the Cholesky factor, or None where there is none.

    By symmetric elimination and not by LAPACK, whose last bits differ from one machine to the
    next: the same design must give the same CRC everywhere.
    """
    rest, inverse = np.array(matrix, float), np.eye(len(matrix))
    for k in range(len(matrix)):
        if not rest[k, k] > 0:
            return None
        root = np.sqrt(rest[k, k])
        column = rest[k + 1 :, k] / root
        inverse[k] /= root
        inverse[k + 1 :] -= np.outer(column, inverse[k])
        rest[k + 1 :, k + 1 :] -= np.outer(column, column)
    return inverse


def _conventions(schedule: GainSchedule) -> str:
    groups = schedule.states, schedule.controls
    axes = [[[axis.name, axis.unit or axis.acts_on] for axis in group] for group in groups]
    return json.dumps([*axes, schedule.time_unit, schedule.frame, bool(schedule.impulsive)])


def _label(schedule: GainSchedule) -> str:
    def listed(axes: tuple[Axis, ...]) -> str:
        runs = groupby(axes, lambda axis: axis.unit)
        return ", ".join(" ".join([*(a.name for a in run), unit]).strip() for unit, run in runs)

    parts = (
        schedule.name[:_LABEL_NAME],
        *in_words(schedule.placement),
        f"state {listed(schedule.states)}",
        f"{'impulse' if schedule.impulsive else 'held control'} {listed(schedule.controls)}",
        f"time {schedule.time_unit or 'without unit'}",
        f"frame {schedule.frame}",
    )
    return "; ".join(parts)
