"""Where a scenario takes place: the centre and the axes of its model, and the pole of its J2."""

import math
from dataclasses import replace

import numpy as np

from ground.errors import InputError, about
from ground.problem.dates import start_fault
from ground.problem.schedule import Timeline
from ground.problem.tables import Tables
from ground.reading.frame_names import OF_DATE, frame_label, frame_name, turns
from ground.reading.text import quoted
from ground.world.astro.bodies import body_named, standard_name
from ground.world.astro.instant import Instant, read_instant
from ground.world.astro.placement import Placement
from ground.world.dynamics.model import Dynamics
from ground.world.dynamics.orbital import Z_AXIS, ClohessyWiltshire, SmallBody, ThreeBody, TwoBody
from ground.world.plausible import body_name

# By body, the frames whose z stands for its pole. That of J2000 does so for the Earth by custom.
_J2000 = ("ICRF", "EME2000")
_EQUATORS = {"EARTH": (*_J2000, *OF_DATE), "MARS": ("MCI",)}
WITH_MOONS = 0.15  # of a GM, by which a body's and its system's may differ, as Pluto's do
PRECESSION = 20.04 / 3600 / (365.25 * 86400)  # deg/s, at which the Earth's pole leaves J2000's


def converts(tables: Tables, dynamics: Dynamics) -> bool:
    """Whether a model, as it is built, has ICRF axes into which other states are converted."""
    return tables.reference is not None or dynamics.placement.frame == "ICRF"


def with_axes_chosen(tables: Tables) -> Tables:
    """`two_body` keeps the axes of its state, unless they turn; it then takes ICRF's."""
    frame = frame_name(tables.initial.frame or "")
    if not (isinstance(tables.dynamics, TwoBody) and turns(frame)):
        return tables
    written = tables.dynamics.model_dump(exclude_unset=True)
    return tables.model_copy(update={"dynamics": TwoBody.parse(written | {"frame": "ICRF"})})


def check_labels(tables: Tables, dynamics: Dynamics) -> None:
    """Refuse an epoch, a centre or a frame in [initial] that the model would pass over.

    A stored scenario is not checked, since its design must still open.
    """
    initial, section = tables.initial, tables.dynamics
    frame, centre = frame_name(initial.frame or ""), body_name(standard_name(initial.centre or ""))
    if initial.epoch is not None and dynamics.time.symbol == "s":
        from ground.world.astro.epochs import SCALES, split_epoch

        with about("epoch "):
            if split_epoch(initial.epoch)[1] in SCALES:  # one in UT1, say, stays as a label
                read_instant(initial.epoch)
    if initial.frame_epoch is not None and frame not in OF_DATE:
        raise InputError(f"frame_epoch goes with a frame of date: {', '.join(OF_DATE)}; remove it")
    if isinstance(section, TwoBody) and tables.reference is None:
        own = dynamics.placement.centre
        if centre and own and centre != own:
            raise InputError(
                f"centre is {quoted(centre)}, but dynamics.gm is that of {own.title()}; make them "
                'agree, or give the model "ephemeris", which converts the state'
            )
        body = body_named(centre)
        if body and not math.isclose(dynamics.gm or 0, body.gm, rel_tol=WITH_MOONS):
            raise InputError(f"centre is {body.name}, but dynamics.gm is not; make them agree")
    elif isinstance(section, ThreeBody | SmallBody):
        from ground.world.astro.frames import is_inertial, is_known

        foreign = is_inertial if isinstance(section, SmallBody) else is_known
        wrong = "frame" if frame and foreign(frame) else ""
        if isinstance(section, ThreeBody) and body_named(centre):
            wrong = "centre"
        if wrong:
            raise InputError(
                f"{wrong} is {quoted(getattr(initial, wrong))}, but this model's states are "
                f"{dynamics.frame}; convert the state to those axes, and remove {wrong}"
            )


def placed(dynamics: Dynamics, tables: Tables, timeline: Timeline) -> tuple[Dynamics, list[str]]:
    """The model with its date, centre, axes and pole, and what was assumed of them."""
    placement, initial = dynamics.placement, tables.initial
    if converts(tables, dynamics):
        placement, notes = replace(placement, frame="ICRF"), list[str]()
    else:
        placement, notes = _in_own_axes(placement, tables, timeline)
    notes += initial.stored.notes if initial.stored else []
    if not placement.ephemeris and tables.reference is None and initial.centre:
        placement = replace(placement, centre=standard_name(initial.centre))
    if timeline.epoch:
        placement = _dated(placement, timeline.epoch)
    elif fault := start_fault(initial.epoch, dynamics):
        notes.append(f"The design has no date, as initial.epoch {fault}.")
    source = frame_name(placement.frame) if not dynamics.placement.frame else None
    if tables.reference is not None and tables.reference.stored:
        source = tables.reference.stored.frame
    dynamics, more = about_pole(replace(dynamics, placement=placement), tables, source)
    return dynamics, notes + more


def _in_own_axes(
    placement: Placement, tables: Tables, timeline: Timeline
) -> tuple[Placement, list[str]]:
    """A model that converts nothing has the axes of its state, held at their epoch."""
    frame, held, notes = frame_name(tables.initial.frame or ""), None, []
    if frame in OF_DATE and tables.initial.frame_epoch is not None:
        with about("initial.frame_epoch "):
            held = read_instant(tables.initial.frame_epoch).tdb
    elif frame in OF_DATE and timeline.epoch:
        held = timeline.epoch.tdb - timeline.coast
    if frame and isinstance(tables.dynamics, TwoBody):
        from ground.world.astro.frames import is_inertial

        if not is_inertial(frame):
            notes.append(
                f"The frame {quoted(frame)} is not known to be inertial, but is flown as if it "
                "were, with z along the pole."
            )
    elif frame and isinstance(tables.dynamics, ClohessyWiltshire):
        from ground.world.astro.frames import is_known

        if is_known(frame):
            notes.append(
                f"The frame {frame} is only a label here: the state is flown as if it were radial, "
                "along track and normal, relative to the chief."
            )
    label = frame_label(tables.initial.frame or "")
    return replace(placement, frame=label, frame_epoch=held), notes


def _dated(placement: Placement, epoch: Instant) -> Placement:
    if abs(epoch.tdb) > 1e11:  # some 3,000 years, beyond which dates cannot be written
        from ground.world.astro import de440

        with about("node 0: "):
            de440.require(epoch.tdb, (0.0, 0.0))
    return replace(placement, epoch=epoch.text, time_scale=epoch.scale, epoch_tdb=epoch.tdb)


def about_pole(
    dynamics: Dynamics, tables: Tables, source: str | None
) -> tuple[Dynamics, list[str]]:
    """`two_body` with its bulge about the body's pole, and what was assumed of that.

    The pole is the z of `source`, the frame in which the states were given, where that is
    one of the body's equators or is not known. Otherwise it is the true pole at node 0.
    """
    section, placement = tables.dynamics, dynamics.placement
    if not isinstance(section, TwoBody) or source == "":
        return dynamics, []
    from ground.world.astro.frames import body_frame, is_inertial, poles, rotations

    body, epoch = body_name(placement.centre), placement.epoch_tdb or 0.0
    if not is_inertial(own := frame_name(placement.frame)):
        return dynamics, []
    if source in _EQUATORS.get(body, ()):
        if source in _J2000 and section.j2 and placement.epoch_tdb is not None:
            apart = abs(PRECESSION * epoch)
            return dynamics, [
                f"J2 is about z, the Earth's pole of J2000, which is {apart:.2g}° from its pole "
                'on these dates. The model "ephemeris" has the true one.'
            ]
        if source in (*_J2000, own):
            return dynamics, []
        pole = rotations(source, epoch, 0.0)[0, 2]
    elif body_frame(body):
        pole = poles(body, epoch, 0.0)[0]
    else:
        unknown = f"J2 is about z, though that may not be the body's pole in {placement.frame}."
        return dynamics, [unknown] if section.j2 else []
    pole = placement.from_icrf() @ pole
    tilted = replace(section.build(tuple(pole.tolist())), placement=placement)
    angle = math.degrees(math.acos(np.clip(pole @ Z_AXIS, -1, 1)))
    note = f"J2 is about the pole of {body.title()}, which is {angle:.3g}° from the model's z."
    return tilted, [note] if section.j2 else []
