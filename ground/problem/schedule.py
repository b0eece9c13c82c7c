"""The [schedule] table, and the dates that it gives a mission."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ground.errors import InputError, about
from ground.goals.limits.sections import select_nodes
from ground.points.arrays import BoolArray, FloatArray
from ground.reading.plain_data import word
from ground.reading.schema import Quantity, Section, Unit
from ground.world.apsides import apsis_times
from ground.world.astro.instant import Instant, read_instant
from ground.world.astro.trajectory import SLACK, PathSource, require_cover

MAX_NODES = 1000
FIRST_SEARCH = 32 * 86400.0  # s of a reference that are searched for apsides, and then ever more


@dataclass(frozen=True)
class Timeline:
    times: FloatArray  # (nodes,), increasing from zero
    coast: float  # from the initial distribution to node 0
    epoch: Instant | None = None  # of node 0


def _apsis(value: Any) -> Any:
    """A list of both words means "apsides"."""
    if isinstance(value, list) and sorted(str(word(v)) for v in value) == ["apoapsis", "periapsis"]:
        return "apsides"
    return word(value)


class Schedule(Section):
    duration: Quantity | None = None
    nodes: int | None = Field(default=None, ge=2, le=MAX_NODES)
    times: list[Quantity] | None = Field(default=None, min_length=2, max_length=MAX_NODES)
    epochs: list[str] | None = Field(default=None, min_length=2, max_length=MAX_NODES)
    at: Annotated[Literal["apoapsis", "periapsis", "apsides"], BeforeValidator(_apsis)] | None = (
        None
    )
    every: int = Field(default=1, ge=1, le=10_000)
    after: str | None = None
    no_burn: list[int] = Field(default_factory=list)

    @property
    def form(self) -> str:
        """The key that places the nodes."""
        form = self.one_of("duration", "times", "epochs", "at")
        if form != "at" and (others := self.model_fields_set & {"every", "after"}):
            raise InputError(f'{min(others)} goes with at = "apoapsis" or "periapsis"; remove it')
        if form in ("duration", "at") and self.nodes is None:
            raise InputError("nodes is missing; add it")
        if form in ("times", "epochs") and self.nodes not in (None, n := len(getattr(self, form))):
            raise InputError(f"nodes is {self.nodes} but there are {n} {form}; remove it")
        return form

    def timeline(
        self, unit: Unit, start: Instant | None, coast: float, reference: PathSource | None
    ) -> Timeline:
        """`start` is the date of the initial distribution, if the scenario gives one."""
        form = self.form
        if form in ("duration", "times"):
            if start is None and reference is not None:
                start = Instant(reference.origin, reference.spans[0][0], reference.scale)
            return Timeline(self._times(unit), coast, start.later(coast) if start else None)
        if unit.symbol != "s":
            raise InputError(f"{form} needs a model whose time is in s; give times instead")
        dates = self._epochs() if form == "epochs" else self._apsides(start, coast, reference)
        if start is not None:
            coast = _coast(start, coast, dates[0])
        return Timeline(np.array([date.since(dates[0]) for date in dates]), coast, dates[0])

    def may_burn(self, nodes: int) -> BoolArray:
        if -1 in self.no_burn:
            raise InputError(
                "no_burn names -1, the last node, which never burns; the last burn is -2"
            )
        allowed = np.ones(nodes, bool)
        with about("no_burn "):
            allowed[list(select_nodes(self.no_burn, nodes))] = False
        if not allowed[:-1].any():
            raise InputError("no_burn forbids every burn; allow at least one")
        return allowed[:-1]

    def _times(self, unit: Unit) -> FloatArray:
        if self.times is None:
            return np.linspace(0, self.number("duration", unit, "positive"), self.nodes or 0)
        times = self.vector("times", [unit] * len(self.times))
        if times[0] != 0 or (np.diff(times) <= 0).any():
            raise InputError("times must start at 0 and increase; use initial.coast for a delay")
        return times

    def _epochs(self) -> list[Instant]:
        dates: list[Instant] = []
        for index, text in enumerate(self.epochs or []):
            with about(f"epochs[{index}] "):
                dates.append(read_instant(text))
                if index and dates[-1].since(dates[-2]) < SLACK:
                    raise InputError(f"is {dates[-1]}, no later than the one before; sort them")
        return dates

    def _apsides(
        self, start: Instant | None, coast: float, reference: PathSource | None
    ) -> list[Instant]:
        if reference is None:
            raise InputError(f'at is "{self.at}", but there is no [reference]; add one')
        zero = Instant(reference.origin, 0.0, reference.scale)
        first = (start.since(zero) if start else reference.spans[0][0]) + coast
        if self.after is not None:
            with about("after "):
                first = max(first, read_instant(self.after).since(zero))
        with about("at: "):
            require_cover(reference.name, reference.spans, (first, first), zero.origin, zero.scale)
        limit = next(stop for _, stop in reference.spans if stop + SLACK >= first)
        needed, reach = ((self.nodes or 0) - 1) * self.every + 1, FIRST_SEARCH
        while True:
            last = max(min(first + reach, limit), first)
            found = apsis_times(reference.over(first, last), self.at or "", first, last)
            if len(found) >= needed:
                return [zero.later(time) for time in found[: needed : self.every].tolist()]
            if last >= limit:
                break
            reach *= min(1.1 * (needed + 1) / max(len(found), 1), 16)
        end = f"it ends at {zero.later(limit)}"
        if resumes := [begin for begin, _ in reference.spans if begin > limit]:
            end = f"it has a gap from {zero.later(limit)} to {zero.later(resumes[0])}"
        raise InputError(
            f"nodes is {self.nodes}, but {reference.name} has its {self.at} for only "
            f"{len(found[:: self.every])} of them after {zero.later(first)}, as {end}; give fewer "
            "nodes, or a reference that covers them"
        )


def _coast(start: Instant, given: float, first_node: Instant) -> float:
    """The time from the initial distribution to a node 0 that has its own date."""
    coast = first_node.since(start)
    if coast < -SLACK:
        raise InputError(
            f"epochs begins at {first_node}, before initial.epoch, {start}; begin it there or later"
        )
    if given > coast + SLACK:
        raise InputError(
            f"epochs begins at {first_node}, before initial.coast ends; remove the coast"
        )
    return coast if coast > SLACK else 0.0
