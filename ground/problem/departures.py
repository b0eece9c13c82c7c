"""Where a reference holds a burn, and where it does not follow the scenario's forces."""

from itertools import pairwise

import numpy as np

from ground.points.arrays import FloatArray
from ground.problem.reference_burns import Burn, finite_burns
from ground.world.astro.instant import Instant
from ground.world.astro.trajectory import SLACK, Trajectory
from ground.world.dynamics.model import Dynamics

# Less than this is the rounding of a file, or no concern of guidance: km, and km/s.
SMALL_DISTANCE, SMALL_SPEED = 0.1, 1e-6
SMALL_SHARE = 1e-5  # of the speed; metres of error show as this much at a close periapsis
LISTED_BURNS = 10


def departures(reference: Trajectory, dynamics: Dynamics, nodes: FloatArray) -> list[str]:
    """Sentences for the user. `nodes` holds their times."""
    zero = Instant(reference.origin, 0.0, reference.scale)
    span = float(nodes[0]), float(nodes[-1])
    found = finite_burns(reference, dynamics, span)
    for time, jump in reference.jumps(*span):
        distance, speed = np.linalg.norm(jump.reshape(2, 3), axis=1).tolist()
        found.append(Burn(time, time, speed, distance))
    burns = _joined(
        sorted(b for b in found if b.distance > SMALL_DISTANCE or b.speed > SMALL_SPEED)
    )
    largest = sorted(burns, key=lambda burn: -burn.speed)[:LISTED_BURNS]
    notes = [_described(burn, zero, nodes) for burn in sorted(largest)]
    if more := len(burns) - len(largest):
        total = sum(burn.speed for burn in burns)
        notes.append(f"The reference holds {more} smaller burns; all come to {_speed(total)}.")
    return notes + _drift(reference, dynamics, nodes, burns, zero)


def _joined(burns: list[Burn]) -> list[Burn]:
    """Those that touch, as one."""
    found: list[Burn] = []
    for burn in burns:
        if found and burn.start <= found[-1].end + 4 * SLACK:
            start, end, speed, distance = found.pop()
            burn = Burn(start, max(end, burn.end), speed + burn.speed, distance + burn.distance)
        found.append(burn)
    return found


def _described(burn: Burn, zero: Instant, nodes: FloatArray) -> str:
    start, end, speed, distance = burn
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
        if end - start > 4 * SLACK and not any(a < (start + end) / 2 < b for a, b, *_ in burns)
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
