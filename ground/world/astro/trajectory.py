"""A path through the solar system, in ICRF axes about one centre."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.world.astro.arc import Arc

# Times this close are the same. A span of TT differs from that of TDB by up to 3.3 ms.
SLACK = 5e-3
APSIS_AT_AN_END = 1.0  # s; an apsis no farther outside the path counts as being at its end
BISECTIONS = 40
LISTED_SPANS = 4  # in a message

Span = tuple[float, float]


class PathSource(Protocol):
    """A path that may be costly to convert, so that only a part is asked for."""

    @property
    def name(self) -> str: ...

    @property
    def origin(self) -> float: ...  # whole TDB seconds past J2000, from which the times count

    @property
    def scale(self) -> str: ...

    @property
    def spans(self) -> list[Span]: ...

    def over(self, first: float, last: float) -> "Trajectory":
        """The path wherever it is known within a span."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Where arcs overlap the later one answers, and at a burn's instant the state is before it."""

    name: str  # for messages, such as a file's
    origin: float  # TDB seconds past J2000, from which the times count
    arcs: tuple[Arc, ...]
    scale: str = "TDB"  # in which messages give dates

    def states(self, times: ArrayLike) -> FloatArray:
        """(n, 6), in km and km/s."""
        times = np.atleast_1d(np.asarray(times, float))
        owners, states = self._owners(times), np.empty((len(times), 6))
        if (owners < 0).any():
            self.require(times[owners < 0][0], times[owners < 0][0])
        for owner in np.unique(owners):
            states[owners == owner] = self.arcs[owner].at(times[owners == owner])
        return states

    def jumps(self, first: float, last: float) -> list[tuple[float, FloatArray]]:
        """Each time within a span at which one arc takes over, and how the state (6,) changes."""
        edges = np.unique([(arc.start, arc.stop) for arc in self.arcs])
        edges = edges[(edges >= first - SLACK) & (edges < last - SLACK)]
        edges = edges[np.diff(edges, prepend=-np.inf) > 2 * SLACK]
        owners = zip(edges, self._owners(edges), self._owners(edges + 4 * SLACK), strict=True)
        return [
            (float(time), np.subtract(*(self.arcs[n].at(np.array([time]))[0] for n in (new, old))))
            for time, old, new in owners
            if old != new and min(old, new) >= 0
        ]

    @property
    def spans(self) -> list[Span]:
        return merged((arc.start, arc.stop) for arc in self.arcs)

    def require(self, first: float, last: float) -> None:
        """Raise InputError unless the whole of a span is covered."""
        require_cover(self.name, self.spans, (first, last), self.origin, self.scale)

    def counted_from(self, origin: float) -> "Trajectory":
        shift = self.origin - origin
        arcs = (
            replace(arc, times=arc.times + shift, start=arc.start + shift, stop=arc.stop + shift)
            for arc in self.arcs
        )
        return replace(self, origin=origin, arcs=tuple(arcs))

    def over(self, first: float, last: float) -> "Trajectory":
        """The same states within a span, from only the samples that it needs."""
        arcs = (a.cut(first, last) for a in self.arcs if a.start <= last and a.stop >= first)
        return replace(self, arcs=tuple(arcs))

    def knots(self, first: float, last: float) -> FloatArray:
        """The ends of a span, and the samples and the ends of arcs within it."""
        found = [np.array([first, last])]
        for index, arc in enumerate(self.arcs):
            found += [arc.times[self._owners(arc.times) == index], np.array([arc.start, arc.stop])]
        return np.unique(np.clip(np.concatenate(found), first, last))

    def apsides(self, first: float, last: float, farthest: bool) -> FloatArray:
        """When the distance from the centre is greatest or least, to the millisecond of TDB."""

        def receding(times: FloatArray) -> FloatArray:
            states = self.states(times)
            return np.einsum("ia,ia->i", states[:, :3], states[:, 3:]) * (1 if farthest else -1)

        knots = self.knots(first, last)
        if len(knots) < 2:
            return np.zeros(0)
        rates = receding(knots)
        slopes = np.diff(rates)[[0, -1]] / np.diff(knots)[[0, -1]]
        rates[[0, -1]] += slopes * [-APSIS_AT_AN_END, APSIS_AT_AN_END]
        turns = np.flatnonzero((rates[:-1] > 0) & (rates[1:] <= 0))
        early, late = knots[turns], knots[turns + 1]
        for _ in range(BISECTIONS if turns.size else 0):
            middle = (early + late) / 2
            before = receding(middle) > 0
            early, late = np.where(before, middle, early), np.where(before, late, middle)
        fraction = self.origin % 1
        return np.round(early + fraction, 3) - fraction

    def _owners(self, times: FloatArray) -> np.ndarray:
        """The arc that answers at each time, or −1."""
        owners = np.full(len(times), -1)
        for opening in (-SLACK, SLACK):  # an arc yields its first instant to one that ends there
            for index, arc in enumerate(self.arcs):
                owners[(times >= arc.start + opening) & (times <= arc.stop + SLACK)] = index
        return owners


def merged(spans: Iterable[Span]) -> list[Span]:
    """The stretches of time that some span covers, in order."""
    found: list[Span] = []
    for start, stop in sorted(spans):
        if found and start <= found[-1][1] + 2 * SLACK:
            start, stop = found[-1][0], max(found.pop()[1], stop)
        found.append((float(start), float(stop)))
    return found


def require_cover(name: str, spans: list[Span], needed: Span, origin: float, scale: str) -> None:
    """Raise InputError unless one of the merged spans holds the needed one."""
    first, last = needed
    if any(start - SLACK <= first and last <= stop + SLACK for start, stop in spans):
        return
    from ground.world.astro.epochs import dated

    def during(start: float, stop: float) -> str:
        return " to ".join(dict.fromkeys(dated(origin, time, scale) for time in (start, stop)))

    if spans and spans[0][0] - SLACK <= first and last <= spans[-1][1] + SLACK:
        after = next(index for index, (start, _) in enumerate(spans) if start - SLACK > first)
        raise InputError(
            f"{name} has a gap from {during(spans[after - 1][1], spans[after][0])}, and the "
            f"scenario needs {during(first, last)}; fill the gap, or keep to one side of it"
        )
    covered = ", ".join(during(*span) for span in spans[:LISTED_SPANS]) or "none of that time"
    more = f" and more to {dated(origin, spans[-1][1], scale)}" if spans[LISTED_SPANS:] else ""
    raise InputError(
        f"{name} covers {covered}{more}, but the scenario needs {during(first, last)}; change "
        "the epochs, or give a file that covers them"
    )
