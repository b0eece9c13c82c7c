"""A state and its covariance from a CCSDS Orbit Parameter Message (OPM)."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ground.errors import InputError
from ground.points.arrays import FloatArray
from ground.reading.opm_fields import AXES, COVARIANCE, parse
from ground.reading.text import quoted, read_text

MAX_BYTES = 1_000_000

# These axes agree to about 1e-7 rad, far below what any covariance is known to.
_J2000 = {"EME2000", "J2000", "GCRF", "ICRF", "ICRF1", "ICRF2", "ICRF3"}
_INERTIAL = _J2000 | {"MOD", "TOD", "TEME", "MCI", "ECLIPJ2000"}
_BODY_FIXED = r"ITRF.*|IAU_.*|.*FIXED.*|MOON_(ME|PA).*|GRC|TDR|EFG|ECEF|PEF|GTOD|TIRS|WGS.?84"
_RADIAL = {"RTN", "RSW", "RIC", "QSW", "RSW_INERTIAL", "RSW_ROTATING"}
_TANGENTIAL = {"TNW", "TNW_INERTIAL"}
# How far below zero printing to five or six digits takes an eigenvalue of the correlations.
_ROUND_OFF = 1e-4


@dataclass(frozen=True)
class OrbitMessage:
    """What a design takes from an OPM."""

    state: FloatArray  # (6,), km and km/s
    covariance: FloatArray | None  # (6, 6), in the state's frame and units
    frame: str  # upper case, and inertial
    centre: str  # upper case
    epoch: str  # as written, then the time system: "2026-03-01T12:00:00 UTC"
    gm: float | None  # km³/s²


def read_opm(path: Path) -> OrbitMessage:
    """The message in a KVN or XML file."""
    text = read_text(path, MAX_BYTES)
    try:
        segment = parse(text).segment
        metadata, data = segment.metadata, segment.data
        frame = _inertial(metadata.ref_frame.upper())
        state = np.array([getattr(data.state_vector, axis.lower()) for axis in AXES])
        matrix, elements = data.covariance_matrix, data.keplerian_elements
        return OrbitMessage(
            state=state,
            covariance=_covariance(matrix, state, frame) if matrix else None,
            frame=frame,
            centre=metadata.center_name.upper(),
            epoch=f"{data.state_vector.epoch} {metadata.time_system.upper()}",
            gm=elements.gm if elements else None,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _inertial(frame: str) -> str:
    if frame not in _INERTIAL:
        rotating = re.fullmatch(_BODY_FIXED, frame)
        fault = "rotates with its body" if rotating else "is not a known inertial frame"
        raise InputError(
            f"REF_FRAME is {quoted(frame)}, which {fault}; "
            f"export the state in one of {', '.join(sorted(_INERTIAL))}"
        )
    return frame


def _covariance(block: Any, state: FloatArray, frame: str) -> FloatArray:
    matrix = np.zeros((6, 6))
    for keyword, (i, j) in COVARIANCE.items():
        matrix[i, j] = matrix[j, i] = getattr(block, keyword.lower())
    jacobian = _to_state_frame((block.cov_ref_frame or frame).upper(), state, frame)
    matrix = jacobian @ _semidefinite(matrix) @ jacobian.T
    return (matrix + matrix.T) / 2


def _to_state_frame(source: str, state: FloatArray, frame: str) -> FloatArray:
    """The (6, 6) map of a deviation from the covariance's frame to the state's."""
    if source == frame or {source, frame} <= _J2000:
        return np.eye(6)
    if source not in _RADIAL | _TANGENTIAL:
        raise InputError(
            f"COV_REF_FRAME is {quoted(source)}, which cannot be converted to the state's {frame}; "
            f"export the covariance in {frame}, RTN or TNW"
        )
    position, velocity = state[:3], state[3:]
    momentum = np.cross(position, velocity)
    if not np.linalg.norm(momentum) > 1e-9 * np.linalg.norm(position) * np.linalg.norm(velocity):
        raise InputError(
            f"COV_REF_FRAME is {source}, but the state has no orbit plane to define it; "
            f"export the covariance in {frame}"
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


def _semidefinite(matrix: FloatArray) -> FloatArray:
    """The covariance with negative eigenvalues that are only round-off raised to zero."""
    for keyword, (i, j) in COVARIANCE.items():
        if i == j and (matrix[i, i] < 0 or (matrix[i, i] == 0 and matrix[i].any())):
            raise InputError(
                f"{keyword} is {matrix[i, i]:g}, but a variance is positive, or zero along with "
                "its covariances; check the entry"
            )
    # Judged on correlations, since variances in km² would hide any fault in km²/s².
    sigma = np.sqrt(np.diag(matrix))
    sigma[sigma == 0] = 1
    scale = np.outer(sigma, sigma)
    with np.errstate(over="ignore"):  # an absurd entry must still reach the message below
        values, vectors = np.linalg.eigh(np.clip(matrix / scale, -1e100, 1e100))
    if not values[0] >= -_ROUND_OFF:
        raise InputError(
            f"the covariance is not positive semidefinite: its correlations have the eigenvalue "
            f"{values[0]:.3g}; check the entries' order and units, and export more digits"
        )
    return matrix - scale * ((vectors * np.minimum(values, 0)) @ vectors.T)
