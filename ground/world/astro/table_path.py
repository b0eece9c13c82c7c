"""The path that a file's table of states gives, about a model's centre and in ICRF axes."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ground.errors import about
from ground.points.arrays import FloatArray
from ground.reading.covariance import rounded_covariance
from ground.reading.frame_names import unused_epoch_notes
from ground.reading.horizons import read_horizons
from ground.reading.oem import read_oem
from ground.reading.segments import MAX_BYTES, Covariance, Segment
from ground.reading.stk import read_stk
from ground.reading.text import read_text
from ground.world.astro.arc import Arc, refined
from ground.world.astro.conversion import Conversion
from ground.world.astro.dated_segment import DatedSegment, dated_segment, segment_origin
from ground.world.astro.epochs import to_tdb
from ground.world.astro.filling import Filler, Step, accuracy_notes, filled_arcs
from ground.world.astro.frames import ORBIT_AXES, frame_named, frame_notes, from_orbit_axes, to_icrf
from ground.world.astro.instant import Instant
from ground.world.astro.trajectory import SLACK, Span, Trajectory, merged

RESAMPLED_WINDOW = 8  # for Lagrange's method; Hermite's takes half as many samples


class TablePath:
    """A `PathSource`. No interpolation reaches across a segment's end or a burn."""

    def __init__(self, path: Path, kind: str, conversion: Conversion) -> None:
        """`kind` is the name of the file's format."""
        self.name, self._conversion = str(path), conversion
        segments = _read(path, kind, *_version(path))
        with about(f"{path}: "):
            self.scale, self.origin = segments[0].scale.value, segment_origin(segments[0])
            self._parts = [dated_segment(each, self.origin, conversion) for each in segments]
        self.frame = self._parts[0].frame
        self.spans = merged((arc.start, arc.stop) for part in self._parts for arc in part.arcs)
        self.filler = Filler()

    def over(self, first: float, last: float) -> Trajectory:
        arcs = []
        for part in self._parts:
            for run in part.runs:
                span = max(first, run[0].start), min(last, run[-1].stop)
                if within := [arc for arc in run if arc.start <= last and arc.stop >= first]:
                    arcs += [self._converted(part, arc.cut(first, last)) for arc in within]
                    arcs += filled_arcs(self._doubtful(part, run, span), span)
        return Trajectory(self.name, self.origin, tuple(arcs), self.scale)

    def notes(self, span: Span) -> list[str]:
        """What was assumed in reading a part. One that is too inaccurate is refused."""
        notes, steps, name = [], list[Step](), Path(self.name).name
        for part in self._parts:
            segment = part.segment
            if not any(arc.start <= span[1] and arc.stop >= span[0] for arc in part.arcs):
                continue
            notes += frame_notes(part.frame, self.origin, span)
            notes += self._conversion.notes(part.centre)
            if (date := segment.dates.get("frame")) and part.held is None:
                notes += unused_epoch_notes(part.frame, date.value)
            if len(segment.states) < segment.window:
                notes.append(
                    f"The segment at line {segment.line} of {name} has only "
                    f"{len(segment.states)} states, where its interpolation takes "
                    f"{segment.window}; a lower degree is used."
                )
            start, stop = part.arcs[0].start, part.arcs[-1].stop  # over which it now answers
            steps = [step for step in steps if not start < step.times.mean() < stop]
            steps += [step for run in part.runs for step in self._doubtful(part, run, span)]
        notes += accuracy_notes(steps, name, Instant(self.origin, 0.0, self.scale))
        return list(dict.fromkeys(notes))

    def covariance(self, time: float) -> FloatArray | None:
        """The (6, 6) that the file gives at a time, if it gives one then."""
        for part in reversed(self._parts):
            for block in part.segment.covariances:
                with about(f"{self.name}: the covariance of {block.epoch} "):
                    if abs(to_tdb([block.epoch], self.scale, self.origin)[0] - time) <= SLACK:
                        return self._turned(part, block, time)
        return None

    def _turned(self, part: DatedSegment, block: Covariance, time: float) -> FloatArray:
        if block.frame in ORBIT_AXES:  # which refer to the state about the segment's own centre
            times = np.array([time])
            states = Trajectory(self.name, self.origin, part.arcs, self.scale).states(times)
            turn = from_orbit_axes(block.frame, part.in_icrf(times, states)[0])
        else:
            with about("has a COV_REF_FRAME that "):
                frame = frame_named(block.frame or part.frame)
            held = part.held if frame == part.frame else None
            turn = to_icrf(frame, self.origin, time if held is None else held)[0]
        matrix = turn @ rounded_covariance(block.matrix) @ turn.T
        return (matrix + matrix.T) / 2

    def _doubtful(self, part: DatedSegment, run: tuple[Arc, ...], span: Span) -> list[Step]:
        def converted(step: Step) -> FloatArray:
            shift = self._conversion.origins(part.centre, self.origin, step.times)
            return part.in_icrf(step.times, step.states) + shift

        return self.filler.steps(part, run, span, converted)

    def _converted(self, part: DatedSegment, arc: Arc) -> Arc:
        """It is interpolated in the file's own frame, as its writer meant, and sampled anew."""
        code, kernels = self._conversion.code, self._conversion.kernels
        if part.centre == code and part.is_still:
            return replace(arc, states=part.in_icrf(arc.times, arc.states))
        inner = arc.times[(arc.times > arc.start + SLACK) & (arc.times < arc.stop - SLACK)]
        times = np.unique(np.r_[arc.start, inner, arc.stop])
        centre = kernels.relative(part.centre, code, self.origin, (arc.start, arc.stop))

        def exact(times: FloatArray) -> FloatArray:
            return part.in_icrf(times, arc.at(times)) + centre(times)

        window = RESAMPLED_WINDOW // (1 + arc.hermite)
        return refined(replace(arc, times=times, states=exact(times), window=window), exact)


def _version(path: Path) -> tuple[int, ...]:
    """What tells a file from its earlier contents."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=2)
def _read(path: Path, kind: str, *_: int) -> list[Segment]:
    """A sweep reads the same file for each of its cases."""
    text = read_text(path, MAX_BYTES)
    with about(f"{path}: "):
        return {"OEM": read_oem, "STK": read_stk, "Horizons": read_horizons}[kind](text)
