"""A file's segment with its dates, frame and centre made sense of."""

from dataclasses import dataclass

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.frame_names import OF_DATE, has_own_epoch
from ground.reading.segments import Segment
from ground.world.astro.arc import Arc
from ground.world.astro.breaks import split_at_jumps
from ground.world.astro.centres import check_label
from ground.world.astro.conversion import Conversion
from ground.world.astro.epochs import EpochError, check_scale, dated, to_tdb
from ground.world.astro.frames import FIXED, frame_named, to_icrf
from ground.world.astro.trajectory import Span

ROUNDED_LABEL = 1.0  # s by which a segment's span may pass its states, its epochs being rounded


@dataclass(frozen=True, eq=False)
class DatedSegment:
    """Its states are still in its own frame and about its own centre."""

    segment: Segment
    origin: float  # TDB seconds past J2000, from which the times count
    frame: str
    held: float | None  # the time of the frame's axes, where they are not those of each date
    centre: int
    # Runs end where an epoch is given twice. Within one, arcs meet at the jumps that were found.
    runs: tuple[tuple[Arc, ...], ...]

    @property
    def arcs(self) -> tuple[Arc, ...]:
        return tuple(arc for run in self.runs for arc in run)

    @property
    def is_still(self) -> bool:
        """Whether its axes are the same at every time."""
        return self.frame in FIXED or self.held is not None

    def in_icrf(self, times: FloatArray, states: FloatArray) -> FloatArray:
        if self.is_still:
            return states @ to_icrf(self.frame, self.origin, self.held or 0.0)[0].T
        return np.einsum("iab,ib->ia", to_icrf(self.frame, self.origin, times), states)


def segment_origin(segment: Segment) -> float:
    """Whole TDB seconds past J2000, near the first state."""
    with about(segment.scale.place):
        check_scale(segment.scale.value)
    return float(round(_times(segment, segment.epochs[:1], segment.lines, 0.0)[0]))


def dated_segment(segment: Segment, origin: float, conversion: Conversion) -> DatedSegment:
    with about(segment.frame.place):
        frame = frame_named(segment.frame.value)
    with about(segment.centre.place):
        centre = conversion.code_of(segment.centre.value)
    dates = {
        key: float(_times(segment, [entry.value], [entry.line], origin)[0])
        for key, entry in segment.dates.items()
    }
    if has_own_epoch(segment.frame.value) and "frame" not in dates:
        raise InputError(
            f"{segment.frame.place}is {segment.frame.value}, but the epoch of those axes is not "
            "given; add REF_FRAME_EPOCH to an OEM, or CoordinateSystemEpoch to an STK file"
        )
    elapsed = 0.0 if segment.elapsed is None else segment.elapsed
    times = _times(segment, segment.epochs, segment.lines, origin, elapsed)
    start, stop = _usable(segment, origin, times, dates)
    # An epoch that is given twice has the states before and after a burn.
    edges = np.flatnonzero(np.diff(times) == 0) + 1
    arcs = (
        Arc(its, states, max(start, its[0]), min(stop, its[-1]), segment.hermite, segment.window)
        for its, states in zip(*(np.split(a, edges) for a in (times, segment.states)), strict=True)
    )
    runs = tuple(run for arc in arcs if (run := tuple(split_at_jumps(arc))))
    held = dates.get("frame") if frame in OF_DATE else None
    found = DatedSegment(segment, origin, frame, held, centre, runs)
    with about(f"line {segment.centre.line}: "):
        check_label(centre, origin, times, lambda n: found.in_icrf(times[n], segment.states[n]))
    return found


def _times(
    segment: Segment,
    stamps: list[str],
    lines: list[int],
    origin: float,
    elapsed: FloatArray | float = 0.0,
) -> FloatArray:
    try:
        return to_tdb(stamps, segment.scale.value, origin, elapsed)
    except EpochError as error:
        raise InputError(f"line {lines[error.index]}: the epoch {error}") from None


def _usable(segment: Segment, origin: float, times: FloatArray, dates: dict[str, float]) -> Span:
    if (back := np.diff(times) < 0).any():
        raise InputError(
            f"line {segment.lines[back.argmax() + 1]}: the epoch is earlier than the one "
            "before; sort the states, or begin another segment"
        )
    start, stop = dates.get("start", times[0]), dates.get("stop", times[-1])
    if stop > times[-1] + ROUNDED_LABEL:
        ended, promised = (dated(origin, time, segment.scale.value) for time in (times[-1], stop))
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
