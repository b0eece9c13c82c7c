"""When a scenario takes place, from its [initial], [schedule] and [reference] together."""

from ground.errors import InputError, about
from ground.problem.schedule import Timeline
from ground.problem.tables import Tables
from ground.reading.frame_names import frame_name
from ground.world.astro.instant import Instant, read_instant
from ground.world.astro.trajectory import PathSource, Trajectory
from ground.world.dynamics.model import Dynamics


def stored_reference(tables: Tables, dynamics: Dynamics) -> Trajectory | None:
    if tables.reference is None:
        return None
    with about("reference."):
        return tables.reference.trajectory(dynamics.placement.centre)


def timeline_of(tables: Tables, dynamics: Dynamics, reference: PathSource | None) -> Timeline:
    own = dynamics.placement.frame
    turned = own and frame_name(tables.initial.frame or own) != own
    needs_date = dynamics.placement.ephemeris or turned or reference or tables.schedule.epochs
    with about("initial."):
        coast = tables.initial.number("coast", dynamics.time, "nonnegative")
        start = _start(tables.initial.epoch, dynamics, strict=bool(needs_date))
    with about("schedule."):
        timeline = tables.schedule.timeline(dynamics.time, start, coast, reference)
    if needs_date and timeline.epoch is None:
        raise InputError(
            "initial.epoch is missing, and the forces or the frame depend on the date; give one "
            'such as "2027-01-04T12:00:00 UTC", or schedule.epochs, or a [reference]'
        )
    return timeline


def start_fault(text: str | None, dynamics: Dynamics) -> str:
    """Why an epoch gives no date, if it does not. This continues a sentence about its key."""
    if text is None:
        return ""
    if dynamics.time.symbol != "s":
        return "needs a model whose time is in s"
    try:
        read_instant(text)
    except InputError as error:
        return str(error)
    return ""


def _start(text: str | None, dynamics: Dynamics, strict: bool) -> Instant | None:
    """Where nothing depends on the date, one in a scale such as UT1 is only a label."""
    if text is None or (start_fault(text, dynamics) and not strict):
        return None
    with about("epoch "):
        return read_instant(text)
