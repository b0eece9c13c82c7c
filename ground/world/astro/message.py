"""The state in a message, in one frame with its covariance."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.formats import STATES, format_of
from ground.reading.frame_names import turns
from ground.reading.opm import OrbitMessage, read_opm
from ground.reading.text import read_text
from ground.world.astro.frames import ORBIT_AXES, frame_named, frame_notes, from_orbit_axes, to_icrf
from ground.world.astro.instant import read_instant

MAX_BYTES = 1_000_000


def read_message(path: Path, covariance: bool = True, icrf: bool = False) -> OrbitMessage:
    """An OPM, an OMM or a TLE. Without `covariance`, that part is not looked at.

    It stays in its own frame, unless that turns or `icrf` is asked for.
    """
    kind, text = format_of(path, STATES), read_text(path, MAX_BYTES)
    with about(f"{path}: "):
        if kind == "OPM":
            message = read_opm(text, covariance)
        else:
            from ground.reading.mean_elements import read_omm, read_tle

            message = read_tle(text) if kind == "TLE" else read_omm(text, covariance)
        with about("REF_FRAME "):
            frame_named(message.frame)
        return _turned(message, "ICRF" if icrf or turns(message.frame) else message.frame)


def _turned(message: OrbitMessage, frame: str) -> OrbitMessage:
    state, matrix = _map(message, message.frame, frame) @ message.state, message.covariance
    if matrix is not None:
        if message.covariance_frame in ORBIT_AXES:
            turn = from_orbit_axes(message.covariance_frame, state)
        else:
            with about("COV_REF_FRAME "):
                source = frame_named(message.covariance_frame)
            turn = _map(message, source, frame)
        matrix = turn @ matrix @ turn.T
        matrix = (matrix + matrix.T) / 2
    turned = replace(message, state=state, covariance=matrix, covariance_frame=frame)
    if frame == message.frame:
        return turned
    notes = (*message.notes, *frame_notes(message.frame, read_instant(message.epoch).tdb, 0.0))
    if turns(message.frame):
        notes += (f"The state was turned from {message.frame} to ICRF, the axes of the design.",)
    return replace(turned, frame=frame, frame_epoch="", notes=notes)


def _map(message: OrbitMessage, source: str, target: str) -> FloatArray:
    """The (6, 6) map of a state from one frame to another, at the message's dates."""

    def to_stars(frame: str) -> FloatArray:
        held = frame == message.frame and message.frame_epoch
        try:
            when = read_instant(held or message.epoch)
        except InputError as error:
            raise InputError(f"{source} cannot be converted, as its epoch {error}") from None
        return to_icrf(frame, when.origin, when.seconds)[0]

    return np.eye(6) if source == target else np.linalg.inv(to_stars(target)) @ to_stars(source)
