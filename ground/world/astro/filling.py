"""Where a file's states are too far apart to interpolate, a model's forces fill in between them."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.world.astro.arc import Arc, end_correction
from ground.world.astro.instant import Instant
from ground.world.astro.trajectory import SLACK, Span

# From a state (6,), a start and an end, to close times (n,) and states (n, 6); NaN if it fails.
Coast = Callable[[FloatArray, float, float], tuple[FloatArray, FloatArray]]

TOLERANCE = 1e-3  # km; a smaller error of interpolation is left as it is
NOTABLE = 0.1  # km; a larger error is told
LONG_STEP = 4.0  # times the median: a step that may be a run of missing rows
UNUSABLE = 1e-3  # of the distance from the centre; such a step with a larger error is refused
# What seemed a jump is none if a coast across it leaves no more than this share of it.
EXPLAINED = 0.1
MAX_FILLED = 5000  # steps of one file; any more keep the file's interpolation


@dataclass(frozen=True, eq=False)
class Step:
    """The stretch from one of a file's states to the next."""

    times: FloatArray  # (2,)
    states: FloatArray  # (2, 6)
    error: float  # km, as estimated; or where it holds a jump, the error of smoothing that over
    jump: bool = False
    long: bool = False  # whether rows seem to be missing from it
    path: tuple[FloatArray, FloatArray] | None = None  # times and states, once it is filled in

    def filled(self, coast: Coast) -> "Step":
        """With the path of a coast, where that is better. Its miss at the end is shared out."""
        times, states = coast(self.states[0], *self.times.tolist())
        miss = self.states[1] - states[-1]
        error = _as_distance(miss, times[-1] - times[0])
        if not error < self.error * (EXPLAINED if self.jump else 1):
            return self
        path = times, states + end_correction(times, miss[:3], miss[3:])
        return replace(self, error=error, jump=False, path=path)


class Filler:
    """Fills in each of a file's steps once. Until it is given a coast, it finds none doubtful."""

    def __init__(self) -> None:
        self.coast: Coast | None = None
        self._steps: dict[tuple[Hashable, float], Step] = {}

    def steps(
        self,
        segment: Hashable,
        arcs: Sequence[Arc],
        span: Span,
        converted: Callable[[Step], FloatArray],
    ) -> list[Step]:
        """Those of a segment's arcs that cannot be interpolated, filled in where that is better.

        `converted` gives a step's states about the model's centre and in its axes.
        """
        if self.coast is None:
            return []
        found = []
        for step in _doubtful(arcs, span):
            if (key := (segment, step.times[0])) not in self._steps:
                step = replace(step, states=converted(step))
                room = len(self._steps) < MAX_FILLED
                self._steps[key] = step.filled(self.coast) if room else step
            found.append(self._steps[key])
        return found


def _doubtful(arcs: Sequence[Arc], span: Span) -> list[Step]:
    """Those within a span that cannot be interpolated, of arcs that meet at jumps; in order."""
    steps = [step for arc in arcs for step in _inaccurate(arc, span)]
    for before, after in pairwise(arcs):
        times = np.array([before.times[-1], after.times[0]])
        if times[0] < span[1] and times[1] > span[0]:
            at = np.array([before.stop])
            error = _as_distance((after.at(at) - before.at(at))[0], times[1] - times[0])
            steps.append(Step(times, np.array([before.states[-1], after.states[0]]), error, True))
    return sorted(steps, key=lambda step: step.times[0])


def _inaccurate(arc: Arc, span: Span) -> Iterator[Step]:
    first, last = max(span[0], arc.start), min(span[1], arc.stop)
    intervals = np.flatnonzero((arc.times[1:] > first + SLACK) & (arc.times[:-1] < last - SLACK))
    errors = arc.errors(intervals)
    usual = np.median(np.diff(arc.times)) if len(intervals) else 0.0
    for index, error in zip(intervals[errors > TOLERANCE], errors[errors > TOLERANCE], strict=True):
        times, states = arc.times[index : index + 2], arc.states[index : index + 2]
        yield Step(times, states, float(error), long=bool(np.ptp(times) > LONG_STEP * usual))


def _as_distance(change: FloatArray, duration: float) -> float:
    """How far a path within a step may be from one that differs so much at an end, in km."""
    distance, speed = np.linalg.norm(change.reshape(2, 3), axis=1)
    return float(np.maximum(distance, speed * duration) / 4)


def filled_arcs(steps: Sequence[Step], span: Span) -> Iterator[Arc]:
    """For each run of steps that are filled in, the file's states and then the path over them."""
    runs: list[list[Step]] = []
    for step in (step for step in steps if step.path):
        if runs and runs[-1][-1].times[1] == step.times[0]:
            runs[-1].append(step)
        else:
            runs.append([step])
    for run in runs:
        yield _joined([(step.times, step.states) for step in run]).cut(*span)
        yield replace(_joined([step.path for step in run if step.path]), filled=True).cut(*span)


def _joined(paths: list[tuple[FloatArray, FloatArray]]) -> Arc:
    """Times and states of which each part starts where the one before it ends."""
    later = [(times[1:], states[1:]) for times, states in paths[1:]]
    times, states = map(np.concatenate, zip(paths[0], *later, strict=True))
    return Arc(times, states, times[0], times[-1])


def accuracy_notes(steps: Sequence[Step], name: str, zero: Instant) -> list[str]:
    """What was filled in, and what is still in doubt. A gap that stays open is refused."""

    def during(step: Step) -> str:
        return f"from {zero.later(step.times[0])} to {zero.later(step.times[1])}"

    steps, notes = [step for step in steps if not step.jump], []
    if filled := [step for step in steps if step.path]:
        longest = max(filled, key=lambda step: np.ptp(step.times))
        notes.append(
            f"In {len(filled):,} of its steps the states of {name} are too far apart to "
            "interpolate, and the scenario's forces fill in between them. The longest such gap "
            f"is {np.ptp(longest.times):.6g} s, {during(longest)}."
        )
    for step in steps:
        if step.long and step.error > UNUSABLE * np.linalg.norm(step.states[:, :3], axis=1).max():
            raise InputError(
                f"{name} has a gap {during(step)}, whose ends are too far apart to interpolate "
                "and are not joined by the scenario's forces; export states in it, keep to one "
                "side of it, or check the forces"
            )
    if (worst := max(steps, key=lambda step: step.error, default=None)) and worst.error > NOTABLE:
        notes.append(
            f"The states of {name} are {np.ptp(worst.times):.6g} s apart {during(worst)}, and the "
            f"path between them may be {worst.error:.2g} km off. Export them at shorter steps, "
            "and check that they lie on one path."
        )
    return notes
