"""A state and its covariance from a CCSDS Orbit Parameter Message (OPM)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from ground.errors import InputError, about
from ground.points.arrays import FloatArray
from ground.reading.covariance import rounded_covariance
from ground.reading.opm_fields import AXES, COVARIANCE, Field, Fields
from ground.reading.text import quoted, read_text

MAX_BYTES = 1_000_000

# These axes agree to about 1e-7 rad, far below what any covariance is known to.
_J2000 = {"EME2000", "J2000", "GCRF", "ICRF", "ICRF1", "ICRF2", "ICRF3"}
_INERTIAL = _J2000 | {"MOD", "TOD", "TEME", "MCI", "ECLIPJ2000"}
# The SANA registry's names, and those of common tools.
_ALIASES = {
    **dict.fromkeys(("TOD_EARTH", "TOE_EARTH"), "TOD"),
    **dict.fromkeys(("MOD_EARTH", "MOE_EARTH"), "MOD"),
    **dict.fromkeys(("TEMEOFDATE", "TEMEOFEPOCH"), "TEME"),
    **dict.fromkeys(("GCRF1", "GCRF2", "GCRF3", "GCRS"), "GCRF"),
    "J2000_ECLIPTIC": "ECLIPJ2000",
}
_BODY_FIXED = r"ITRF.*|IAU_.*|.*FIXED.*|MOON_(ME|PA).*|GRC|TDR|EFG|ECEF|PEF|GTOD|TIRS|WGS.?84"
_RADIAL = {"RTN", "RSW", "RIC", "QSW", "RSW_INERTIAL", "RSW_ROTATING"}
ORBIT_AXES = _RADIAL | {"TNW", "TNW_INERTIAL"}
_EPOCH = re.compile(r"(\d{4}-(?:\d\d-\d\d|\d{3}))[T ](\d\d:\d\d:\d\d(?:[.,]\d+)?)Z?", re.ASCII)


class Frames(Protocol):
    """A model's own centre and axes, into which it converts other states."""

    @property
    def centre(self) -> str: ...

    @property
    def frame(self) -> str: ...

    def transform(self, frame: str, epoch: str, /) -> FloatArray:
        """The (6, 6) map of a state from that frame to the model's."""

    def origin(self, centre: str, epoch: str, /) -> FloatArray:
        """That centre's state (6,) in the model."""


@dataclass(frozen=True)
class OrbitMessage:
    """What a design takes from an OPM."""

    state: FloatArray  # (6,), km and km/s, from the message's centre
    covariance: FloatArray | None  # (6, 6), in the state's frame and units
    frame: str  # upper case, and inertial
    centre: str  # upper case
    epoch: str  # the date and time, then the time system: "2026-03-01T12:00:00 UTC"
    gm: float | None  # km³/s²
    labelled: bool  # whether the state gives its units


def frame_name(written: str) -> str:
    """The usual name of a frame, in upper case."""
    name = written.strip().upper()
    return _ALIASES.get(name, name)


def read_epoch(path: Path) -> str:
    """The epoch of the message in a KVN or XML file."""
    text = read_text(path, MAX_BYTES)
    with about(f"{path}: "):
        return _epoch(Fields(text), "EPOCH")


def read_opm(path: Path, covariance: bool = True, frames: Frames | None = None) -> OrbitMessage:
    """The message in a KVN or XML file.

    Without `covariance`, that part is not looked at. With `frames`, the state and the covariance
    are turned to its axes; without, the state must be in an inertial frame, and stays in it.
    """
    text = read_text(path, MAX_BYTES)
    with about(f"{path}: "):
        fields = Fields(text)
        fields.refuse_suspects(covariance=False)
        frame, components = frame_name(fields["REF_FRAME"].value), [fields[key] for key in AXES]
        state = _numbers(components, components)
        if frames:
            state, frame = _transform(fields, frames, "REF_FRAME") @ state, frames.frame
        else:
            _require_inertial(frame)
        gm = fields.optional("GM")
        return OrbitMessage(
            state=state,
            covariance=_covariance(fields, state, frames) if covariance else None,
            frame=frame,
            centre=" ".join(fields["CENTER_NAME"].value.upper().replace("_", " ").split()),
            epoch=_epoch(fields, "EPOCH"),
            gm=gm.number if gm else None,
            labelled=all(field.unit for field in components),
        )


def _epoch(fields: Fields, keyword: str) -> str:
    field = fields[keyword]
    if not (parts := _EPOCH.fullmatch(field.value.upper())):
        raise InputError(
            f"line {field.line}: {keyword} is {quoted(field.value)}; write it as "
            "2026-03-01T12:00:00 or 2026-060T12:00:00"
        )
    return f"{parts[1]}T{parts[2].replace(',', '.')} {fields['TIME_SYSTEM'].value.upper()}"


def _numbers(wanted: Sequence[Field], beside: Sequence[Field]) -> FloatArray:
    """The values in the standard's units, which a field `beside` them must not put in doubt."""
    numbers = np.array([field.number for field in wanted])
    bare = next(
        (f for f, number in zip(wanted, numbers, strict=True) if number and not f.unit), None
    )
    if bare and (other := next((field for field in beside if field.scale != 1), None)):
        raise InputError(
            f"line {bare.line}: {bare.keyword} has no unit, so the standard reads it in km, but "
            f"{other.keyword} is in {quoted(other.unit)}; give every value its unit"
        )
    return numbers


def _require_inertial(frame: str) -> None:
    if frame not in _INERTIAL:
        rotating = re.fullmatch(_BODY_FIXED, frame)
        fault = "rotates with its body" if rotating else "is not a known inertial frame"
        raise InputError(
            f"REF_FRAME is {quoted(frame)}, which {fault}; "
            f"export the state in one of {', '.join(sorted(_INERTIAL))}"
        )


def _transform(fields: Fields, frames: Frames, keyword: str) -> FloatArray:
    """From the frame that a keyword names to the model's."""
    frame = frame_name(fields[keyword].value)
    frozen = frame in ("MOD", "TOD", "TEME") and fields.optional("REF_FRAME_EPOCH")
    epoch = _epoch(fields, "REF_FRAME_EPOCH" if frozen else "EPOCH")
    with about(f"line {fields[keyword].line}: {keyword}: "):
        return frames.transform(frame, epoch)


def _covariance(fields: Fields, state: FloatArray, frames: Frames | None) -> FloatArray | None:
    fields.refuse_suspects(covariance=True)
    if not any(keyword in fields for keyword in COVARIANCE):
        return None
    entries = [fields[keyword] for keyword in COVARIANCE]
    matrix = np.zeros((6, 6))
    rows, columns = np.transpose(list(COVARIANCE.values()))
    beside = entries + [fields[axis] for axis in AXES]
    matrix[rows, columns] = matrix[columns, rows] = _numbers(entries, beside)
    for keyword, (i, j) in COVARIANCE.items():
        if i == j and (matrix[i, i] < 0 or (matrix[i, i] == 0 and matrix[i].any())):
            raise InputError(
                f"{keyword} is {matrix[i, i]:g}, but a variance is positive, or zero along with "
                "its covariances; check the entry"
            )
    jacobian = _to_state_frame(fields, state, frames)
    with about("the covariance "):
        matrix = rounded_covariance(matrix)
    matrix = jacobian @ matrix @ jacobian.T
    return (matrix + matrix.T) / 2


def _to_state_frame(fields: Fields, state: FloatArray, frames: Frames | None) -> FloatArray:
    """The (6, 6) map of a deviation from the covariance's frame to that of `state`."""
    keyword = "COV_REF_FRAME" if "COV_REF_FRAME" in fields else "REF_FRAME"
    source, frame = frame_name(fields[keyword].value), frame_name(fields["REF_FRAME"].value)
    if source in ORBIT_AXES:
        return from_orbit_axes(source, state)
    if frames:
        return _transform(fields, frames, keyword)
    if source == frame or {source, frame} <= _J2000:
        return np.eye(6)
    raise InputError(
        f"COV_REF_FRAME is {quoted(source)}, which cannot be converted to the state's {frame}; "
        f"export the covariance in {frame}, RTN or TNW, or give sigmas in the scenario"
    )


def from_orbit_axes(source: str, state: FloatArray) -> FloatArray:
    """The (6, 6) map of a deviation from one of `ORBIT_AXES` to the axes of `state`."""
    position, velocity = state[:3], state[3:]
    momentum = np.cross(position, velocity)
    if not np.linalg.norm(momentum) > 1e-9 * np.linalg.norm(position) * np.linalg.norm(velocity):
        raise InputError(
            f"COV_REF_FRAME is {source}, but the state has no orbit plane to define it; "
            "export the covariance in the state's frame"
        )
    first = position if source in _RADIAL else velocity
    axes = np.column_stack([first, np.cross(momentum, first), momentum])
    # The axes are frozen at the epoch, so velocity turns as position does, unless the name says
    # that velocity is relative to the turning frame; then it gains ω × δr.
    local = np.eye(6)
    if source == "RSW_ROTATING":
        rate = np.linalg.norm(momentum) / (position @ position)
        local[3, 1], local[4, 0] = -rate, rate
    return np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=0)) @ local
