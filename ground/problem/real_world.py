"""What is checked and converted for a mission with real dates and places."""

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.points.distribution import Distribution, Gaussian, Samples
from ground.problem.schedule import Timeline
from ground.problem.tables import Tables
from ground.reading.frame_names import turns
from ground.world.astro import de440
from ground.world.astro.bodies import body_named, standard_name
from ground.world.astro.centres import check_pulls
from ground.world.astro.epochs import dated, leap_second_notes
from ground.world.astro.frames import frame_named, frame_notes, to_icrf
from ground.world.astro.instant import read_instant
from ground.world.astro.trajectory import Trajectory
from ground.world.dynamics.ephemeris import Ephemeris
from ground.world.dynamics.model import Dynamics
from ground.world.initial import Initial
from ground.world.plausible import doubts

PROBES = 500  # times along a reference at which its centre is checked
DEEPEST_BASIN = 0.02  # of a body's radius; a path that is lower is about another body


def checked_start(
    tables: Tables,
    dynamics: Dynamics,
    timeline: Timeline,
    initial: Distribution,
    reference: Trajectory | None,
) -> tuple[Distribution, list[str]]:
    """The initial distribution about the model's centre in ICRF axes, and what was assumed."""
    if timeline.epoch is None:  # which only a state in the model's own axes may lack
        return initial, tables.initial.notes(dynamics)
    epoch = timeline.epoch.tdb
    span = np.array([-timeline.coast, tables.horizon(timeline.times, dynamics.time)])
    with about("dynamics: "):
        de440.require(epoch, (span[0], span[1]))
        dynamics.environment(span)
    with about("initial."):
        initial, notes = _converted(tables.initial, initial, dynamics, span[0])
    if tables.reference and tables.reference.stored:
        notes += tables.reference.stored.notes
        given = tables.reference.covariance_at(epoch + span[0])
        if given is not None and not tables.initial.gives_spread:
            with about("reference.stored."):
                covariance = tables.reference.stored.covariance_of(
                    "covariance", dynamics.state_units
                )
            initial = Gaussian(initial.mean, covariance)
            notes.append("The initial spread is the covariance that the reference gives there.")
    if dynamics.gm and tables.initial.gives_mean:
        notes += doubts(initial.mean, initial.covariance, dynamics.gm, "Sun" in dynamics.bodies)
    if timeline.epoch.scale == "UTC" or (reference and reference.scale == "UTC"):
        notes += leap_second_notes(epoch, span[1])
    if isinstance(tables.dynamics, Ephemeris):
        notes += tables.dynamics.notes(epoch, (span[0], span[1]))
    if reference is not None:
        knots = reference.knots(*span)
        knots = knots[:: -(-len(knots) // PROBES)]
        with about("reference "):
            _check_centre(dynamics, epoch, knots, reference.states(knots))
    if tables.initial.gives_mean:
        with about("initial gives a state that "):
            _check_centre(dynamics, epoch, span[:1], initial.mean[None])
    return initial, list(dict.fromkeys(notes))


def _check_centre(dynamics: Dynamics, epoch: float, times: FloatArray, states: FloatArray) -> None:
    """Refuse a path that lies within a body, or that a body outside the model governs.

    The error continues a sentence that begins with the path's name.
    """
    for surface in dynamics.surfaces:
        heights = surface.height(states[:, :3], times)
        if heights.min() < -DEEPEST_BASIN * surface.radius:
            time, place = times[heights.argmin()], states[heights.argmin(), :3]
            raise InputError(
                f"is {np.linalg.norm(place - surface.centre(time)):.6g} km from the centre of "
                f"{surface.name} at {dated(epoch, time)}, below its surface; check which body the "
                "states are about, and dynamics.centre"
            )
    if centre := body_named(dynamics.placement.centre):
        check_pulls(centre, {centre.name, *dynamics.bodies}, epoch, times, states)


def _converted(
    table: Initial, initial: Distribution, dynamics: Dynamics, time: float
) -> tuple[Distribution, list[str]]:
    """From the `centre` and the `frame` of the table, in which its sigmas are given too."""
    from ground.world.astro.kernels import code_of

    epoch, shift = dynamics.placement.epoch_tdb or 0.0, np.zeros(6)
    with about("frame "):
        frame = frame_named(table.frame or "ICRF")
    names = (table.centre or dynamics.placement.centre, dynamics.placement.centre)
    if len({code_of(standard_name(name)) for name in names}) > 1:
        with about("centre "):
            shift = dynamics.body_states(names[0], time)[0]
    elif frame == "ICRF":
        return initial, []
    whole = table.state is not None or None not in (table.position, table.velocity)
    with about("frame_epoch "):
        held = read_instant(table.frame_epoch).tdb - epoch if table.frame_epoch else time
    turn = to_icrf(frame, epoch, held)[0]
    notes = frame_notes(frame, epoch, time)
    if turns(frame) and not dynamics.placement.ephemeris:
        notes.append(
            f"The state was turned from the frame {frame} to ICRF, the axes of the design."
        )
    if isinstance(initial, Samples):
        return Samples(initial.sigma_points(2).points @ turn.T + shift), notes
    if isinstance(initial, Gaussian) and whole:
        return Gaussian(turn @ initial.mean + shift, turn @ initial.covariance @ turn.T), notes
    raise InputError(
        f"{'centre' if frame == 'ICRF' else 'frame'} is not the model's, and only samples or a "
        f"Gaussian with its whole state can be converted; give the distribution about "
        f"{dynamics.placement.centre} in ICRF"
    )
