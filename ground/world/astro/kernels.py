"""The user's SPK files laid over DE440, and paths sampled from them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.world.astro import de440
from ground.world.astro.arc import Arc, refined
from ground.world.astro.bodies import CODES, STAND_INS, name_of, standard_name
from ground.world.astro.trajectory import SLACK, Span, Trajectory, merged, require_cover

if TYPE_CHECKING:
    from ground.world.astro.spk import Segment

FIRST_SAMPLES = 9
LONGEST_CHAIN = 20

Chain = list["Segment | int"]  # towards the barycentre; a code stands for its link in DE440
Route = tuple[Chain, Chain]  # what is added, and what is taken away


def code_of(name: str) -> int | None:
    """NAIF's code of a body's name, or of a number written as text."""
    if (code := CODES.get(standard_name(name))) is not None:
        return code
    from ground.world.astro.spk import naif_code

    return naif_code(name)


class Kernels:
    """A body in any of the files is taken from them alone, and never from DE440 beyond their end.

    Where segments overlap the last one listed answers, as in SPICE.
    """

    def __init__(self, paths: Sequence[Path] = ()) -> None:
        self.paths = list(paths)
        self._segments: dict[int, list[Segment]] = {}
        for path in paths:
            from ground.world.astro.spk import read_segments

            for segment in read_segments(path):
                self._segments.setdefault(segment.target, []).append(segment)

    def targets(self, paths: Sequence[Path]) -> list[int]:
        """The bodies that some of the files hold."""
        return [code for code, its in self._segments.items() if any(s.path in paths for s in its)]

    def segments(self, code: int) -> "list[Segment]":
        return self._segments[code]

    def knows(self, code: int) -> bool:
        centres = {segment.centre for its in self._segments.values() for segment in its}
        return code in {0, *de440.PARENTS, *self._segments, *centres}

    def stands_in(self, code: int) -> bool:
        """Whether a planet's place is that of its system's barycentre."""
        return code in STAND_INS and code not in self._segments

    def spans(self, code: int, origin: float) -> list[Span]:
        return merged((s.start - origin, s.stop - origin) for s in self._segments[code])

    def answering(self, code: int, origin: float, span: Span) -> Iterator[tuple["Segment", Span]]:
        """Each of a body's segments with a part of a span for which it answers, in order."""
        ends = [end - origin for each in self._segments[code] for end in (each.start, each.stop)]
        pieces = pairwise(np.unique(np.clip([*span, *ends], *span)).tolist())
        for segment, group in groupby(pieces, lambda its: self._at(code, origin + sum(its) / 2)):
            if segment and (parts := list(group)):
                yield segment, (parts[0][0], parts[-1][1])

    def described(self, code: int) -> str:
        files = dict.fromkeys(str(segment.path) for segment in self._segments[code])
        return f"{name_of(code)} in {' and '.join(files)}"

    def relative(
        self, target: int, centre: int, origin: float, span: Span
    ) -> Callable[[FloatArray], FloatArray]:
        """A function that gives the states (n, 6) in ICRF axes at times within a span."""
        if not self._segments and {target, centre} <= {0, *de440.PARENTS}:
            return partial(de440.states, target, centre, origin)
        return self.sampled(target, centre, origin, span).states

    def sampled(
        self, target: int, centre: int, origin: float, span: Span, margin: float = 0.0
    ) -> Trajectory:
        """The path over all of a span, and as much of a margin about it as is covered.

        It has one arc for each change of segment. `origin` should be a whole number.
        """
        whole = self.known(target, centre, origin, (span[0] - margin, span[1] + margin))
        if not any(a - SLACK <= span[0] and span[1] <= b + SLACK for a, b in whole.spans):
            for start, stop, route in self._routes(target, centre, origin, span):
                if isinstance(route, int) and stop - start > SLACK:
                    self._refuse(route, origin, span)
        part = next((a, b) for a, b in whole.spans if a - SLACK <= span[0] <= b + SLACK)
        return whole.over(*part)

    def known(self, target: int, centre: int, origin: float, span: Span) -> Trajectory:
        """As `sampled`, over only those parts of a span in which the bodies are linked."""
        arcs = []
        for start, stop, route in self._routes(target, centre, origin, span):
            if not isinstance(route, int):
                exact = partial(_along, route, origin)
                times = np.unique(origin + np.linspace(start, stop, FIRST_SAMPLES)) - origin
                arcs.append(refined(Arc(times, exact(times), start, stop), exact))
        return Trajectory(name_of(target), origin, tuple(arcs))

    def _routes(
        self, target: int, centre: int, origin: float, span: Span
    ) -> Iterator[tuple[float, float, Route | int]]:
        """The start, the stop and the route of each part of a span that has its own."""
        first, last = origin + span[0] - 2 * SLACK, origin + span[1] + 2 * SLACK
        ends = [end for its in self._segments.values() for s in its for end in (s.start, s.stop)]
        edges = np.unique(np.clip([first, last, *ends, *de440.COVERAGE], first, last)).tolist()
        for route, group in groupby(
            pairwise(edges), lambda piece: self._route(target, centre, sum(piece) / 2)
        ):
            pieces = list(group)
            yield pieces[0][0] - origin, pieces[-1][1] - origin, route

    def _refuse(self, code: int, origin: float, span: Span) -> None:
        if code in self._segments:
            require_cover(self.described(code), self.spans(code, origin), span, origin, "TDB")
        elif code in de440.PARENTS:
            de440.require(origin, span)
        raise InputError(
            f"nothing places {name_of(code)} in the solar system; add an SPK that does to "
            "dynamics.spk"
        )

    def _route(self, target: int, centre: int, time: float) -> Route | int:
        """The links between two bodies at a time, or the body at which they give out."""
        (up, top), (down, other) = self._chain(target, time), self._chain(centre, time)
        if top != other:
            return top if top in self._segments or not other else other
        return [a for a in up if a not in down], [b for b in down if b not in up]

    def _at(self, code: int, time: float) -> "Segment | None":
        segments = reversed(self._segments.get(code, []))
        return next((each for each in segments if each.start <= time <= each.stop), None)

    def _chain(self, code: int, time: float) -> tuple[Chain, int]:
        """The links from a body for as far as they go, and the body that they reach."""
        chain: Chain = []
        while len(chain) < LONGEST_CHAIN:
            its = self._segments.get(code, [])
            if segment := self._at(code, time):
                chain.append(segment)
                code = segment.centre
            elif not its and code in de440.PARENTS and de440.COVERAGE[0] < time < de440.COVERAGE[1]:
                chain.append(code)
                code = de440.PARENTS[code]
            else:
                break
        return chain, code


def _along(route: Route, origin: float, seconds: FloatArray) -> FloatArray:
    total = np.zeros((len(seconds), 6))
    for sign, chain in zip((1, -1), route, strict=True):
        for link in chain:
            states = partial(de440.link, link) if isinstance(link, int) else link.states
            total += sign * states(origin, seconds)
    return total
