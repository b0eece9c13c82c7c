"""Conic arcs that join a departure to an arrival: of each revolution count and direction."""

from dataclasses import dataclass

import numpy as np

from ground.points.arrays import FloatArray, IntArray
from ground.steering.guess import kepler
from ground.steering.guess.kepler import direction, length
from ground.steering.guess.legs import Batch, Legs

MAX_ARCS = 12_000  # revolution counts are thinned to about this many in all, for speed
MIN_COUNTS = 4  # but each pair of ends keeps this many
ALIGNED = 0.2  # rad: ends this near to one line through the centre hardly fix a plane
BLENDS = np.linspace(0, 1, 5)  # from the departure's plane or heading to the arrival's
MISS_WEIGHT = 3.0  # ΔV for each unit of velocity by which an arc misses where no burn can mend it


@dataclass(frozen=True)
class Arcs(Batch):
    """Whole transfers: a leg from the start, an arc, and a leg to the target."""

    departure: Legs
    arrival: Legs
    velocity: FloatArray  # (count, 3), at the arc's start
    cost: FloatArray  # ΔV, with an estimate for what the arc misses by
    lowest: FloatArray  # the least distance from the centre


def join(gm: float, times: FloatArray, departures: Legs, arrivals: Legs) -> Arcs:
    """The arcs from each departure to the arrival beside it, which must be at a later node."""
    durations = times[arrivals.node] - times[departures.node]
    starts, ends = departures.state, _with_velocity(gm, departures.state, arrivals.state)
    found = _lambert_arcs(gm, starts, ends, durations), _closed_arcs(gm, starts, ends, durations)
    pair, leaving, reaching = (np.concatenate(part) for part in zip(*found, strict=True))
    departures, arrivals, durations = departures[pair], arrivals[pair], durations[pair]

    burn = length(leaving - departures.state[:, 3:])
    arrival_burn = length(np.nan_to_num(reaching[:, 3:] - arrivals.state[:, 3:]))
    arrival_burn *= np.where(arrivals.node == len(times) - 1, MISS_WEIGHT, 1)
    # A burn about a radian earlier moves an arc's end by its size over the angular rate.
    rate = np.maximum(length(reaching[:, 3:]) / length(reaching[:, :3]), 1 / durations)
    miss = rate * length(reaching[:, :3] - arrivals.state[:, :3])
    cost = departures.cost + burn + miss + arrival_burn + arrivals.cost
    lowest = kepler.least_radius(gm, np.c_[departures.state[:, :3], leaving], reaching, durations)
    lowest = np.minimum.reduce([departures.lowest, lowest, arrivals.lowest])
    return Arcs(departures, arrivals, leaving, cost, lowest)[np.isfinite(cost)]


def _with_velocity(gm: float, starts: FloatArray, ends: FloatArray) -> FloatArray:
    """The arrivals, on a circular orbit near the departure's plane where they are left free."""
    position = ends[:, :3]
    heading = direction(np.cross(np.cross(starts[:, :3], starts[:, 3:]), position))
    circular = np.c_[position, heading * np.sqrt(gm / length(position))[:, None]]
    return np.where(np.isfinite(ends), ends, circular)


def _lambert_arcs(
    gm: float, starts: FloatArray, ends: FloatArray, durations: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Each arc's pair, its velocity on leaving and its state on arriving."""
    pair, normals = _planes(starts, ends)
    starts, ends, durations = starts[pair], ends[pair], durations[pair]
    aims = ends[:, :3] - normals * np.sum(normals * ends[:, :3], axis=1, keepdims=True)
    aims = direction(aims) * length(ends[:, :3])[:, None]
    plane, revolutions = _revolutions(gm, starts, ends, durations)
    twice = revolutions > 0
    second = np.arange(len(plane) + twice.sum()) >= len(plane)
    plane, revolutions = np.r_[plane, plane[twice]], np.r_[revolutions, revolutions[twice]]
    geometry = starts[plane, :3], aims[plane], normals[plane]
    leaving, reaching = kepler.lambert(gm, *geometry, durations[plane], revolutions, second)
    return pair[plane], leaving, np.c_[aims[plane], reaching]


def _planes(starts: FloatArray, ends: FloatArray) -> tuple[IntArray, FloatArray]:
    """Pairs and normals: both ways round, and for aligned ends, planes between the two orbits'."""
    outward = direction(starts[:, :3])
    through = np.cross(outward, direction(ends[:, :3]))
    aligned = np.flatnonzero(length(through) < ALIGNED)
    poles = [direction(np.cross(each[aligned, :3], each[aligned, 3:])) for each in (starts, ends)]
    pair = np.r_[np.tile(np.arange(len(starts)), 2), np.tile(aligned, len(BLENDS))]
    normals = np.r_[through, -through, _blends(*poles)]
    normals -= outward[pair] * np.sum(normals * outward[pair], axis=1, keepdims=True)
    defined = length(normals) > 1e-9
    return pair[defined], direction(normals[defined])


def _revolutions(
    gm: float, starts: FloatArray, ends: FloatArray, durations: FloatArray
) -> tuple[IntArray, IntArray]:
    """Indices and counts: all that fit in the time or, if too many, those near the orbits' own."""
    sides = length(starts[:, :3]) + length(ends[:, :3]) + length(ends[:, :3] - starts[:, :3])
    most = np.floor(durations * np.sqrt(gm / (sides / 4) ** 3) / (2 * np.pi))
    own = kepler.mean_motion(gm, np.array([starts, ends])) * durations / (2 * np.pi)
    number = max(MAX_ARCS // max(len(starts), 1), MIN_COUNTS)
    number = min(number, int(most.max(initial=0)) + 1)
    fewest = np.minimum(own.min(axis=0) - number / 2, most + 1 - number).clip(0).round()
    most = np.minimum(np.maximum(own.max(axis=0) + 1, fewest + number - 1), most)
    counts = np.linspace(fewest, most, number, axis=1).round().astype(int)
    index, choice = np.nonzero(np.diff(counts, prepend=-1))
    return index, counts[index, choice]


def _closed_arcs(
    gm: float, starts: FloatArray, ends: FloatArray, durations: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """As `_lambert_arcs`, for whole orbits that return to their start, where Lambert's fail."""
    near = np.flatnonzero(length(ends[:, :3] - starts[:, :3]) < ALIGNED * length(starts[:, :3]))
    headings = direction(_blends(direction(starts[near, 3:]), direction(ends[near, 3:])))
    pair = np.tile(near, len(BLENDS))
    plane, revolutions = _revolutions(gm, starts[pair], ends[pair], durations[pair])
    pair, rate = pair[plane], 2 * np.pi * revolutions / durations[pair[plane]]
    squares = 2 * gm / length(starts[pair, :3]) - (gm * rate) ** (2 / 3)
    possible = (squares > 0) & (revolutions > 0)
    pair, velocity = pair[possible], headings[plane[possible]] * np.sqrt(squares[possible, None])
    return pair, velocity, np.c_[starts[pair, :3], velocity]


def _blends(first: FloatArray, last: FloatArray) -> FloatArray:
    return np.concatenate([first + share * (last - first) for share in BLENDS])
