"""The path that an Orbit Ephemeris Message gives, about a model's centre and in ICRF axes."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.covariance import rounded_covariance
from ground.reading.oem import Covariance, Segment, read_oem
from ground.world.astro.arc import Arc, refined
from ground.world.astro.breaks import split_at_breaks
from ground.world.astro.centres import check_label
from ground.world.astro.conversion import Conversion
from ground.world.astro.epochs import EpochError, check_scale, dated, to_tdb
from ground.world.astro.frames import FIXED, frame_named, frame_notes, to_icrf
from ground.world.astro.trajectory import SLACK, Span, Trajectory, merged

RESAMPLED_WINDOW = 8  # for Lagrange's method; Hermite's takes half as many samples
ROUNDED_LABEL = 1.0  # s by which a segment's span may pass its states, its epochs being rounded


@dataclass(frozen=True, eq=False)
class _Piece:
    """A segment, in its own frame and about its own centre."""

    segment: Segment
    frame: str
    frozen: float | None  # the time of the frame's axes, where they are not those of each date
    centre: int
    arcs: list[Arc]


class OemPath:
    """A `PathSource`. No interpolation reaches across a segment's end, a burn or a gap."""

    def __init__(self, path: Path, conversion: Conversion) -> None:
        self.name, self._conversion = str(path), conversion
        segments = _read(path, *_version(path))
        with about(f"{path}: "):
            number, self.scale = segments[0].metadata["TIME_SYSTEM"]
            with about(f"line {number}: TIME_SYSTEM "):
                check_scale(self.scale)
            self.origin = 0.0
            self.origin = float(round(self._times(segments[0].epochs[:1], segments[0].lines)[0]))
            self._pieces = [self._piece(segment) for segment in segments]
        self.spans = merged((a.start, a.stop) for piece in self._pieces for a in piece.arcs)

    def over(self, first: float, last: float) -> Trajectory:
        arcs = [
            self._converted(piece, arc.cut(first, last))
            for piece in self._pieces
            for arc in piece.arcs
            if arc.start <= last and arc.stop >= first
        ]
        return Trajectory(self.name, self.origin, tuple(arcs), self.scale)

    def notes(self, span: Span) -> list[str]:
        """What was assumed in reading a part."""
        notes = []
        for piece in self._pieces:
            segment = piece.segment
            if not any(arc.start <= span[1] and arc.stop >= span[0] for arc in piece.arcs):
                continue
            notes += frame_notes(piece.frame, self.origin, span[1])
            notes += self._conversion.notes(piece.centre)
            if len(segment.states) < segment.window:
                notes.append(
                    f"The segment at line {segment.line} of {Path(self.name).name} has only "
                    f"{len(segment.states)} states, where its interpolation takes "
                    f"{segment.window}; a lower degree is used."
                )
        return list(dict.fromkeys(notes))

    def covariance(self, time: float) -> FloatArray | None:
        """The (6, 6) that the message gives at a time, if it gives one then."""
        for piece in reversed(self._pieces):
            for block in piece.segment.covariances:
                with about(f"{self.name}: the covariance of {block.epoch} "):
                    if abs(to_tdb([block.epoch], self.scale, self.origin)[0] - time) <= SLACK:
                        return self._turned(piece, block, time)
        return None

    def _turned(self, piece: _Piece, block: Covariance, time: float) -> FloatArray:
        from ground.reading.opm import ORBIT_AXES, from_orbit_axes

        if block.frame in ORBIT_AXES:
            turn = from_orbit_axes(block.frame, self._in_icrf(piece, time))
        else:
            with about("has a COV_REF_FRAME that "):
                frame = frame_named(block.frame or piece.frame)
            frozen = piece.frozen if frame == piece.frame else None
            turn = to_icrf(frame, self.origin, time if frozen is None else frozen)[0]
        matrix = turn @ rounded_covariance(block.matrix) @ turn.T
        return (matrix + matrix.T) / 2

    def _in_icrf(self, piece: _Piece, time: float) -> FloatArray:
        """The state about the segment's own centre, which its orbital axes refer to."""
        times = np.array([time])
        states = Trajectory(self.name, self.origin, tuple(piece.arcs), self.scale).states(times)
        return self._rotated(piece, times, states)[0]

    def _piece(self, segment: Segment) -> _Piece:
        metadata = segment.metadata
        with about(f"line {metadata['REF_FRAME'][0]}: REF_FRAME "):
            frame = frame_named(metadata["REF_FRAME"][1])
        with about(f"line {metadata['CENTER_NAME'][0]}: CENTER_NAME "):
            centre = self._conversion.code_of(metadata["CENTER_NAME"][1])
        dates = {
            key: self._times([text], [number])[0]
            for key, (number, text) in metadata.items()
            if key.endswith(("_TIME", "_EPOCH"))
        }
        times = self._times(segment.epochs, segment.lines)
        start, stop = self._usable(segment, times, dates)
        frozen = dates.get("REF_FRAME_EPOCH") if frame in ("MOD", "TOD", "TEME") else None
        # An epoch that is given twice has the states before and after a burn.
        edges = np.flatnonzero(np.diff(times) == 0) + 1
        arcs = [
            Arc(
                its, states, max(start, its[0]), min(stop, its[-1]), segment.hermite, segment.window
            )
            for its, states in zip(
                *(np.split(a, edges) for a in (times, segment.states)), strict=True
            )
        ]
        piece = _Piece(
            segment, frame, frozen, centre, [a for b in arcs for a in split_at_breaks(b)]
        )
        with about(f"line {metadata['CENTER_NAME'][0]}: "):
            check_label(
                centre,
                self.origin,
                times,
                lambda n: self._rotated(piece, times[n], segment.states[n]),
            )
        return piece

    def _usable(self, segment: Segment, times: FloatArray, dates: dict[str, float]) -> Span:
        if (back := np.diff(times) < 0).any():
            raise InputError(
                f"line {segment.lines[back.argmax() + 1]}: the epoch is earlier than the one "
                "before; sort the states, or begin another segment"
            )
        start = dates.get("USEABLE_START_TIME", dates.get("START_TIME", times[0]))
        stop = dates.get("USEABLE_STOP_TIME", dates.get("STOP_TIME", times[-1]))
        if stop > times[-1] + ROUNDED_LABEL:
            ended, promised = (dated(self.origin, time, self.scale) for time in (times[-1], stop))
            raise InputError(
                f"line {segment.lines[-1]}: the states end at {ended}, but the segment is said to "
                f"reach {promised}, so the file may be truncated; copy or export it again, or "
                "correct its STOP_TIME"
            )
        if max(start, times[0]) > min(stop, times[-1]):
            raise InputError(
                f"line {segment.line}: the segment's start and stop times leave none of its "
                "states usable; correct them"
            )
        return float(start), float(stop)

    def _times(self, stamps: list[str], lines: list[int]) -> FloatArray:
        try:
            return to_tdb(stamps, self.scale, self.origin)
        except EpochError as error:
            raise InputError(f"line {lines[error.index]}: the epoch {error}") from None

    def _rotated(self, piece: _Piece, times: FloatArray, states: FloatArray) -> FloatArray:
        if piece.frame in FIXED or piece.frozen is not None:
            return states @ to_icrf(piece.frame, self.origin, piece.frozen or 0.0)[0].T
        return np.einsum("iab,ib->ia", to_icrf(piece.frame, self.origin, times), states)

    def _converted(self, piece: _Piece, arc: Arc) -> Arc:
        """It is interpolated in the message's own frame, as its writer meant, and sampled anew."""
        code, kernels = self._conversion.code, self._conversion.kernels
        if piece.centre == code and (piece.frame in FIXED or piece.frozen is not None):
            return replace(arc, states=self._rotated(piece, arc.times, arc.states))
        inner = arc.times[(arc.times > arc.start + SLACK) & (arc.times < arc.stop - SLACK)]
        times = np.unique(np.r_[arc.start, inner, arc.stop])
        centre = kernels.relative(piece.centre, code, self.origin, (arc.start, arc.stop))

        def exact(times: FloatArray) -> FloatArray:
            return self._rotated(piece, times, arc.at(times)) + centre(times)

        window = RESAMPLED_WINDOW // (1 + arc.hermite)
        return refined(replace(arc, times=times, states=exact(times), window=window), exact)


def _version(path: Path) -> tuple[int, ...]:
    """What tells a file from its earlier contents."""
    try:
        status = path.stat()
    except OSError:
        return ()  # reading it says why
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=2)
def _read(path: Path, *_: int) -> list[Segment]:
    """A sweep reads the same file for each of its cases."""
    return read_oem(path)
