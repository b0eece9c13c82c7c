"""When a scenario takes place, from its [initial], [schedule] and [reference] together."""

from dataclasses import replace

from ground.errors import InputError, about
from ground.problem.schedule import Timeline
from ground.problem.tables import Tables
from ground.world.astro.bodies import standard_name
from ground.world.astro.instant import Instant, read_instant
from ground.world.astro.placement import Placement
from ground.world.astro.trajectory import PathSource, Trajectory
from ground.world.dynamics.model import Dynamics


def stored_reference(tables: Tables, dynamics: Dynamics) -> Trajectory | None:
    if tables.reference is None:
        return None
    with about("reference."):
        return tables.reference.trajectory(dynamics.placement.centre)


def timeline_of(tables: Tables, dynamics: Dynamics, reference: PathSource | None) -> Timeline:
    needs_date = dynamics.placement.ephemeris or reference or tables.schedule.epochs
    with about("initial."):
        coast = tables.initial.number("coast", dynamics.time, "nonnegative")
        start = _start(tables.initial.epoch, dynamics, strict=bool(needs_date))
    with about("schedule."):
        timeline = tables.schedule.timeline(dynamics.time, start, coast, reference)
    if needs_date and timeline.epoch is None:
        raise InputError(
            "initial.epoch is missing, and the forces depend on the date; give one such as "
            '"2027-01-04T12:00:00 UTC", or schedule.epochs, or a [reference]'
        )
    return timeline


def placed(dynamics: Dynamics, tables: Tables, epoch: Instant | None) -> Dynamics:
    """The model with the date of node 0, and the centre and the frame that the tables name."""
    placement, initial = dynamics.placement, tables.initial
    if tables.reference is not None:
        placement = replace(placement, frame="ICRF")
    elif not placement.ephemeris:
        centre = standard_name(initial.centre or "") or placement.centre
        placement = replace(placement, centre=centre, frame=_frame(initial.frame or ""))
    return replace(dynamics, placement=_dated(placement, epoch) if epoch else placement)


def _dated(placement: Placement, epoch: Instant) -> Placement:
    from ground.world.astro import de440

    with about("node 0: "):
        if abs(epoch.tdb) > 1e11:  # some 3,000 years, beyond which dates cannot be written
            de440.require(epoch.tdb, (0.0, 0.0))
    return replace(placement, epoch=epoch.text, time_scale=epoch.scale, epoch_tdb=epoch.tdb)


def _start(text: str | None, dynamics: Dynamics, strict: bool) -> Instant | None:
    """Where nothing depends on the date, one in a scale such as UT1 is only a label."""
    if text is None or dynamics.time.symbol != "s":
        return None
    try:
        with about("epoch "):
            return read_instant(text)
    except InputError:
        if strict:
            raise
        return None


def _frame(name: str) -> str:
    """The standard name, where the frame is one that is known."""
    if not name:
        return ""
    from ground.world.astro.frames import frame_named

    try:
        return frame_named(name)
    except InputError:
        return name.strip().upper()
