"""The path that SPK files give a spacecraft, about a model's centre and in ICRF axes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.text import quoted
from ground.world.astro.bodies import name_of
from ground.world.astro.centres import PROBES, check_label
from ground.world.astro.conversion import Conversion
from ground.world.astro.filling import Filler, Step, accuracy_notes, filled_arcs
from ground.world.astro.instant import Instant
from ground.world.astro.kernels import Kernels, code_of
from ground.world.astro.trajectory import SLACK, Span, Trajectory

PROBE_STEP = 10.0  # s over which the acceleration is taken
LISTED_BODIES = 8  # in a message


class SpkPath:
    """A `PathSource`."""

    scale, frame = "TDB", "ICRF"

    def __init__(self, paths: list[Path], target: str | int | None, conversion: Conversion) -> None:
        with about("spk: "):
            self._kernels = kernels = Kernels([*conversion.kernels.paths, *paths])
        self._paths = paths
        self._conversion = replace(conversion, kernels=kernels)
        self._target = _chosen(kernels.targets(paths), target)
        self.name = kernels.described(self._target)
        self.origin = float(round(kernels.spans(self._target, 0.0)[0][0]))
        self.spans = kernels.spans(self._target, self.origin)
        self.filler = Filler()
        segment = kernels.segments(self._target)[-1]
        starts = np.linspace(segment.start, segment.stop, PROBES, endpoint=False) - self.origin
        times = np.sort(np.r_[starts, starts + min(PROBE_STEP, (starts[1] - starts[0]) / 2)])
        with about(f"spk: {self.name}: "):
            check_label(
                segment.centre, self.origin, times, lambda n: segment.states(self.origin, times[n])
            )

    def over(self, first: float, last: float) -> Trajectory:
        arcs = [
            arc
            for start, stop in self.spans
            if start - SLACK <= last and stop + SLACK >= first
            for arc in self._part((max(start, first), min(stop, last))).arcs
        ]
        for steps, span in self._doubtful(first, last):
            arcs += filled_arcs(steps, span)
        return Trajectory(self.name, self.origin, tuple(arcs))

    def notes(self, span: Span) -> list[str]:
        """What was assumed in reading a part. One that is too inaccurate is refused."""
        steps = [step for its, _ in self._doubtful(*span) for step in its]
        names = " and ".join(path.name for path in self._paths)
        notes = self._conversion.notes(*(s.centre for s in self._kernels.segments(self._target)))
        return notes + accuracy_notes(steps, names, Instant(self.origin, 0.0, self.scale))

    def covariance(self, time: float) -> None:
        """An SPK holds none."""

    def _doubtful(self, first: float, last: float) -> Iterator[tuple[list[Step], Span]]:
        """For each stretch in which a table of states answers, the steps that are too long."""
        for segment, span in self._kernels.answering(self._target, self.origin, (first, last)):
            if table := segment.table(self.origin, *span):
                converted = partial(self._converted, segment.centre)
                yield self.filler.steps(segment, [table], span, converted), span

    def _converted(self, centre: int, step: Step) -> FloatArray:
        return step.states + self._conversion.origins(centre, self.origin, step.times)

    def _part(self, span: Span) -> Trajectory:
        return self._kernels.sampled(self._target, self._conversion.code, self.origin, span)


def _chosen(codes: list[int], target: str | int | None) -> int:
    """The body that is named, or else the only one, or else the only spacecraft."""
    held = ", ".join(map(name_of, codes[:LISTED_BODIES])) + (
        " and more" * (len(codes) > LISTED_BODIES)
    )
    if target is None:
        likely = [code for code in codes if code < 0] or codes
        if len(likely) > 1:
            raise InputError(f"object is missing; name one of those in the SPK: {held}")
        return likely[0]
    code = code_of(target) if isinstance(target, str) else target
    if code is None or code not in codes:
        raise InputError(
            f"object is {quoted(str(target))}, but the SPK holds {held}; give its code"
        )
    return code
