"""Where a reference holds a burn, and where it does not follow the scenario's forces."""

from itertools import pairwise

import numpy as np

from ground.points.arrays import FloatArray
from ground.world.astro.instant import Instant
from ground.world.astro.trajectory import SLACK, Trajectory
from ground.world.dynamics.model import Dynamics

# Less than this is the rounding of a file, or no concern of guidance: km, and km/s.
SMALL_DISTANCE, SMALL_SPEED = 0.1, 1e-6
SMALL_SHARE = 1e-5  # of the speed; metres of error show as this much at a close periapsis
# A burn's acceleration is this many times what the forces usually leave unexplained nearby.
BURN_CONTRAST = 30.0
# A gravity field that the model lacks leaves less than this share of the pull unexplained at a
# body's surface, and the share falls with the square of the distance.
FIELD_SHARE = 5e-3
NEARBY = 50  # steps on each side
LISTED_BURNS = 10
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(3)

Burn = tuple[float, float, FloatArray]  # its start and end, and the change of state (6,)


def departures(reference: Trajectory, dynamics: Dynamics, nodes: FloatArray) -> list[str]:
    """Sentences for the user. `nodes` holds their times."""
    zero = Instant(reference.origin, 0.0, reference.scale)
    jumps = [(time, time, jump) for time, jump in reference.jumps(nodes[0], nodes[-1])]
    found = [
        burn for burn in (*jumps, *_long_burns(reference, dynamics, nodes)) if _counts(burn[2])
    ]
    burns = _joined(sorted(found, key=lambda burn: burn[0]))
    largest = sorted(burns, key=lambda burn: -np.linalg.norm(burn[2][3:]))[:LISTED_BURNS]
    notes = [_described(burn, zero, nodes) for burn in sorted(largest, key=lambda burn: burn[0])]
    if more := len(burns) - len(largest):
        total = sum(float(np.linalg.norm(burn[2][3:])) for burn in burns)
        notes.append(f"The reference holds {more} smaller burns; all come to {_speed(total)}.")
    return notes + _drift(reference, dynamics, nodes, burns, zero)


def _counts(change: FloatArray) -> bool:
    distance, speed = np.linalg.norm(change.reshape(2, 3), axis=1)
    return bool(distance > SMALL_DISTANCE or speed > SMALL_SPEED)


def _long_burns(reference: Trajectory, dynamics: Dynamics, nodes: FloatArray) -> list[Burn]:
    """The steps in which the velocity changes by far more than the forces explain."""
    knots = reference.knots(nodes[0], nodes[-1])
    starts, ends = knots[:-1] + 2 * SLACK, knots[1:]  # which leaves out the jumps
    starts, ends = starts[ends > starts + SLACK], ends[ends > starts + SLACK]
    if not len(starts):
        return []
    halves = (ends - starts)[:, None] / 2
    times = (starts[:, None] + halves * (1 + _PLACES)).ravel()
    pulls = dynamics.rates(reference.states(times), times).reshape(len(starts), -1, 6)
    changes = reference.states(ends) - reference.states(starts) - halves * (_WEIGHTS @ pulls)
    changes[:, :3] = 0
    sizes = np.linalg.norm(changes, axis=1) / (ends - starts)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(sizes, NEARBY, "reflect"), 2 * NEARBY + 1
    )
    stands_out = sizes > BURN_CONTRAST * np.median(windows, axis=1)
    middles = starts + halves[:, 0]
    places = reference.states(middles)[:, :3]
    near = sum(
        (body.radius / np.linalg.norm(places - body.centre(middles), axis=1)) ** 2
        for body in dynamics.surfaces
    )
    field = FIELD_SHARE * near * np.linalg.norm(pulls[:, 1, 3:], axis=1)
    steps = np.flatnonzero(stands_out & (sizes > field))
    return _joined([(starts[n] - 2 * SLACK, ends[n], changes[n]) for n in steps])


def _joined(burns: list[Burn]) -> list[Burn]:
    """Those that touch, as one."""
    found: list[Burn] = []
    for start, end, change in burns:
        if found and start <= found[-1][1] + 4 * SLACK:
            start, last, earlier = found.pop()
            end, change = max(end, last), earlier + change
        found.append((start, end, change))
    return found


def _described(burn: Burn, zero: Instant, nodes: FloatArray) -> str:
    start, end, change = burn
    distance, speed = np.linalg.norm(change.reshape(2, 3), axis=1)
    when = (
        f"at {zero.later(start)}"
        if start == end
        else f"from {zero.later(start)} to {zero.later(end)}"
    )
    node = int(np.abs(nodes - (start + end) / 2).argmin())
    if start - SLACK <= nodes[node] <= end + SLACK:
        where = f"at node {node}"
    else:
        before = int(np.searchsorted(nodes, start)) - 1
        where = f"between nodes {before} and {before + 1}, where the design cannot fire"
    parts = [f"a burn of {_speed(speed)}"] if speed > SMALL_SPEED else []
    parts += [f"a jump of {distance:.3g} km"] if distance > SMALL_DISTANCE else []
    return f"The reference holds {' and '.join(parts)} {when}, {where}."


def _drift(
    reference: Trajectory, dynamics: Dynamics, nodes: FloatArray, burns: list[Burn], zero: Instant
) -> list[str]:
    """How far a coast from the reference strays from it, between each node or burn and the next."""
    edges = np.unique(
        np.clip([*nodes, *(t for burn in burns for t in burn[:2])], nodes[0], nodes[-1])
    )
    coasts = [
        (start + 2 * SLACK, end)
        for start, end in pairwise(edges.tolist())
        if end - start > 4 * SLACK and not any(a < (start + end) / 2 < b for a, b, _ in burns)
    ]
    if not coasts:
        return []
    firsts, lasts = (reference.states(times) for times in np.transpose(coasts))
    flown = [dynamics.propagate(s[None], *span)[0] for s, span in zip(firsts, coasts, strict=True)]
    misses = np.nan_to_num(np.linalg.norm((flown - lasts).reshape(-1, 2, 3), axis=2), nan=np.inf)
    allowed = SMALL_SPEED + SMALL_SHARE * np.linalg.norm(lasts[:, 3:], axis=1)
    if not (strays := (misses[:, 0] > SMALL_DISTANCE) | (misses[:, 1] > allowed)).any():
        return []
    worst = int(misses[:, 0].argmax())
    start, end = (zero.later(time) for time in np.subtract(coasts[worst], (2 * SLACK, 0)))
    return [
        f"The reference does not follow the scenario's forces on {strays.sum()} of its "
        f"{len(coasts)} coasts. The worst, from {start} to {end}, misses it by "
        f"{misses[worst, 0]:.3g} km and {_speed(misses[worst, 1])}. Following it costs fuel; "
        "check the bodies, the gravity field, radiation pressure and drag."
    ]


def _speed(value: float) -> str:
    return f"{1e3 * value:.4g} m/s"
